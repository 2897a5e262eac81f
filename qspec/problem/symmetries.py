"""The quantities that H conserves, found from its terms alone."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian

TOLERANCE = 1e-6
"""Coefficients that agree to this share are equal: files seldom hold more digits."""
LARGEST_DENOMINATOR = 64
"""Charges come in ratios of small whole numbers; any other ratio is an accident of rounding."""


@dataclass(frozen=True)
class ConservedQuantities:
    """The products and sums of Z's that H conserves. Their values name a configuration's sector.

    Attributes:
        parities: A row for each conserved product of Z's, with a 1 for each qubit in the product.
        charges: A row of whole numbers a for each conserved sum Σ a_q x_q, where x_q is the bit of
            qubit q. A row of ones counts the particles, or gives the magnetisation.
    """

    # No two parities have the same highest qubit, and no two charges do.
    parities: np.ndarray
    charges: np.ndarray

    def __len__(self) -> int:
        return len(self.parities) + len(self.charges)

    def values(self, configurations: np.ndarray) -> np.ndarray:
        """For each configuration, a row of its parities and then its charges."""
        sums = self._rows @ configurations.T
        sums[: len(self.parities)] %= 2
        return sums.T

    @cached_property
    def _rows(self) -> sparse.csr_array:
        return sparse.csr_array(np.vstack([self.parities, self.charges]))

    def has_sum(self, factors: np.ndarray) -> bool:
        """Whether Σ factors[q] Z_q is conserved."""
        sums = np.vstack([self.charges, self.parities[self.parities.sum(axis=1) == 1]])
        return bool(sums.size) and np.allclose(np.linalg.lstsq(sums.T, factors)[0] @ sums, factors)

    def sectors(self, configurations: np.ndarray) -> np.ndarray:
        """The index of each configuration's sector, among the sectors of those given."""
        return bits.row_numbers(self.values(configurations))


def conserved_quantities(hamiltonian: Hamiltonian) -> ConservedQuantities:
    """The products of Z's, and the sums of Z's, that commute with H."""
    n = hamiltonian.num_qubits
    parities = bits.rows_of(bits.null_space(hamiltonian.flips, n), n)
    return ConservedQuantities(parities.astype(int), _charges(hamiltonian))


def _charges(hamiltonian: Hamiltonian) -> np.ndarray:
    n = hamiltonian.num_qubits
    # Where one qubit flips alone it has no charge, and where none flips it has a parity.
    flipped = {qubit for mask in hamiltonian.flips for qubit in bits.members(mask)}
    alone = {mask.bit_length() - 1 for mask in hamiltonian.flips if mask.bit_count() == 1}
    qubits = sorted(flipped - alone)
    if not qubits:
        return np.zeros((0, n), int)
    equations = _commutator(hamiltonian)[:, qubits]
    members = _equal_charges(equations)
    reduced = equations @ members
    sizes, axes = np.linalg.eigh((reduced.T @ reduced).toarray())
    basis = (members @ axes[:, sizes < TOLERANCE**2 * max(equations.shape)]).T
    rows = [_whole_numbers(row) for row in _echelon(basis)]
    rows = [row for row in rows if np.abs(equations @ row).max() < TOLERANCE * np.abs(row).sum()]
    charges = np.zeros((len(rows), n), int)
    charges[:, qubits] = np.reshape(rows, (-1, len(qubits)))
    return charges


def _commutator(hamiltonian: Hamiltonian) -> sparse.csr_array:
    """A row for each Pauli string in [Σ a_q Z_q, H]: its coefficient, as a linear form in a."""
    strings: dict[tuple[int, int], int] = {}
    rows, columns, values = [], [], []
    for x, z, amplitude in zip(hamiltonian.x, hamiltonian.z, hamiltonian.amplitudes, strict=True):
        for qubit in bits.members(x):
            rows.append(strings.setdefault((x, z ^ 1 << qubit), len(strings)))
            columns.append(qubit)
            # The amplitudes in one row are all real or all imaginary.
            values.append(amplitude.real + amplitude.imag)
    largest = np.zeros(len(strings))
    np.maximum.at(largest, rows, np.abs(values))
    # A weak term breaks a symmetry as surely as a strong one, so all rows get one size.
    shape = len(strings), hamiltonian.num_qubits
    return sparse.csr_array((values / largest[rows], (rows, columns)), shape=shape)


def _equal_charges(equations: sparse.csr_array) -> sparse.csr_array:
    """Groups the qubits that hopping forces to have one charge, which shrinks a lattice to one."""
    pairs = (np.diff(equations.indptr) == 2) & (np.abs(equations.sum(axis=1)) < TOLERANCE)
    links = abs(equations[np.flatnonzero(pairs)])
    groups = connected_components(links.T @ links, directed=False)[1]
    return sparse.csr_array((np.ones(groups.size), (np.arange(groups.size), groups)))


def _echelon(basis: np.ndarray) -> np.ndarray:
    """A reduced echelon basis: each row ends in a 1, on a qubit where the others have 0."""
    rows = basis.copy()
    for done in range(len(rows)):
        last = np.flatnonzero(np.abs(rows[done:]).max(axis=0) > np.sqrt(TOLERANCE))[-1]
        best = done + int(np.abs(rows[done:, last]).argmax())
        rows[[done, best]] = rows[[best, done]]
        pivot = rows[done] / rows[done, last]
        rows -= np.outer(rows[:, last], pivot)
        rows[done] = pivot
    return rows


def _whole_numbers(row: np.ndarray) -> np.ndarray:
    fractions = (Fraction(value).limit_denominator(LARGEST_DENOMINATOR) for value in set(row))
    return np.round(row * lcm(*(fraction.denominator for fraction in fractions))).astype(int)
