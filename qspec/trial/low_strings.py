"""The bit strings that are likely to have weight on low levels, sector by sector.

A string's score is its diagonal energy, lowered by each string that H couples it to as if the two
were alone. Nothing is diagonalised. That overrates strings with many neighbours of their own
energy, which have little weight on any one level; so a score counts only half of the lowering.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.labelling import Symmetries
from qspec.problem.sectors import Sector
from qspec.problem.states.base import configurations_of

LISTED = 12
"""Up to so many qubits every string is scored. Beyond, the search spreads out from given ones."""
PARENTS, SCORED = 12, 4096
"""In each round of that search: the strings of a sector whose neighbours are tried, and the
neighbours that are scored, by their diagonal energies."""
DIGITS = 9
CHUNK = 2**22
"""Strings times terms, in one product."""


@dataclass(frozen=True, eq=False)
class LowStrings:
    """Strings of one sector as rows, by ascending score.

    Attributes:
        energy: A rough lowest level: the least of any string, with all of its lowering.
        lowering: That string's. The doubt in the rough level is in proportion to it.
    """

    sector: Sector
    rows: np.ndarray
    scores: np.ndarray
    energy: float
    lowering: float


class _Scorer:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        masks = [mask for mask in hamiltonian.flips if mask]
        self.flips = bits.rows_of(masks, hamiltonian.num_qubits)
        self._z = hamiltonian.bit_rows[1].T.astype(np.float32)
        self._diagonal = hamiltonian.flips.get(0, [])
        self._changes = -2.0 * (self.flips @ self._z[:, self._diagonal] % 2).T
        terms = [term for mask in masks for term in hamiltonian.flips[mask]]
        owners = [index for index, mask in enumerate(masks) for _ in hamiltonian.flips[mask]]
        entries = hamiltonian.amplitudes[terms], (terms, owners)
        self._amplitudes = sparse.csr_array(entries, shape=(len(hamiltonian), len(masks)))

    def diagonals(self, rows: np.ndarray) -> np.ndarray:
        signs = 1 - 2 * (rows @ self._z[:, self._diagonal] % 2)
        return signs @ self.hamiltonian.coeffs[self._diagonal]

    def couplings(self, rows: np.ndarray) -> np.ndarray:
        """The modulus of the element of H, for each row and each flip."""
        return np.abs((1.0 - 2.0 * (rows @ self._z % 2)) @ self._amplitudes)

    def scores(self, rows: np.ndarray) -> np.ndarray:
        found = []
        for part in np.array_split(rows, 1 + len(rows) * len(self.hamiltonian) // CHUNK):
            signs = 1 - 2 * (part @ self._z[:, self._diagonal] % 2)
            halves = signs * self.hamiltonian.coeffs[self._diagonal] @ self._changes / 2
            # A string that lies below this one pushes it up, but lends it weight on low levels.
            shifts = np.hypot(halves, self.couplings(part)) - np.abs(halves)
            found.append(self.diagonals(part) - shifts.sum(axis=1) / 2)
        return np.concatenate(found)


def low_strings(symmetries: Symmetries, starts: np.ndarray, most: int) -> list[LowStrings]:
    """Those of the best sectors that the user wants, one of each set of copies; the best first."""
    hamiltonian, n = symmetries.hamiltonian, symmetries.hamiltonian.num_qubits
    scorer, unit = _Scorer(hamiltonian), hamiltonian.norm or 1.0
    rows = configurations_of(np.arange(2**n), n) if n <= LISTED else bits.distinct(starts)
    scores = np.round(scorer.scores(rows) / unit, DIGITS)
    tried: set[bytes] = set()
    for _ in range(0 if n <= LISTED else n):
        groups = _by_sector(symmetries, rows, scores, most + 2)
        parents = [row for _, group in groups for row in rows[_varied(group, scores)]]
        if not (parents := [row for row in parents if row.tobytes() not in tried]):
            break
        tried.update(row.tobytes() for row in parents)
        kept = np.concatenate([group[:SCORED] for _, group in groups])
        grown = bits.distinct(np.vstack([rows[kept], _neighbours(scorer, np.array(parents))]))
        fresh = grown[kept.size :]
        fresh = fresh[_lowest_of_each(symmetries, fresh, scorer.diagonals(fresh))]
        rows = np.vstack([rows[kept], fresh])
        scores = np.append(scores[kept], np.round(scorer.scores(fresh) / unit, DIGITS))
    found = []
    for sector, group in _by_sector(symmetries, rows, scores, most):
        diagonals = scorer.diagonals(rows[group])
        lowerings = 2 * np.maximum(diagonals - unit * scores[group], 0)  # Scores are rounded.
        best = np.argmin(energies := unit * np.round((diagonals - lowerings) / unit, DIGITS - 1))
        found.append(
            LowStrings(sector, rows[group], unit * scores[group], energies[best], lowerings[best])
        )
    return sorted((low for low in found if low.sector.is_wanted), key=lambda low: low.energy)


def _by_sector(
    symmetries: Symmetries, rows: np.ndarray, scores: np.ndarray, most: int
) -> list[tuple[Sector, np.ndarray]]:
    """The sectors nearest to the user's choice and then lowest, each with its rows in order."""
    # Among equal scores, the first in the list would all lie at one end of a chain.
    lots = rows @ checks.stream(0).random(rows.shape[1]) * 1e3 % 1
    order = np.lexsort((lots, scores))
    numbers = symmetries.conserved.sectors(rows[order])
    firsts = np.sort(np.unique(numbers, return_index=True)[1])
    found: list[tuple[Sector, np.ndarray]] = []
    seen: set[bytes] = set()
    for first in sorted(firsts, key=lambda first: symmetries.mismatch(rows[order[first]])):
        if len(found) < most and symmetries.key(rows[order[first]]) not in seen:
            found.append((Sector(symmetries, rows[order[first]]), order[numbers == numbers[first]]))
            seen.update(found[-1][0].copies)
    return found


def _varied(group: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The first row with each of the lowest scores. The others are mostly its images."""
    return group[np.unique(scores[group], return_index=True)[1][:PARENTS]]


def _neighbours(scorer: _Scorer, parents: np.ndarray) -> np.ndarray:
    """What H couples them to, and what differs from them in one qubit."""
    n = parents.shape[1]
    rows, flips = np.nonzero(scorer.couplings(parents) > ROUNDING * scorer.hamiltonian.norm)
    singles = (parents[:, None] ^ np.eye(n, dtype=np.uint8)).reshape(-1, n)
    return np.vstack([parents[rows] ^ scorer.flips[flips], singles])


def _lowest_of_each(symmetries: Symmetries, rows: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """The indices of the lowest rows, taken from the sectors in turn."""
    numbers = symmetries.conserved.sectors(rows)
    order = np.lexsort((energies, numbers))
    ranks = np.arange(order.size) - np.searchsorted(numbers[order], numbers[order])
    return order[np.argsort(ranks, kind="stable")[:SCORED]]
