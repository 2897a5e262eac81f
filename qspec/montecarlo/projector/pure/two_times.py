"""Independent estimates of <0|O†(τ) O|0> - |<O>|², for diagonal operators O."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qspec.core import checks
from qspec.core.search_plan import Features, SearchPlan
from qspec.core.tally import Tally
from qspec.montecarlo.diagonal import DiagonalReader, connected_correlation, real_parts
from qspec.montecarlo.projector.pure.lineage import Lineage
from qspec.montecarlo.projector.pure.revisit import Ends, projection_time
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.projector.search.readings import functions_of, readings
from qspec.montecarlo.projector.search.ritz import PART
from qspec.montecarlo.projector.search.sampler import moving_seconds
from qspec.montecarlo.projector.walk import place_walkers
from qspec.montecarlo.runner.bins import equal_bins, tally_of_estimate
from qspec.problem import bits
from qspec.problem.pauli_sums import PauliSums

FIRST_DECAY, LAST_DECAY = 0.3, 5.0
"""The first time times the fastest correlator's gap, and the last time times the slowest one's."""
SPACING, MOST_TIMES = 1.25, 600
"""The ratio of each time to the one before, and about the largest ratio of last to first."""
CONSERVED = 1e-9
"""A kinetic part of O below this share of its norm times the rate of jumps is rounding error."""
PROBES = 64
"""The number of random configurations that test whether H conserves an operator."""
SECONDS_PER_TIME, SECONDS_PER_PRODUCT = 1e-4, 3e-9


class TwoTimes:
    """The sampler of the ground level's correlators <O†(τ) O>, for diagonal operators O.

    The operators come in "stars": sets whose members have the same response by symmetry. One
    estimate runs a population of walkers in each sector that holds a state of the ground level.

    Attributes:
        unit, lags: The times τ are `unit` times the whole numbers `lags`.
        forward: How many more units of time the walkers run after O is read, so that the bra too
            becomes the ground state.
        stars: The indices of the stars that are measured. Those that H conserves are left out.
    """

    batch_size = 1

    def __init__(
        self,
        found: ProjectorSearch,
        plan: SearchPlan,
        images: Mapping[int, Sequence[PauliSums]],
        counts: Mapping[int, float],
    ) -> None:
        """Prepare the sectors that `images` names, by their indices in the plan.

        Args:
            images: For each sector, the operators of each star.
            counts: For each sector, how many states of the ground level it stands for.
        """
        self.plan, self._shift = plan, min(sector.lowest for sector in plan.sectors)
        self._parts = [_Part(found, plan, index, own) for index, own in images.items()]
        self._shares = np.array(list(counts.values())) / sum(counts.values())
        rates = np.array([part.mean_gaps for part in self._parts])
        self.stars = np.flatnonzero(rates.any(axis=0)).tolist()
        longest, rates = 4 * projection_time(plan), rates[rates > 0]
        self.unit = min(FIRST_DECAY / rates.max(initial=1 / longest), plan.step)
        last = min(LAST_DECAY / rates.min(initial=np.inf), longest) / self.unit
        powers = np.arange(math.log(np.clip(last, 12, MOST_TIMES), SPACING) + 1)
        self.lags = np.unique(np.append(0, np.round(SPACING**powers))).astype(int)
        self.forward = 2 * math.ceil(projection_time(plan) / 2 / self.unit)
        self._spacing = max(int(plan.step / self.unit), 1)

    @property
    def times(self) -> np.ndarray:
        """The values of τ."""
        return self.unit * self.lags

    @property
    def seconds(self) -> float:
        """A rough forecast of the time for one estimate."""
        return sum(self._ends(part)[-1] * self._each(part) for part in self._parts)

    @property
    def samples(self) -> int:
        """The samples in one estimate: walkers times time origins, in the sector with fewest."""
        return self.plan.walkers * min(len(self._ends(part)) for part in self._parts)

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """The tally of one estimate of the correlators in every sector."""
        found, jumps = zip(*(self._estimate(part, rng) for part in self._parts), strict=True)
        return tally_of_estimate(np.concatenate([own.ravel() for own in found]), sum(jumps))

    def correlators(self, tally: Tally) -> tuple[np.ndarray, np.ndarray]:
        """The connected correlators in a tally, and a check on whether the projection sufficed.

        Returns:
            The correlators, with the axes (bin, time, star); and each star's value at τ = 0 after
            only half of the projection. A star is a set of operators with the same response.
        """
        bins, samples, halfway = equal_bins(tally), 0.0, 0.0
        for part, share in zip(self._parts, self._shares, strict=True):
            own, bins = np.split(bins, [(self.lags.size + 5) * part.owners.shape[0]], axis=1)
            own = own.reshape(len(own), self.lags.size + 5, -1)
            samples += share * connected_correlation(own[:, :-3]) @ part.owners[:, self.stars]
            halfway += (
                share
                * connected_correlation(own[:, -3:]).mean(axis=0)[0]
                @ part.owners[:, self.stars]
            )
        return np.asarray(samples), np.asarray(halfway)

    def _each(self, part: "_Part") -> float:
        """A rough forecast of the seconds that a sector's population takes for one unit of time."""
        products = SECONDS_PER_PRODUCT * len(part.owners) * (1 + self.lags.size / self._spacing)
        return SECONDS_PER_TIME + self.plan.walkers * (self.unit * part.seconds + products)

    def _window(self, part: "_Part") -> int:
        """The units of time from an origin to its reading. Fresh walkers need projecting first."""
        return int(self.lags[-1]) + self.forward * (1 if part.ends.sector.is_steady else 2)

    def _ends(self, part: "_Part") -> range:
        """The times at which an estimate is read."""
        window = self._window(part)
        if not part.ends.sector.is_steady:
            return range(window, window + 1)
        length = np.clip(self.plan.seconds / self._each(part), 3 * window, 12 * window)
        return range(window + self.forward, window + self.forward + int(length), self._spacing)

    def _estimate(self, part: "_Part", rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Run one population. Returns rows of 1, O and O(τ) O(0), and the number of jumps.

        The last three rows repeat the first three, with half of the projection.
        """
        starts, unbiased = part.ends.starts(self.plan.walkers, rng)
        window, ends = self._window(part), self._ends(part)
        lineage = Lineage(part.ends.process, starts, self.unit, self.plan.step, window)
        rights = unbiased * part.ends.read(lineage.walkers)[0][0, 0].real
        history = np.zeros((window + 1, len(starts), len(part.owners)), np.float32)
        totals = np.zeros((self.lags.size + 5, len(part.owners)))
        for now in range(1, ends[-1] + 1):
            lineage.advance(self._shift, rng)
            history[now % len(history)] = part.diagonal(lineage.walkers.spins).T
            if now not in ends:
                continue
            weights = lineage.weights(now - window) * part.ends.read(lineage.walkers)[0][0, 0].real
            if not part.ends.sector.is_steady:
                weights *= rights[lineage.ancestors(0)]
            totals[:-3] += _sums(lineage, history, weights, now - self.forward, self.lags)
            totals[-3:] += _sums(lineage, history, weights, now - self.forward // 2, self.lags[:1])
        return totals / len(ends), lineage.jumps


class _Part:
    """The operators of one sector, as their real and imaginary parts.

    Attributes:
        owners: The weights that add their correlators up to that of each star (symmetry class).
        mean_gaps: For each star, roughly the mean gap of its response. It is 0 if there is none.
        seconds: A rough forecast of the seconds to move one walker through a unit of imaginary
            time.
    """

    def __init__(
        self, found: ProjectorSearch, plan: SearchPlan, index: int, images: Sequence[PauliSums]
    ) -> None:
        self.ends, n = Ends(found, plan, index), found.dynamics.num_qubits
        self.seconds = moving_seconds(found.dynamics, self.ends.sector, 1.0)
        sums, self.owners = real_parts(images, n)
        self.diagonal = DiagonalReader(sums, np.float32)
        features = Features(tuple(tuple(bits.members(z)) for z in sums.strings.z))
        functions = functions_of(
            found.dynamics, features, np.tile(sums.factors.toarray(), len(self.ends.sector.guides))
        )
        walkers = place_walkers(
            self.ends.process, self.ends.sector.starts[:: 1 + len(self.ends.sector.starts) // PART]
        )
        values, kinetic = readings(self.ends.process, functions, walkers)
        values -= values.mean(axis=1, keepdims=True)
        slopes = np.abs(np.mean(values * kinetic, axis=1)) @ self.owners
        gaps = slopes / (np.mean(values**2, axis=1) @ self.owners).clip(1e-300)
        # The starts may lack the rare configurations on which H changes O, so random ones tell.
        anywhere = checks.stream(0).integers(2, size=(PROBES, n), dtype=np.uint8)
        changes = readings(
            self.ends.process, functions, place_walkers(self.ends.process, anywhere)
        )[1]
        rounding = CONSERVED * sums.norms * self.ends.sector.rate
        is_seen, is_moved = (
            (np.abs(rows).max(axis=1) > rounding) @ self.owners > 0
            for rows in (kinetic, np.hstack([kinetic, changes]))
        )
        unseen = gaps[is_seen].max(initial=found.search.hamiltonian.frequency)
        self.mean_gaps = np.where(is_seen, gaps, unseen * is_moved)


def _sums(
    lineage: Lineage, history: np.ndarray, weights: np.ndarray, time: int, lags: np.ndarray
) -> np.ndarray:
    """Weighted sums over walkers: of 1, of O at a time, and of that times O each lag earlier."""
    _, heirs, owners = np.unique(lineage.ancestors(time), return_index=True, return_inverse=True)
    weights = np.bincount(owners, weights).astype(np.float32)

    def values_at(time: int) -> np.ndarray:
        return history[time % len(history)][lineage.ancestors(time)[heirs]]

    later = values_at(time)
    products = [weights @ (later * values_at(time - lag)) for lag in lags]
    return np.array([np.full(later.shape[1], weights.sum()), weights @ later, *products])
