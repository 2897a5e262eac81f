"""The guide, the starting configurations and the trial states of one sector."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from qspec.core.search_plan import TrialBlock, TrialSector
from qspec.montecarlo.projector.process import Dynamics
from qspec.montecarlo.projector.search.ensembles import (
    Ensemble,
    draw_steady_ensemble,
    ensemble_for,
)
from qspec.montecarlo.projector.search.guide import TunedGuide, tune_guide
from qspec.montecarlo.projector.search.mixture import (
    affordable,
    can_mix,
    mixture_for,
    valley_features,
)
from qspec.montecarlo.projector.search.ritz import SampledSector
from qspec.montecarlo.projector.walk import place_walkers
from qspec.problem.labelling import Symmetries
from qspec.problem.sectors import Sector
from qspec.trial.valleys import (
    Valley,
    are_visited,
    distinct_valleys,
    has_found,
    join_searches,
    low_valleys,
)

LOW_EACH = 4
"""How many of the lowest configurations must be visited, for each wanted level and one more."""
CLEARLY, NOISE = 0.1, 2.0
"""A later ensemble replaces an earlier one, which is the safer for excited states, if its rough
levels are on average lower by CLEARLY times the energy scale. If each is lower by NOISE errors of a
mean local energy, CLEARLY times the distance between levels is enough."""
STARTS = 4096
"""The starting configurations that are kept for steady populations, which soon forget them."""
MAX_STATES = 40
"""The most trial states that are kept in one block."""


@dataclass(frozen=True)
class Effort:
    """Limits on the work that a search may spend on choosing its sectors and trial states.

    Attributes:
        walkers: The number of walkers with which a guide is tuned.
        samples: The number of configurations on which Rayleigh-Ritz finds the trial states.
        sectors: Roughly how many sectors may get trial states. A costly one counts as several.
        tunes: Whether to tune guides. If false, the guide is constant.
    """

    walkers: int
    samples: int
    sectors: int
    tunes: bool = True


class TrialStates:
    """Builds the guide and trial states of each sector, in a search for the lowest levels.

    For each sector, call `tune_guide` and then `make`. `bound`, `reach` and `doubted` start
    infinite, and are lowered as sectors are built.

    Attributes:
        scale: The norm of H per qubit.
        bound: An upper bound on the ground energy, from bit strings and product states.
        reach: Levels with a gap above this may be missed, because they lie in valleys (minima of
            the mean-field energy) that the guides leave out.
        doubted: Valleys are sought twice, from random starts. This is the gap of the lowest that
            was found only once, which suggests that others were missed.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        symmetries: Symmetries,
        levels: int,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics, self._symmetries, self._rng = dynamics, symmetries, rng
        self._levels, self._effort = levels, effort
        self.scale = symmetries.hamiltonian.norm / dynamics.num_qubits
        self.reach = self.bound = self.doubted = np.inf

    def tune_guide(
        self, sector: Sector, known: np.ndarray, neighbour: sparse.coo_array | None
    ) -> TunedGuide:
        """Tune the guide of a sector. It stays constant if tuning is off, or walkers cannot move.

        Args:
            known: Rows of bits in the sector, from which the walkers start.
            neighbour: The matrix of a neighbouring sector's guide to start from, if there is one.
        """
        dynamics, rng, n = self._dynamics, self._rng, sector.member.size
        typical, strings = (
            rng.choice(known, self._effort.walkers),
            place_walkers(dynamics.unguided, known),
        )
        self.bound = min(self.bound, strings.potentials.min())
        if self._effort.tunes and strings.totals.any():
            return tune_guide(dynamics, sector, typical, neighbour, rng)
        return TunedGuide(sparse.coo_array((n, n)), typical)

    def make(self, sector: Sector, known: np.ndarray, best: TunedGuide) -> TrialSector:
        """A sector's trial states, on its tuned guide or, if better, on a sum over valleys.

        Args:
            known: Rows of bits in the sector, among them any with a low diagonal energy.
            best: The guide that `tune_guide` gave for this sector.
        """
        dynamics, samples, rng = self._dynamics, self._effort.samples, self._rng
        guide, typical, low_count = best.guide, best.configurations, LOW_EACH * (self._levels + 1)
        ensemble = ensemble_for(dynamics, guide, typical, known, low_count, samples, rng)
        mixed = self._mixture(sector, ensemble)
        found = [self._solve(sector, mixed, is_mixed=True)] if mixed else []
        self.reach = min(self.reach, mixed.reach if mixed else np.inf)
        if not (mixed and ensemble.is_steady):
            found.append(self._solve(sector, ensemble))
        if ensemble.rate and not ensemble.is_steady:
            steady = draw_steady_ensemble(dynamics, guide, typical, samples, rng)
            # Beside valleys every string is slow, and a thousand of them would fit the noise.
            found.append(self._solve(sector, steady, has_strings=not mixed))
        return reduce(self._better, found)

    def _better(self, first: TrialSector, second: TrialSector) -> TrialSector:
        """The better of two sets of trial states, by their energies. Each can miss some states."""
        count = self._levels + 1
        own, other = (_lowest_energies(one, 2 * count) for one in (first, second))
        if min(own.size, other.size) < count:
            return second if other.size >= count else first
        falls, spacing = own[:count] - other[:count], np.ptp(other) / (other.size - 1)
        noise = NOISE * second.spread / self._effort.samples**0.5
        unit = min(spacing, self.scale) if falls.min() > noise else self.scale
        # A mixed estimate is no bound: each feature can fit its noise, and so seem lower. Where
        # the guide is poor its walkers stick, and so count as one sample each.
        share = (len(second.features) / self._effort.walkers) ** 0.5
        feigned = second.is_steady * NOISE * max(second.spread - first.spread, 0) * share
        return second if falls.mean() > CLEARLY * unit + feigned else first

    def _solve(
        self, sector: Sector, ensemble: Ensemble, is_mixed: bool = False, has_strings: bool = True
    ) -> TrialSector:
        """The trial states of a sector, by Rayleigh-Ritz in this ensemble."""
        sampled = SampledSector(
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
            features = sampled.features(sector, has_strings and self._levels > 1)
        labels = dict(sector.blocks())
        levels = sampled.with_thin_states_raised(features, sampled.levels(features, list(labels)))
        blocks = [
            TrialBlock(
                ritz.coefficients[:MAX_STATES], ritz.energies[: MAX_STATES + 1], labels[character]
            )
            for character, ritz in levels.items()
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
        if plain.is_steady and (not minima or are_visited(minima, plain.configurations)):
            return None
        for valley in minima:
            if not all(has_found(search, valley) for search in self._valley_searches):
                self.doubted = min(self.doubted, valley.gap)
        candidates = distinct_valleys(valleys, sector)
        return mixture_for(
            self._dynamics, sector, candidates, effort.samples, plain.spread, self._rng
        )

    @cached_property
    def _valley_searches(self) -> list[list[Valley]]:
        """Two independent searches for valleys. What only one finds, both could have missed."""
        hamiltonian = self._symmetries.hamiltonian
        return [low_valleys(hamiltonian, self._levels, rng) for rng in self._rng.spawn(2)]


def _lowest_energies(sector: TrialSector, most: int) -> np.ndarray:
    """The `most` lowest rough energies among all the blocks of a sector."""
    return np.sort([energy for block in sector.blocks for energy in block.energies])[:most]
