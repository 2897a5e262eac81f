"""The bit strings that are likely to have weight on low levels, sector by sector.

The search spreads out from given strings: in each round, to the neighbours of the best so far.
"""

import math
from dataclasses import dataclass

import numpy as np

from qspec.core import checks
from qspec.problem import bits
from qspec.problem.labelling import Symmetries
from qspec.problem.sectors import Sector
from qspec.trial.scores import Scorer
from qspec.trial.starts import find_starts

PARENTS, SCORED = 12, 4096
"""In each round: the strings of a sector whose neighbours are tried, and the neighbours that are
scored, by their diagonal energies. Until so many are known, all their neighbours are tried."""
FEWEST_ROUNDS = 4
"""The fewest rounds that the work limit must allow: no round takes more than 1 over this of it."""
DIGITS = 9
DOUBT = 0.25
"""The error of a sector's estimated lowest level, as a share of its off-diagonal lowering."""
MOST_SECTORS = 48
STRING_WORK = 3e8
"""The limit on the search for DMRG's starts, in strings tried times terms of H. It binds from about
40 qubits, where DMRG itself then takes longer."""


@dataclass(frozen=True, eq=False)
class LowStrings:
    """The bit strings of one sector that are likeliest to have weight on its low levels.

    Each string has a diagonal energy D, and an estimate L of how far the off-diagonal terms of H
    lower that energy.

    Attributes:
        rows: The strings as rows of bits, the likeliest first.
        scores: D - L / 2 for each string. A lower score means a likelier string.
        energy: An estimate of the sector's lowest level: the least D - L of any string.
        lowering: The L in that estimate. The larger it is, the less certain the estimate.
    """

    sector: Sector
    rows: np.ndarray
    scores: np.ndarray
    energy: float
    lowering: float


def promising_sectors(
    symmetries: Symmetries, certain: int, most: int = MOST_SECTORS, work: float = STRING_WORK
) -> tuple[list[LowStrings], bool]:
    """Find the sectors that may hold a low level, from a cheap estimate of each one's energy.

    Args:
        symmetries: H and its symmetries, with the quantum numbers that the user chose.
        certain: The sectors with the `certain` lowest estimated energies are always kept. Any other
            is kept if its estimate is within its error of those.
        most, work: The most sectors to return, and a limit on the cost as in `low_strings`.

    Returns:
        The sectors in ascending energy, each with its bit strings of low energy. Then whether that
        list is complete, which is False if there were too many sectors.
    """
    starts = find_starts(symmetries, checks.stream(0))
    candidates = low_strings(symmetries, starts, most + 1, work)
    distinct = np.unique([low.energy for low in candidates])[:certain]
    promising = [low for low in candidates if low.energy - DOUBT * low.lowering <= distinct[-1]]
    return promising[:most], len(promising) <= most


def low_strings(
    symmetries: Symmetries, starts: np.ndarray, most: int, work: float = math.inf
) -> list[LowStrings]:
    """Search for bit strings of low energy, by flipping qubits of the best ones found so far.

    Args:
        symmetries: H and its symmetries, with the quantum numbers that the user chose.
        starts: The bit strings to start from, as rows.
        most: The most sectors to return.
        work: A limit on the cost, counted as the strings tried times the terms of H.

    Returns:
        The strings grouped by sector, the sector of lowest estimated energy first. Sectors that the
        user excluded are left out, and so are the copies of a listed sector.
    """
    scorer, unit = Scorer(symmetries.hamiltonian), symmetries.hamiltonian.norm or 1.0
    rows, scores = _spread_out(symmetries, scorer, bits.distinct(starts), most + 2, work)
    found = []
    for sector, group in _by_sector(symmetries, rows, scores, most):
        diagonals = scorer.diagonals(rows[group])
        lowerings = 2 * np.maximum(diagonals - unit * scores[group], 0)  # Scores are rounded.
        best = np.argmin(energies := unit * np.round((diagonals - lowerings) / unit, DIGITS - 1))
        found.append(
            LowStrings(sector, rows[group], unit * scores[group], energies[best], lowerings[best])
        )
    return sorted((low for low in found if low.sector.is_wanted), key=lambda low: low.energy)


def _spread_out(
    symmetries: Symmetries, scorer: Scorer, rows: np.ndarray, sectors: int, work: float
) -> tuple[np.ndarray, np.ndarray]:
    """These strings and the best of those around them, with scores in units of the norm of H."""
    hamiltonian, n = symmetries.hamiltonian, rows.shape[1]

    def score(rows: np.ndarray) -> np.ndarray:
        return np.round(scorer.scores(rows) / (hamiltonian.norm or 1), DIGITS)

    scores, tried = score(rows), set[bytes]()
    affordable = work / (n + len(scorer.flips)) / max(len(hamiltonian), 1)
    for _ in range(n):
        groups = [group[:SCORED] for _, group in _by_sector(symmetries, rows, scores, sectors)]
        kept = np.concatenate(groups)
        best = np.concatenate([_one_for_each_score(group, scores) for group in groups])
        parents = bits.distinct(rows[np.append(best, kept) if len(rows) < SCORED else best])
        parents = parents[[row.tobytes() not in tried for row in parents]]
        parents = parents[: int(min(len(parents), affordable / FEWEST_ROUNDS))]
        if not parents.size or len(tried) >= affordable:
            break
        tried.update(row.tobytes() for row in parents)
        fresh = bits.distinct(np.vstack([rows[kept], scorer.neighbours(parents)]))[kept.size :]
        fresh = fresh[_lowest_of_each(symmetries, fresh, scorer.diagonals(fresh))]
        rows, scores = np.vstack([rows[kept], fresh]), np.append(scores[kept], score(fresh))
    return rows, scores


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
    if symmetries.wanted:
        mismatches = [symmetries.mismatch(row) for row in rows[order[firsts]]]
        firsts = firsts[np.argsort(mismatches, kind="stable")]
    for first in firsts:
        if len(found) < most and symmetries.key(rows[order[first]]) not in seen:
            found.append((Sector(symmetries, rows[order[first]]), order[numbers == numbers[first]]))
            seen.update(found[-1][0].copies)
    return found


def _one_for_each_score(group: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The first row with each of the lowest scores. The others are mostly its images."""
    return group[np.unique(scores[group], return_index=True)[1][:PARENTS]]


def _lowest_of_each(symmetries: Symmetries, rows: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """The indices of the lowest rows, taken from the sectors in turn."""
    numbers = symmetries.conserved.sectors(rows)
    order = np.lexsort((energies, numbers))
    ranks = np.arange(order.size) - np.searchsorted(numbers[order], numbers[order])
    return order[np.argsort(ranks, kind="stable")[:SCORED]]
