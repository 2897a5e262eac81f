"""Which sectors may hold the lowest levels, by their rough energies.

The sector of the mean field comes first. The others are those of the lowest bit strings, and those
that one flipped qubit leads to from a sector with a low level.
"""

import heapq
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qspec.core import progress
from qspec.core.search_plan import TrialSector
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.ceilings import Ceilings, find_ceilings
from qspec.montecarlo.projector.search.guide import TunedGuide
from qspec.montecarlo.projector.search.mixture import SAFE
from qspec.montecarlo.projector.search.trial_states import Effort, TrialStates
from qspec.montecarlo.projector.walk import local_energies, place_walkers
from qspec.problem.bits import distinct
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.low_strings import LowStrings, low_strings
from qspec.trial.starts import find_starts

KNOWN = 128
"""The walkers of a sector set out from this many of its lowest bit strings."""
STRING_WORK = 2e7
"""The work that `low_strings` may spend on finding low bit strings: some tenths of a second."""
FEWEST_SECTORS = 6
"""The number of sectors that may get trial states, however short the run."""
COSTLY = 800
"""The number of features at which Rayleigh-Ritz takes as long as all else in a sector."""
PARENTS = 8
"""The number of a sector's configurations whose neighbours are tried, to find other sectors."""


@dataclass(frozen=True)
class LowSectors:
    """The sectors that may hold the lowest levels, with their trial states, and what was left out.

    Attributes:
        sectors: Those sectors, each without the blocks that lie too high.
        ceilings: The variational energies above which no trial state is needed.
        searched: How many sectors were examined.
        unsearched: Levels above this energy may be missed, as there was no time for their sectors.
        reach: Levels with a gap above this may be missed, as the guides leave out their valleys
            (mean-field minima).
        bound: An upper bound on the ground energy, from bit strings and product states.
        doubted: Valleys are sought twice. This is the gap of the lowest that was found only once, a
            sign that others were missed. Infinite if there is none as low as a wanted level.
    """

    sectors: tuple[TrialSector, ...]
    ceilings: Ceilings
    searched: int
    unsearched: float
    reach: float
    bound: float
    doubted: float


@dataclass(order=True)
class _Candidate:
    """A sector that has not been looked at.

    Attributes:
        promise, floor: A guess at its lowest level, and the least that this is likely to be.
        known: Some of its configurations.
        guide: The guide of a sector next to it, if any.
    """

    promise: float
    floor: float = field(compare=False)
    known: np.ndarray = field(compare=False)
    guide: sparse.coo_array | None = field(default=None, compare=False)


def search_sectors(
    dynamics: Dynamics,
    symmetries: Symmetries,
    search: Search,
    effort: Effort,
    rng: np.random.Generator,
) -> LowSectors:
    """Find the sectors that may hold a wanted level, and make the guide and trial states of each.

    `dynamics` holds the stoquastic H. The candidates are the sectors of low-energy bit strings, and
    those one flipped qubit away from a low sector. They are tried, best first, until no other is
    likely to lie low enough, many in a row were too high, or the work allowed by `effort` is spent.

    Returns:
        Those sectors, and the energies above which levels may have been missed.
    """
    # Misses are counted apart for the two kinds of candidate: either kind may be a poor guess.
    maker = TrialStates(dynamics, symmetries, search.levels, effort, rng)
    # At one momentum, a higher spin may have the lower level.
    largest = np.inf if search.periods else ground_spin(search, symmetries) + search.levels - 1
    lows = _string_sectors(symmetries, effort.sectors + 1, rng)
    lows = [low for low in lows if _magnetisation(low.sector) <= largest]
    queue = [_Candidate(0, -np.inf, low.rows[:KNOWN]) for low in lows[:1]]
    found: list[TrialSector] = []
    seen, misses = set[bytes](), Counter[bool]()
    ceilings, last_level, searched, left_out = Ceilings(), np.inf, 0, np.inf
    while queue:
        candidate = heapq.heappop(queue)
        is_neighbour = candidate.guide is not None
        is_hopeless = (
            candidate.floor > ceilings.highest or misses[is_neighbour] > effort.sectors / 2
        )
        if is_hopeless or symmetries.key(candidate.known[0]) in seen:
            continue
        sector = Sector(symmetries, candidate.known[0])
        seen.update(sector.copies)
        if not sector.is_wanted or _magnetisation(sector) > largest:
            continue
        progress.report("Choosing trial states", 1 - 0.8**searched)
        best = maker.tune_guide(sector, candidate.known, candidate.guide)
        searched += 1
        misses[is_neighbour] += 1
        if (least := _least_level(dynamics, best, candidate.known)) > ceilings.highest:
            continue
        if len(found) >= FEWEST_SECTORS and sum(map(_cost, found)) >= effort.sectors:
            left_out = least
            break
        found.append(maker.make(sector, candidate.known, best))
        if _magnetisation(sector) == largest:
            last_level = found[-1].lowest
        ceilings = find_ceilings(found, search, effort.samples, last_level, maker.reach)
        if len(found) == 1:
            queue = sorted(_beside_first(dynamics, lows, found[0]))
        if ceilings.cut(found[-1]).blocks:
            misses[is_neighbour] = 0
            for neighbour in _next_to(dynamics, symmetries, found[-1]):
                heapq.heappush(queue, neighbour)
    progress.report("Choosing trial states", 1)
    ground = min((sector.lowest for sector in found), default=0.0)
    doubted = maker.doubted if ground + SAFE * maker.doubted <= ceilings.highest else np.inf
    unsearched = min(ground + SAFE * (left_out - ground), left_out)
    sectors = tuple(sector for sector in map(ceilings.cut, found) if sector.blocks)
    return LowSectors(sectors, ceilings, searched, unsearched, maker.reach, maker.bound, doubted)


