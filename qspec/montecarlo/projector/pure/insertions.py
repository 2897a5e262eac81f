"""Independent estimates of <a|exp(-Hτ) O exp(-Hτ)|b>, between the trial states of each block."""

from collections.abc import Iterator, Mapping

import numpy as np

from qspec.core.search_plan import SearchPlan
from qspec.core.tally import Tally
from qspec.montecarlo.diagonal import DiagonalReader
from qspec.montecarlo.projector.pure.jumps import Jumps
from qspec.montecarlo.projector.pure.lineage import Lineage
from qspec.montecarlo.projector.pure.revisit import Ends
from qspec.montecarlo.projector.search.lowest import ProjectorSearch
from qspec.montecarlo.projector.search.sampler import moving_seconds
from qspec.montecarlo.projector.walk import configurations
from qspec.montecarlo.runner.bins import equal_bins, tally_of_estimate
from qspec.problem.pauli_sums import PauliSums

BRANCHES = 2
"""How often, within the longest τ, a steady population is copied to read off-diagonal terms."""
SECONDS_PER_PRODUCT, SECONDS_PER_STRING = 3e-10, 3e-9


class Insertions:
    """The sampler of <a|exp(-Hτ) O exp(-Hτ)|b>, for operators O and trial states a and b.

    At large τ these matrices give the value of O in each level. One estimate runs one population of
    walkers in each sector.

    Args:
        found: The finished search, in whose levels the operators are measured.
        plan: The trial states, and the times τ. Each τ must be a multiple of the least nonzero one.
        sums: The operators O to measure in each sector, by the sector's index in `plan`.
    """

    batch_size = 1

    def __init__(
        self, found: ProjectorSearch, plan: SearchPlan, sums: Mapping[int, PauliSums]
    ) -> None:
        """`sums` holds the operators to read, by the index of each sector that has blocks."""
        self.plan, self.shift = plan, min(sector.lowest for sector in plan.sectors)
        self._parts = [_Part(found, plan, index, own, self.shift) for index, own in sums.items()]

    @property
    def times(self) -> np.ndarray:
        """The total imaginary times between the two trial states, 2τ."""
        return 2 * self.plan.step * np.array(self.plan.lags)

    @property
    def seconds(self) -> float:
        """A rough forecast of the time for one estimate."""
        return sum(part.seconds for part in self._parts)

    @property
    def samples(self) -> int:
        """The samples in one estimate: walkers times time origins, in the sector with fewest."""
        return self.plan.walkers * min(part.origins for part in self._parts)

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """The tally of one estimate of the matrices of every block."""
        found, jumps = zip(*(part.estimate(rng) for part in self._parts), strict=True)
        values = np.concatenate([block.ravel().view(float) for own in found for block in own])
        return tally_of_estimate(values, sum(jumps))

    def matrices(self, tally: Tally) -> Iterator[np.ndarray]:
        """Yield each block's sampled matrices, with the axes (bin, time, operator, a, b).

        The first two operators are 1 and H - shift, and those that were asked for follow.
        """
        bins = equal_bins(tally)
        for blank in (blank for part in self._parts for blank in part.blanks()):
            own, bins = np.split(bins, [blank.ravel().view(float).size], axis=1)
            yield np.ascontiguousarray(own).view(blank.dtype).reshape(-1, *blank.shape)


