"""The operators whose values a user wants in each level."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.observed import Correlations, Values
from qspec.problem.hamiltonian import Hamiltonian, as_hamiltonian
from qspec.problem.pauli_sums import PauliSums, Term, letter_on
from qspec.problem.search import Search
from qspec.problem.waves import Waves, waves_of

LETTERS = ("X", "Y", "Z")
BYTES_PER_PAIR = 1000


@dataclass(frozen=True, eq=False)
class Observables:
    """Named operators, and the correlations of one letter.

    Attributes:
        waves: Those of the structure factor, if there is to be one.
    """

    num_qubits: int
    named: dict[str, Hamiltonian]
    letter: str | None
    waves: Waves | None

    @cached_property
    def sums(self) -> PauliSums:
        """The named operators; and then each site, each pair of sites, and each momentum."""
        rows: list[list[Term]] = [
            [(0, 0, one.constant), *zip(one.x, one.z, one.coeffs.tolist(), strict=True)]
            for one in self.named.values()
        ]
        n, letter = self.num_qubits, self.letter or ""
        if letter:
            _require_room(n, BYTES_PER_PAIR + 4 * n)
            rows += [[(*letter_on(letter, 1 << i), 1.0)] for i in range(n)]
            pairs = combinations(range(n), 2)
            rows += [[(*letter_on(letter, 1 << i | 1 << j), 1.0)] for i, j in pairs]
        if self.waves:
            # A level is the same from every cell, so one site of each pair can lie in the first.
            cell = self.waves.first_cell.tolist()
            strings = [letter_on(letter, 1 << i ^ 1 << j) for i in cell for j in range(n)]
            for phases in self.waves.phases:
                factors = np.tile(phases.real / len(cell), len(cell)).tolist()
                rows.append([(x, z, f) for (x, z), f in zip(strings, factors, strict=True)])
        return PauliSums.of(n, rows)

    @cached_property
    def norms(self) -> np.ndarray:
        """Σ |coefficients| of each of the `sums`, or for a momentum its bound."""
        n, named = self.num_qubits, [one.norm + abs(one.constant) for one in self.named.values()]
        waves = len(self.waves.momenta) if self.waves else 0
        return np.concatenate([named, np.ones(n * (n + 1) // 2 * bool(self.letter)), [n] * waves])

    @property
    def count(self) -> int:
        """That of the `sums`."""
        return self.norms.size

    @property
    def fingerprint(self) -> str:
        """A hash that tells these operators from others."""
        parts = [(name, one.fingerprint) for name, one in self.named.items()], self.letter
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    def sorted_out(self, found: Values) -> tuple[dict[str, Values], Correlations | None]:
        """The values of the `sums`, with the axes (level, sum), as a spectrum holds them."""
        n, both = self.num_qubits, np.array([found.values, found.errors])
        named = {name: Values(*both[..., index]) for index, name in enumerate(self.named)}
        if not self.letter:
            return named, None
        _, sites, pairs, waves = np.split(both, np.cumsum([len(named), n, n * (n - 1) // 2]), 2)
        square = np.zeros((*sites.shape, n))
        square[:, :, *np.triu_indices(n, 1)] = pairs
        square += square.swapaxes(2, 3)
        square[0] += np.eye(n)
        structure, momenta = (Values(*waves), self.waves.momenta) if self.waves else (None, [])
        return named, Correlations(self.letter, Values(*sites), Values(*square), structure, momenta)


def as_observables(search: Search, named: Any, letter: Any) -> Observables | None:
    """Check a user's operators. None if there are none."""
    n = search.hamiltonian.num_qubits
    if not named and letter is None:
        return None
    if search.periods:
        raise InputError(
            "A dispersion has no observables. Ask for levels, in the sector of one momentum."
        )
    if letter:
        _require_room(n, BYTES_PER_PAIR)
    operators = {k: as_operator(v, n, f"The observable {k}") for k, v in (named or {}).items()}
    return Observables(n, operators, letter, waves_of(search) if letter else None)


def _require_room(n: int, each: int) -> None:
    checks.require_memory(each * n**2, f"The correlations of {n:,} qubits", "Observe a few sums.")


def require_observables(named: Any, letter: Any) -> None:
    """Refuse what is wrong for any H."""
    wanted = 'a dict of operators by name, such as {"m2": operator}'
    checks.instance("observables", named, Mapping | None, wanted)
    if not all(isinstance(name, str) and name.strip() for name in named or ()):
        raise InputError(f"observables must be {wanted}; got the names {list(named)}.")
    if letter is not None:
        checks.choice("correlations", letter, LETTERS)


def as_operator(operator: Any, num_qubits: int, what: str) -> Hamiltonian:
    """Check a user's Hermitian operator on the qubits of H. An error starts with `what`."""
    kinds = SparsePauliOp | Pauli | Hamiltonian
    checks.instance(what, operator, kinds, 'a SparsePauliOp, or a sum written out as "Z0 Z3"')
    if operator.num_qubits != num_qubits:
        raise InputError(f"{what} acts on {operator.num_qubits} qubits, and H on {num_qubits}.")
    return as_hamiltonian(operator, what)
