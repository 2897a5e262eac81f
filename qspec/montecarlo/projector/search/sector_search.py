"""Which sectors and blocks may hold the lowest levels, by their rough energies."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qspec.core import progress
from qspec.core.search_plan import TrialBlock, TrialSector
from qspec.core.wanted import Contest, contests_of
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.ensembles import (
    SMALL,
    Ensemble,
    draw_steady_ensemble,
    ensemble_for,
)
from qspec.montecarlo.projector.search.features import with_images
from qspec.montecarlo.projector.search.guide import tuned
from qspec.montecarlo.projector.search.mixture import (
    SAFE,
    affordable,
    can_mix,
    mixture_for,
    valley_features,
)
from qspec.montecarlo.projector.search.ritz import Sampled
from qspec.montecarlo.projector.search.seeds import LISTED, neighbours, seeds
from qspec.montecarlo.projector.walk import local_energies, placed
from qspec.problem.labelling import Symmetries
from qspec.problem.search import Search
from qspec.problem.sectors import Sector
from qspec.trial.valleys import (
    Valley,
    are_visited,
    distinct_valleys,
    has_found,
    join_searches,
    low_valleys,
)

FEWEST_MARKED, MOST_MARKED = 32, 128
"""The lowest configurations of a small H get a feature each: one in eight, within these limits."""
LOW_EACH = 4
"""For each wanted level and one more, so many of the lowest configurations must be visited."""
SAME_SHARE, SAME_SCALE, SAME_NOISE = 0.15, 0.02, 6.0
"""Rough levels may be one level if they are within this share of their gap, plus this share of the
energy scale, plus so many errors that a mean local energy of independent walkers would have."""
CLEARLY = 0.1
"""A second ensemble replaces the first if its rough levels are lower by this share of the scale.
The projection makes up for less, and the first is the safer one for excited states."""
STARTS = 4096
"""Kept for the populations of a steady state, which soon forget them."""
MARGIN = 0.35
"""A rough level may be too high by this share of its gap, and still belong to a wanted level."""
FEWEST_SPARE, MOST_SPARE, MAX_STATES = 2, 5, 40
"""Trial states above the wanted ones take the next levels out of their bias. They end at the widest
gap within this range."""


@dataclass(frozen=True)
class Effort:
    """How much the search may spend.

    Attributes:
        walkers, samples: For each round of tuning a guide, and for the Rayleigh-Ritz matrices.
        sectors: The most that are looked at.
        tunes: Whether walkers are guided at all.
    """

    walkers: int
    samples: int
    sectors: int
    tunes: bool = True


@dataclass(order=True)
class _Candidate:
    """Configurations of a sector that has not been looked at, and the least that it could hold."""

    promise: float
    floor: float = field(compare=False)
    known: np.ndarray = field(compare=False)
    guide: sparse.coo_array | None = field(default=None, compare=False)


class SectorSearch:
    """Looks at sectors, the most promising first, until no other can hold a wanted level.

    Attributes:
        is_complete: False if the effort ran out first.
        reach: The gap above which levels may lie in valleys that were left out.
        bound: The lowest energy of a bit string or a product state that was met.
        doubted: The gap of the lowest valley that only one of two searches found, if a wanted
            level could lie in it.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        symmetries: Symmetries,
        search: Search,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics, self._symmetries, self._rng = dynamics, symmetries, rng
        self._levels, self._effort = search.levels, effort
        self._is_dispersion = bool(search.periods)
        self._ceilings: dict[Contest, float] = {}
        largest = ground_spin(search, symmetries) + search.levels - 1
        if self._is_dispersion:  # At one momentum, a higher spin may have the lower level.
            largest = np.inf
        self._last_level = np.inf
        """A rough energy that is known to have all the wanted levels at or below it."""
        self.found: list[TrialSector] = []
        self.scale = symmetries.hamiltonian.norm / dynamics.num_qubits
        queue = sorted(self._first_candidates())
        seen: set[bytes] = set()
        self.is_complete, self.reach, self.bound = True, np.inf, np.inf
        self.doubted = np.inf
        while queue:
            candidate = heapq.heappop(queue)
            if symmetries.key(candidate.known[0]) in seen or candidate.floor > self._highest():
                continue
            sector = Sector(symmetries, candidate.known[0])
            seen.update(sector.copies)
            magnetisation = symmetries.diagonal_label(sector.member).get("magnetisation", 0)
            if not sector.is_wanted or abs(magnetisation) > largest:
                continue
            if len(self.found) == effort.sectors:
                self.is_complete = False
                break
            progress.report("Choosing trial states", 1 - 0.8 ** len(self.found))
            self.found.append(self._looked_at(sector, candidate))
            if abs(magnetisation) == largest:
                self._last_level = self.found[-1].lowest
            self._ceilings = self._all_ceilings()
            if dynamics.num_qubits > LISTED and self._promising_blocks(self.found[-1]):
                for neighbour in self._next_to(self.found[-1]):
                    heapq.heappush(queue, neighbour)
        ground = min((sector.lowest for sector in self.found), default=0.0)
        if ground + SAFE * self.doubted > self._highest():
            self.doubted = np.inf
        progress.report("Choosing trial states", 1)

    def promising(self) -> list[TrialSector]:
        """The sectors and blocks that may hold a wanted level, each with its few trial states."""
        sectors = [replace(sector, blocks=self._promising_blocks(sector)) for sector in self.found]
        return [sector for sector in sectors if sector.blocks]

    def ceiling(self, block: TrialBlock) -> float:
        """The rough energy above which a state of this block cannot belong to a wanted level."""
        return max(self._ceilings[one] for one in contests_of(block.labels, self._is_dispersion))

    @cached_property
    def _valley_searches(self) -> list[list[Valley]]:
        """Two independent ones. What only one of them finds, both could have missed."""
        hamiltonian = self._symmetries.hamiltonian
        return [low_valleys(hamiltonian, self._levels, rng) for rng in self._rng.spawn(2)]

    def _highest(self) -> float:
        return max(self._ceilings.values(), default=np.inf)

    def _promising_blocks(self, sector: TrialSector) -> tuple[TrialBlock, ...]:
        ceilings = zip(sector.blocks, map(self.ceiling, sector.blocks), strict=True)
        return tuple(_cut(block, top) for block, top in ceilings if block.energies[0] <= top)

    def _first_candidates(self) -> Iterator[_Candidate]:
        configurations = seeds(self._symmetries, self._rng)
        walkers = placed(self._dynamics.unguided, configurations)
        numbers, floors = (
            self._symmetries.conserved.sectors(configurations),
            local_energies(walkers),
        )
        is_whole = self._dynamics.num_qubits <= LISTED
        for number in range(numbers.max(initial=-1) + 1):
            rows = np.flatnonzero(numbers == number)
            # No level of a sector lies below its least local energy, under any guide.
            floor = float(floors[rows].min()) if is_whole else -np.inf
            promise = (
                floor
                if is_whole
                else rows[0] - len(numbers) - 2 * self._symmetries.hamiltonian.norm
            )
            yield _Candidate(promise, floor, configurations[rows])

    def _next_to(self, sector: TrialSector) -> Iterator[_Candidate]:
        """The sectors that one flipped qubit leads to."""
        configurations, rises, slack = neighbours(self._dynamics, sector.starts)
        numbers = self._symmetries.conserved.sectors(configurations)
        for number in range(numbers.max() + 1):
            rows = np.flatnonzero(numbers == number)
            rows = rows[np.argsort(rises[rows], kind="stable")]
            promise, floor = (
                sector.lowest + rises[rows[0]],
                sector.lowest + (rises - slack)[rows].min(),
            )
            yield _Candidate(promise, floor, configurations[rows], sector.guides[0])

    def _looked_at(self, sector: Sector, candidate: _Candidate) -> TrialSector:
        dynamics, effort, rng, n = self._dynamics, self._effort, self._rng, sector.member.size
        typical = candidate.known[rng.integers(len(candidate.known), size=effort.walkers)]
        guide = sparse.coo_array((n, n))
        if effort.tunes and placed(dynamics.unguided, candidate.known).totals.any():
            best = tuned(dynamics, sector, typical, candidate.guide, rng)
            guide, typical = best.guide, best.configurations
        low_count = LOW_EACH * (self._levels + 1)
        ensemble = ensemble_for(
            dynamics, guide, typical, candidate.known, low_count, effort.samples, rng
        )
        strings = placed(dynamics.unguided, candidate.known[:STARTS]).potentials
        self.bound = min(self.bound, strings.min())
        mixed = self._mixture(sector, ensemble)
        found = [self._solve(sector, mixed, is_mixed=True)] if mixed else []
        self.reach = min(self.reach, mixed.reach if mixed else np.inf)
        if not (mixed and ensemble.is_steady):
            found.append(self._solve(sector, ensemble))
        if n > SMALL and not (mixed or ensemble.is_steady) and ensemble.rate:
            steady = draw_steady_ensemble(dynamics, guide, typical, effort.samples, rng)
            found.append(self._solve(sector, steady))
        # Each ensemble can miss states that another sees. The variational energies decide.
        means = [_mean_of_lowest(one, self._levels + 1) for one in found]
        return found[-1] if means[-1] < means[0] - CLEARLY * self.scale else found[0]

    def _solve(self, sector: Sector, ensemble: Ensemble, is_mixed: bool = False) -> TrialSector:
        """The trial states of a sector, by Rayleigh-Ritz in this ensemble."""
        sampled = Sampled(
            self._dynamics,
            ensemble.process,
            sector.moves,
            ensemble.configurations,
            self.scale,
            ensemble.images,
        )
        if is_mixed:
            features = valley_features(sector, len(ensemble.guides))
        else:
            n, low_count = sector.member.size, LOW_EACH * (self._levels + 1)
            most = max(min(2**n // 8, MOST_MARKED), FEWEST_MARKED, low_count)
            marked = with_images(sector, ensemble.low, most)
            features = sampled.features(sector, marked, has_strings=self._levels > 1)
        labels = dict(sector.blocks())
        blocks = [
            TrialBlock(
                ritz.coefficients[:MAX_STATES], ritz.energies[: MAX_STATES + 1], labels[character]
            )
            for character, ritz in sampled.levels(features, list(labels)).items()
        ]
        starts = ensemble.configurations[: STARTS if ensemble.is_steady else None]
        return TrialSector(
            ensemble.guides,
            starts,
            ensemble.is_steady,
            ensemble.rate,
            ensemble.spread,
            features,
            tuple(blocks),
            tuple(ensemble.process.logs.tolist()),
            is_mixed,
        )

    def _mixture(self, sector: Sector, plain: Ensemble) -> Ensemble | None:
        """A guide with a part for each valley, unless one population visits them all."""
        effort = self._effort
        if not (can_mix(self._symmetries) and effort.tunes and plain.rate):
            return None
        valleys = join_searches(*self._valley_searches)
        self.bound = min(self.bound, valleys[0].energy)
        minima, _ = affordable(distinct_valleys([v for v in valleys if v.is_minimum], sector))
        for valley in minima:
            if not all(has_found(search, valley) for search in self._valley_searches):
                self.doubted = min(self.doubted, valley.gap)
        if plain.is_steady and (not minima or are_visited(minima, plain.configurations)):
            return None
        candidates = distinct_valleys(valleys, sector)
        return mixture_for(
            self._dynamics, sector, candidates, effort.samples, plain.spread, self._rng
        )

    def _all_ceilings(self) -> dict[Contest, float]:
        """For each contest, from its own rough energies and that of the ground level."""
        ground = min(sector.lowest for sector in self.found)
        energies: dict[Contest, list[float]] = {}
        for block in (block for sector in self.found for block in sector.blocks):
            for contest in contests_of(block.labels, self._is_dispersion):
                energies.setdefault(contest, [ground]).extend(block.energies)
        top = ground + self.reach  # No level is reported above it.
        return {contest: min(self._above(np.sort(own)), top) for contest, own in energies.items()}

    def _above(self, energies: np.ndarray) -> float:
        """Safely above the last wanted level among these rough energies."""
        spread = max((sector.spread for sector in self.found if sector.is_steady), default=0.0)
        blur = SAME_SCALE * self.scale + SAME_NOISE * spread / self._effort.samples**0.5
        level = -np.inf
        for _ in range(self._levels):
            reach = level + blur + SAME_SHARE * (level - energies[0]) if level > -np.inf else level
            if not (above := energies[energies > reach]).size:
                return np.inf
            level = above[0]
        level = min(level, self._last_level)
        return float(level + blur + MARGIN * (level - energies[0]))


def ground_spin(search: Search, symmetries: Symmetries) -> float:
    """That of the ground level, by Lieb and Mattis, J. Math. Phys. 3, 749 (1962); else infinite.

    If a connected stoquastic H conserves the spin, its ground level is one multiplet with
    S = |n_A - n_B| / 2, where A are the qubits that cure its signs. Each higher S then has a higher
    lowest level.
    """
    n = search.hamiltonian.num_qubits
    if not search.has_spin or symmetries.hops.max() == n:
        return np.inf
    return abs(n / 2 - int(symmetries.cured.sum()))


def _mean_of_lowest(sector: TrialSector, count: int) -> float:
    """Of so many rough energies. If the trial states are fewer, the rest count as infinite."""
    energies = np.concatenate([np.full(count, np.inf), *(b.energies for b in sector.blocks)])
    return float(np.sort(energies)[:count].mean())


def _cut(block: TrialBlock, ceiling: float) -> TrialBlock:
    """The trial states below the ceiling, and some spare ones. The energies keep one more."""
    wanted, size = int(np.sum(block.energies <= ceiling)), len(block.coefficients)
    gaps = np.diff(block.energies, append=np.inf)[:size]
    first = min(wanted + FEWEST_SPARE, size) - 1
    count = first + 1 + int(np.argmax(gaps[first : wanted + MOST_SPARE]))
    return replace(
        block, coefficients=block.coefficients[:count], energies=block.energies[: count + 1]
    )