class _Part:
    """The population of one sector, and the operators that are read on it."""

    def __init__(
        self, found: ProjectorSearch, plan: SearchPlan, index: int, sums: PauliSums, shift: float
    ) -> None:
        self._ends, self._plan, self._shift, self._size = (
            Ends(found, plan, index),
            plan,
            shift,
            len(sums),
        )
        self._halves, self._unit = (
            [lag // plan.lags[1] for lag in plan.lags],
            plan.step * plan.lags[1],
        )
        self._last = last = self._halves[-1]
        sector, is_flip = plan.sectors[index], np.array(list(map(bool, sums.strings.x)), bool)
        self._diagonal = DiagonalReader(sums.scaled(1.0 - is_flip))
        self._jumps = Jumps(found, sector, sums.scaled(1.0 * is_flip)) if is_flip.any() else None
        products = (2 + len(sums)) * sum(
            len(block.coefficients) ** 2 + 8 for block in sector.blocks
        )
        each = moving_seconds(found.dynamics, sector, self._unit) + self._ends.seconds
        each += SECONDS_PER_PRODUCT * len(self._halves) * products + SECONDS_PER_STRING * len(
            is_flip
        )
        each *= plan.walkers * (1 + BRANCHES * bool(self._jumps))
        self._origins, self._middles = range(1), set(self._halves)
        if sector.is_steady:
            self._origins = range(
                last, last + int(np.clip(plan.seconds / each, 3 * last, 24 * last))
            )
            self._middles = set(self._origins[last :: last // BRANCHES])
        self.origins, self.seconds = len(self._origins), each * (self._origins.stop + 2 * last)

    def blanks(self) -> list[np.ndarray]:
        """An array of zeros for each block, with the axes (time, operator, a, b)."""
        return [
            np.zeros(
                (len(self._halves), 2 + self._size, *[len(b.coefficients)] * 2),
                b.coefficients.dtype,
            )
            for b in self._ends.sector.blocks
        ]

    def estimate(self, rng: np.random.Generator) -> tuple[list[np.ndarray], int]:
        """Run one population: each block's matrices averaged over time origins, and the jumps."""
        starts, unbiased = self._ends.starts(self._plan.walkers, rng)
        last, origins = self._last, self._origins
        lineage, totals, jumps = self._lineage(starts, 2 * last), self.blanks(), 0
        rights: dict[int, list[np.ndarray]] = {}
        diagonals: dict[int, np.ndarray] = {}
        for now in range(origins.stop + 2 * last):
            if now:
                lineage.advance(self._shift, rng)
            if any(now - half in origins for half in self._halves):
                diagonals[now] = self._diagonal(lineage.walkers.spins).T.copy()
            due = [(i, half) for i, half in enumerate(self._halves) if now - 2 * half in origins]
            lefts = self._ends.read(lineage.walkers) if due else []
            rights[now] = [left[0] * (1 if now else unbiased) for left in lefts]
            rights.pop(now - 2 * last - 1, None)
            diagonals.pop(now - last - 1, None)
            for place, half in due:
                origin = now - 2 * half
                weights = lineage.weights(origin) / len(origins)
                middle = diagonals[now - half][lineage.ancestors(now - half)]
                for total, left, right in zip(totals, lefts, rights[origin], strict=True):
                    right = right[:, lineage.ancestors(origin)] * weights
                    plain = left.conj() @ right.T
                    total[place, :2] += [plain[0], plain[1] - self._shift * plain[0]]
                    total[place, 2:] += _products(left[0], middle, right)
            if self._jumps and now in self._middles:
                jumps += self._branch(lineage, rights, totals, rng)
        return totals, jumps + lineage.jumps

    def _branch(
        self,
        lineage: Lineage,
        rights: dict[int, list[np.ndarray]],
        totals: list[np.ndarray],
        rng: np.random.Generator,
    ) -> int:
        """Add the off-diagonal terms, from copies of the walkers that flip now. Counts jumps."""
        assert self._jumps
        starts, carried = self._jumps.made(configurations(lineage.walkers), rng)
        branch = self._lineage(starts, self._last)
        share = len(starts) / (len(self._middles) if self.origins > 1 else 1)
        for place, half in enumerate(self._halves):
            if (origin := lineage.now - half) not in self._origins:
                continue
            while branch.now < half:
                branch.advance(self._shift, rng)
            parents = branch.ancestors(0)
            weights = share * branch.weights(0) * lineage.weights(origin)[parents]
            ends = zip(totals, self._ends.read(branch.walkers), rights[origin], strict=True)
            for total, left, right in ends:
                right = right[:, lineage.ancestors(origin)[parents]] * weights
                found = _products(left[0], carried.T[parents], right)
                total[place, 2:] += found if np.iscomplexobj(total) else found.real
        return branch.jumps

    def _lineage(self, starts: np.ndarray, depth: int) -> Lineage:
        return Lineage(self._ends.process, starts, self._unit, self._plan.step, depth)


def _products(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sum over the walkers of conj(left_a) × operator × right_b, as (operator, a, b)."""
    pairs = (left.conj()[:, None] * right).reshape(-1, len(middle))
    return (pairs @ middle).T.reshape(-1, len(left), len(right))
