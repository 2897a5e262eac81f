"""Independent estimates of <a|exp(-Hτ) O exp(-Hτ)|b>, between the trial states of each block."""

from collections.abc import Iterator, Mapping

import numpy as np

from qspec.core.search_plan import SearchPlan
from qspec.core.tally import Tally
from qspec.montecarlo.projector.pure.jumps import Jumps
from qspec.montecarlo.projector.pure.lineage import Diagonal, Lineage
from qspec.montecarlo.projector.pure.revisit import Ends
from qspec.montecarlo.projector.search.lowest import Found
from qspec.montecarlo.projector.search.sampler import BINS, equal_bins, moving_seconds
from qspec.montecarlo.projector.walk import configurations
from qspec.problem.pauli_sums import PauliSums

HALVES = (0, 1, 2, 3, 4, 6, 8)
"""The values of τ, in a unit that suits the search."""
LAST, BRANCH_EVERY = HALVES[-1], 4
SECONDS_PER_PRODUCT, SECONDS_PER_STRING = 3e-10, 3e-9


class Insertions:
    """The sampler. One estimate runs a population in each sector that has blocks."""

    batch_size = 1

    def __init__(self, found: Found, plan: SearchPlan, sums: Mapping[int, PauliSums]) -> None:
        """`sums` holds those that are read in each such sector."""
        self.plan, self.shift = plan, min(sector.lowest for sector in plan.sectors)
        self._parts = [_Part(found, plan, index, own, self.shift) for index, own in sums.items()]

    @property
    def times(self) -> np.ndarray:
        """The whole times, 2τ."""
        return 2 * unit_of(self.plan) * np.array(HALVES)

    @property
    def seconds(self) -> float:
        """A rough forecast of the time for one estimate."""
        return sum(part.seconds for part in self._parts)

    @property
    def samples(self) -> int:
        """The time origins of all walkers in one estimate, in the sector that has fewest."""
        return self.plan.walkers * min(part.origins for part in self._parts)

    def batch(self, count: int, rng: np.random.Generator) -> Tally:
        """One estimate."""
        found, jumps = zip(*(part.estimate(rng) for part in self._parts), strict=True)
        values = np.concatenate([block.ravel().view(float) for own in found for block in own])
        zeros = np.zeros((values.size, 1))
        return Tally.of(
            values[:, None], zeros, zeros[:, 0], work=sum(jumps), correlated=False, groups=BINS
        )

    def matrices(self, tally: Tally) -> Iterator[np.ndarray]:
        """For each block, with the axes (bin, time, operator, a, b). 1 and H - shift come first."""
        bins = equal_bins(tally)
        for blank in (blank for part in self._parts for blank in part.blanks()):
            own, bins = np.split(bins, [blank.ravel().view(float).size], axis=1)
            yield np.ascontiguousarray(own).view(blank.dtype).reshape(-1, *blank.shape)


def unit_of(plan: SearchPlan) -> float:
    """That of τ. The whole time is as long as that of the search."""
    return plan.step * plan.lags[-1] / 2 / LAST


class _Part:
    """The population of one sector."""

    def __init__(
        self, found: Found, plan: SearchPlan, index: int, sums: PauliSums, shift: float
    ) -> None:
        self._ends, self._plan, self._shift, self._size = (
            Ends(found, plan, index),
            plan,
            shift,
            len(sums),
        )
        sector, is_flip = plan.sectors[index], np.array(list(map(bool, sums.strings.x)), bool)
        self._diagonal = Diagonal(sums.scaled(1.0 - is_flip))
        self._jumps = Jumps(found, sector, sums.scaled(1.0 * is_flip)) if is_flip.any() else None
        products = (2 + len(sums)) * sum(
            len(block.coefficients) ** 2 + 8 for block in sector.blocks
        )
        each = moving_seconds(found.dynamics, sector, unit_of(plan)) + self._ends.seconds
        each += SECONDS_PER_PRODUCT * len(HALVES) * products + SECONDS_PER_STRING * len(is_flip)
        each *= plan.walkers * (3 if self._jumps else 1)
        self._settling = LAST if sector.is_steady else 0
        self.origins = (
            int(np.clip(plan.seconds / each, 3 * LAST, 24 * LAST)) if sector.is_steady else 1
        )
        self.seconds = each * (self._settling + self.origins + 2 * LAST)

    def blanks(self) -> list[np.ndarray]:
        """Room for the sums of each block."""
        return [
            np.zeros(
                (len(HALVES), 2 + self._size, *[len(b.coefficients)] * 2), b.coefficients.dtype
            )
            for b in self._ends.sector.blocks
        ]

    def estimate(self, rng: np.random.Generator) -> tuple[list[np.ndarray], int]:
        """The mean over the origins, and the number of jumps."""
        starts, unbiased = self._ends.starts(self._plan.walkers, rng)
        lineage = self._lineage(starts, 2 * LAST)
        origins = range(self._settling, self._settling + self.origins)
        middles = origins[LAST::BRANCH_EVERY] if self._settling else HALVES
        totals, jumps = self.blanks(), 0
        rights: dict[int, list[np.ndarray]] = {}
        diagonals: dict[int, np.ndarray] = {}
        for now in range(origins[-1] + 2 * LAST + 1):
            if now:
                lineage.advance(self._shift, rng)
            if now < origins[0]:
                continue
            lefts = self._ends.read(lineage.walkers)
            rights[now] = [left[0] * (1 if now else unbiased) for left in lefts]
            diagonals[now] = self._diagonal(lineage.walkers.spins).T.copy()
            rights.pop(now - 2 * LAST - 1, None)
            diagonals.pop(now - LAST - 1, None)
            for place, half in enumerate(HALVES):
                if (origin := now - 2 * half) not in origins:
                    continue
                weights = lineage.weights(origin) / len(origins)
                middle = diagonals[now - half][lineage.ancestors(now - half)]
                for total, left, right in zip(totals, lefts, rights[origin], strict=True):
                    right = right[:, lineage.ancestors(origin)] * weights
                    plain = left.conj() @ right.T
                    total[place, :2] += [plain[0], plain[1] - self._shift * plain[0]]
                    total[place, 2:] += _products(left[0], middle, right)
            if self._jumps and now in middles:
                jumps += self._branch(lineage, rights, origins, totals, rng)
        return totals, jumps + lineage.jumps

    def _branch(
        self,
        lineage: Lineage,
        rights: dict[int, list[np.ndarray]],
        origins: range,
        totals: list[np.ndarray],
        rng: np.random.Generator,
    ) -> int:
        """Add what copies of the walkers give, which make a flip now. Counts their jumps."""
        assert self._jumps
        starts, carried = self._jumps.made(configurations(lineage.walkers), rng)
        branch = self._lineage(starts, LAST)
        share = len(starts) / max(len(origins[LAST::BRANCH_EVERY]), 1)
        for place, half in enumerate(HALVES):
            if (origin := lineage.now - half) not in origins:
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
        return Lineage(self._ends.process, starts, unit_of(self._plan), self._plan.step, depth)


def _products(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The sums over the walkers, with the axes (operator, a, b)."""
    pairs = (left.conj()[:, None] * right).reshape(-1, len(middle))
    return (pairs @ middle).T.reshape(-1, len(left), len(right))
