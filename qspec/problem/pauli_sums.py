"""Operators as sums over one shared list of Pauli strings, and their means over symmetries."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg, sparse

from qspec.core.errors import TooLargeError
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

Term = tuple[int, int, complex]
"""A Pauli term: the masks x and z of its string, as in `Hamiltonian`, and its coefficient."""
WIDEST_TURNED = 6
"""The most qubits of a string that is averaged over rotations of the spin."""
MOST_IMAGES = 2_000_000


def letter_on(letter: str, qubits: int) -> tuple[int, int]:
    """The Pauli string with `letter` ("X", "Y" or "Z") on each qubit of the bit mask `qubits`.

    Returns:
        Two bit masks: x, of the qubits with X or Y, and z, of those with Z or Y.
    """
    return qubits * (letter != "Z"), qubits * (letter != "X")


@dataclass(frozen=True, eq=False)
class PauliSums:
    """Several operators, each a row of coefficients on one shared list of Pauli strings.

    Attributes:
        strings: The Pauli strings, each with the coefficient 1. The identity may be among them.
        factors: The coefficients, with a row for each operator and a column for each string.
    """

    strings: Hamiltonian
    factors: sparse.csr_array

    @classmethod
    def of(cls, num_qubits: int, rows: Iterable[Iterable[Term]]) -> "PauliSums":
        """Build the operators from a row of terms (x mask, z mask, coefficient) for each."""
        places: dict[tuple[int, int], int] = {}
        ends, columns, values = [0], [], []
        for terms in rows:
            for x, z, factor in terms:
                columns.append(places.setdefault((x, z), len(places)))
                values.append(factor)
            ends.append(len(values))
        factors = sparse.csr_array((np.array(values), columns, ends), (len(ends) - 1, len(places)))
        xs, zs = (tuple(string[side] for string in places) for side in (0, 1))
        strings = Hamiltonian(num_qubits, xs, zs, np.ones(len(places)), 0.0)
        return cls(strings, factors).times(sparse.eye_array(factors.shape[0]))

    def __len__(self) -> int:
        return self.factors.shape[0]

    @property
    def norms(self) -> np.ndarray:
        """The sum of the absolute coefficients of each operator."""
        return abs(self.factors).sum(axis=1)

    def operator(self, row: int) -> Hamiltonian:
        """The operator in one row, as a `Hamiltonian` whose coefficients may be complex."""
        own = self.factors[[row]]
        return replace(self.strings.only(own.indices.tolist()), coeffs=own.data)

    def times(self, matrix: np.ndarray | sparse.sparray) -> "PauliSums":
        """The linear combinations of the operators whose coefficients are the rows of `matrix`.

        Pauli strings that cancel are dropped.
        """
        factors = sparse.csr_array(sparse.csr_array(matrix) @ self.factors)
        sizes = abs(sparse.csr_array(matrix)) @ self.norms
        factors.data[np.abs(factors.data) <= ROUNDING * sizes.repeat(np.diff(factors.indptr))] = 0
        factors.eliminate_zeros()
        used = np.unique(factors.indices)
        return PauliSums(self.strings.only(used.tolist()), factors[:, used])

    def map_strings(
        self, image: Callable[[int, int], Iterable[Term]], num_qubits: int = 0
    ) -> "PauliSums":
        """The operators with each Pauli string replaced by a sum of others.

        Args:
            image: Takes the masks x and z of a string to the terms (x, z, coefficient) of that sum.
            num_qubits: The number of qubits of the result, or 0 to keep it.
        """
        images = map(image, self.strings.x, self.strings.z)
        return PauliSums.of(num_qubits or self.strings.num_qubits, images).times(self.factors)

    def with_strings(self, strings: Hamiltonian) -> "PauliSums":
        """The operators with each string replaced by the term of `strings` at the same index."""
        plain = replace(strings, coeffs=np.ones(len(strings)))
        whole = PauliSums(plain, sparse.csr_array(sparse.diags_array(strings.coeffs)))
        return whole.times(self.factors)

    def scaled(self, factors: np.ndarray) -> "PauliSums":
        """The operators with each Pauli string multiplied by its own factor."""
        return self.with_strings(replace(self.strings, coeffs=factors))

    def signs_under(self, flips: np.ndarray) -> np.ndarray:
        """The sign that conjugation by a product of X's gives a string, as (product, string).

        Args:
            flips: A row of bits for each product of X's, with a 1 on each of its qubits.
        """
        overlaps = sparse.csr_array(self.strings.bit_rows[1], dtype=int) @ flips.T
        return 1.0 - 2.0 * (overlaps.T % 2)

    @property
    def are_real(self) -> np.ndarray:
        """Whether the matrix of each Pauli string is real."""
        return self.strings.amplitudes.imag == 0


def over_rotations(x: int, z: int) -> list[Term]:
    """Average a Pauli string over all rotations that turn every spin alike.

    For example, Z0 Z1 becomes (X0 X1 + Y0 Y1 + Z0 Z1) / 3. A string on more than six qubits
    (`WIDEST_TURNED`) is not averaged, and is returned as the only term.

    Args:
        x, z: The string, as bit masks of its qubits with X or Y, and with Z or Y.

    Returns:
        The terms (x, z, coefficient) of the average.
    """
    qubits = bits.members(x | z)
    if not 0 < len(qubits) <= WIDEST_TURNED:
        return [(x, z, 1.0)]
    choices = product(*([letter_on(letter, 1 << qubit) for letter in "XYZ"] for qubit in qubits))
    strings = [(sum(x for x, _ in one), sum(z for _, z in one)) for one in choices]
    invariants = _invariants(len(qubits))
    factors = invariants @ invariants[strings.index((x, z))]
    return [(*strings[index], factors[index]) for index in np.flatnonzero(abs(factors) > 1e-9)]


@cache
def _invariants(rank: int) -> np.ndarray:
    """An orthonormal basis, as columns, of the rotation-invariant tensors of this rank."""
    generators = [
        sum(np.kron(np.kron(np.eye(3**k), turn), np.eye(3 ** (rank - 1 - k))) for k in range(rank))
        for turn in (np.cross(np.eye(3), axis) for axis in np.eye(3)[:2])
    ]
    return linalg.null_space(np.vstack(generators))


def over_permutations(
    sums: PauliSums, permutations: Sequence[np.ndarray]
) -> tuple[PauliSums, sparse.csr_array]:
    """Average the operators `sums` over symmetries that permute the qubits, such as translations.

    The average of one Pauli string is the mean of all its images. On a ring, Z0 Z1 becomes the mean
    of all Z_i Z_i+1. Many strings have the same average, so each average is returned only once.

    Args:
        permutations: Generators of the symmetry group.

    Returns:
        The distinct averages A_b of the strings, and a matrix W. The average of operator a of
        `sums` is Σ_b W[a, b] A_b.
    """
    tables = [[1 << image for image in permutation.tolist()] for permutation in permutations]
    owners: dict[tuple[int, int], int] = {}
    rows: list[list[Term]] = []
    own = list(zip(sums.strings.x, sums.strings.z, strict=True))
    for first in (string for string in own if string not in owners):
        owners[first], orbit = len(rows), [first]
        for x, z in orbit:
            xs, zs = bits.members(x), bits.members(z)
            for table in tables:
                image = sum(table[qubit] for qubit in xs), sum(table[qubit] for qubit in zs)
                if image not in owners:
                    owners[image] = len(rows)
                    orbit.append(image)
            if len(owners) > MOST_IMAGES + len(own):
                raise TooLargeError(
                    "The symmetries of H take these operators to too many others to average over. "
                    "Observe terms on fewer qubits."
                )
        rows.append([(x, z, 1 / len(orbit)) for x, z in orbit])
    places = np.arange(len(own)), np.array([owners[string] for string in own], int)
    members = sparse.csr_array((np.ones(len(own)), places), (len(own), len(rows)))
    return PauliSums.of(sums.strings.num_qubits, rows), sums.factors @ members