def ground_spin(search: Search, symmetries: Symmetries) -> float:
    """The ground level's total spin by the Lieb-Mattis theorem; infinite if that does not apply.

    The theorem needs a connected stoquastic H that conserves the total spin. Then S is
    |n_A - n_B| / 2, where n_A qubits are conjugated by Z to make H stoquastic, and n_B are not.
    See J. Math. Phys. 3, 749 (1962).
    """
    n = search.hamiltonian.num_qubits
    if not search.has_spin or symmetries.hops.max() == n:
        return np.inf
    return abs(n / 2 - int(symmetries.cured.sum()))


def _cost(sector: TrialSector) -> float:
    """The work that a sector's trial states took, in units of a sector that has few features."""
    return 1 + (len(sector.guides) * len(sector.features) / COSTLY) ** 3


def _magnetisation(sector: Sector) -> float:
    return abs(sector.symmetries.diagonal_label(sector.member).get("magnetisation", 0))


def _string_sectors(
    symmetries: Symmetries, most: int, rng: np.random.Generator
) -> list[LowStrings]:
    """The sector of the mean field, and then those of the lowest strings."""
    starts = find_starts(symmetries, rng)
    lows = low_strings(symmetries, starts, most, STRING_WORK)
    favoured = Sector(symmetries, starts[0])
    own = [low for low in lows if favoured.key in low.sector.copies]
    own = own or low_strings(symmetries, starts[favoured.holds(starts)], 1, work=0)
    return own + [low for low in lows if low not in own]


def _beside_first(
    dynamics: Dynamics, lows: list[LowStrings], first: TrialSector
) -> Iterator[_Candidate]:
    """Candidates for the other sectors of low strings, as far above the first as their strings."""
    for low in lows[1:]:
        # A sector may have no state with the wanted labels, and then has no lowest level.
        promise = low.energy + (first.lowest - lows[0].energy if first.blocks else 0)
        yield _Candidate(promise, promise - _most_gains(dynamics).max(), low.rows[:KNOWN])


def _most_gains(dynamics: Dynamics) -> np.ndarray:
    """For each qubit, the most that its flips could gain against a rise of the diagonal."""
    return 2 * dynamics.peaks @ dynamics.flipped


def _next_to(
    dynamics: Dynamics, symmetries: Symmetries, sector: TrialSector
) -> Iterator[_Candidate]:
    """The sectors that one flipped qubit leads to."""
    if not len(symmetries.conserved):
        return
    n, parents = dynamics.num_qubits, distinct(sector.starts)
    potentials = place_walkers(dynamics.unguided, parents).potentials
    best = np.argsort(potentials, kind="stable")[:PARENTS]
    children = parents[best, None] ^ np.eye(n, dtype=np.uint8)
    rises = [place_walkers(dynamics.unguided, rows).potentials for rows in children] - potentials[
        best, None
    ]
    floors = (rises - _most_gains(dynamics)).ravel()
    children, rises = children.reshape(-1, n), rises.ravel()
    numbers = symmetries.conserved.sectors(children)
    for number in range(numbers.max() + 1):
        rows = np.flatnonzero(numbers == number)
        rows = rows[np.argsort(rises[rows], kind="stable")]
        promise, floor = sector.lowest + rises[rows[0]], sector.lowest + floors[rows].min()
        yield _Candidate(promise, floor, children[rows], sector.guides[0])


def _least_level(dynamics: Dynamics, best: TunedGuide, known: np.ndarray) -> float:
    """A rough lower bound on a sector's levels, from its guide and its known configurations.

    A level lies within one spread of the mean local energy: Weinstein, PNAS 20, 529 (1934).
    """
    energies = local_energies(place_walkers(dynamics.with_guide(best.guide), best.configurations))
    return min(
        energies.mean() - energies.std(), place_walkers(dynamics.unguided, known).potentials.min()
    )
