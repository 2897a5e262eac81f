"""Bit strings that are likely to overlap with the ground state of a molecule.

The strings of lowest energy need not: in a stretched molecule they have high spin, and the ground
state has none. What tells them apart is how far H lowers each one's energy, so candidates are
ranked by their variational energy after a few applications of H.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from qspec.problem import bits
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.lanczos import lanczos, ritz_pairs

CANDIDATES = 64
KRYLOV_DEPTH = 4
WORK = 2_000_000
"""The most products of a term and a string that one application of H may take."""


@dataclass(frozen=True)
class Candidate:
    """A string, its diagonal energy, and the energy and strings that a few steps of H reach."""

    string: int
    diagonal: float
    energy: float
    reached: set[int]


def promising_strings(hamiltonian: Hamiltonian, start: int) -> list[Candidate]:
    """The bit strings of low energy near `start`, the best first. Empty beyond 62 qubits."""
    if hamiltonian.num_qubits > 62:
        return []
    strings = _low_strings(hamiltonian, start)
    diagonals = _diagonal(hamiltonian, np.array(strings))
    candidates = [
        Candidate(string, diagonal, *_lowered_energy(hamiltonian, string))
        for string, diagonal in zip(strings, diagonals, strict=True)
    ]
    unit = 1e-9 * hamiltonian.norm
    return sorted(candidates, key=lambda found: (round(found.energy / unit), found.string))


def _diagonal(hamiltonian: Hamiltonian, strings: np.ndarray) -> np.ndarray:
    energies = np.zeros(strings.size)
    for term in hamiltonian.flips.get(0, []):
        energies += hamiltonian.coeffs[term] * bits.signs(hamiltonian.z[term], strings)
    return energies


def _low_strings(hamiltonian: Hamiltonian, start: int) -> list[int]:
    """Bit strings of low diagonal energy, by best-first search over flips of one or two qubits."""
    singles = 1 << np.arange(hamiltonian.num_qubits)
    moves = np.unique(singles | singles[:, None])
    queue, seen = [(0.0, start)], {start}
    found: list[int] = []
    while queue and len(found) < CANDIDATES:
        found.append(heapq.heappop(queue)[1])
        fresh = np.array([s for s in (found[-1] ^ moves).tolist() if s not in seen], int)
        seen.update(fresh.tolist())
        energies = np.round(_diagonal(hamiltonian, fresh) / hamiltonian.norm, 9)
        for entry in zip(energies.tolist(), fresh.tolist(), strict=True):
            heapq.heappush(queue, entry)
    return found


@dataclass(frozen=True)
class _Sparse:
    """A sparse vector: the ascending bit strings on which it may be nonzero, and its values."""

    strings: np.ndarray
    values: np.ndarray

    @classmethod
    def from_sum(cls, strings: np.ndarray, values: np.ndarray) -> "_Sparse":
        distinct, places = np.unique(strings, return_inverse=True)
        return cls(
            distinct, np.bincount(places, values.real) + 1j * np.bincount(places, values.imag)
        )

    def __sub__(self, other: "_Sparse") -> "_Sparse":
        strings = np.append(self.strings, other.strings)
        return _Sparse.from_sum(strings, np.append(self.values, -other.values))

    def __mul__(self, factor: float) -> "_Sparse":
        return _Sparse(self.strings, self.values * factor)

    def inner(self, other: "_Sparse") -> complex:
        _, own, others = np.intersect1d(self.strings, other.strings, True, return_indices=True)
        return complex(np.vdot(self.values[own], other.values[others]))

    def trim(self) -> "_Sparse":
        """A unit vector without the entries that have cancelled, up to rounding."""
        kept = np.abs(self.values) > 1e-9
        return _Sparse(self.strings[kept], self.values[kept])


def _lowered_energy(hamiltonian: Hamiltonian, string: int) -> tuple[float, set[int]]:
    """The lowest Ritz value of a short Lanczos run from `string`, and the strings it reached."""
    x, z = np.array(hamiltonian.x)[:, None], np.array(hamiltonian.z)[:, None]
    reached = {string}

    def apply(vector: _Sparse) -> _Sparse:
        vector = vector.trim()
        pieces = hamiltonian.amplitudes[:, None] * bits.signs(z, vector.strings) * vector.values
        image = _Sparse.from_sum((vector.strings ^ x).ravel(), pieces.ravel())
        image = (image * (1 / hamiltonian.norm)).trim() * hamiltonian.norm
        reached.update(image.strings.tolist())
        return image

    diagonal, couplings = [], []
    start = _Sparse(np.array([string]), np.ones(1, complex))
    for entry, coupling in lanczos(apply, start, _Sparse.inner):
        diagonal.append(entry)
        couplings.append(coupling)
        is_exhausted = coupling < 1e-9 * hamiltonian.norm
        if is_exhausted or len(diagonal) > KRYLOV_DEPTH or len(reached) * x.size > WORK:
            break
    return float(ritz_pairs(diagonal, couplings)[0][0]), reached
