"""DMRG in one sector at one bond dimension after another, and the extrapolation of its energies.

An energy is too high in proportion to the weight that truncation discards. So the line through the
last two stages is followed down to a weight of zero (White and Chernyshev, Phys. Rev. Lett. 99,
127004, 2007), and the error is taken from the length of that step.
"""

from dataclasses import dataclass, replace

import numpy as np

from qspec.core.eigenpairs import Eigenpair
from qspec.problem.hamiltonian import Hamiltonian
from qspec.trial.chains import SectorMps
from qspec.trial.charge_blocks import PRODUCTS_PER_SECOND
from qspec.trial.davidson import Davidson
from qspec.trial.dmrg import STIRRING
from qspec.trial.environments import Map
from qspec.trial.product_operators import Operator, mirror_operator
from qspec.trial.sweeps import Sweeper, carry_to_end
from qspec.trial.two_sites import MixedMps

NEGLIGIBLE = 1e-13
"""The weight below which a bond drops a basis state. Rounding error is not far below."""
SCOUTING = Davidson(iterations=8, scouts=1)
"""The eigensolver of the first sweeps, which look for states that the start lacks."""
SEARCHING, SEARCHED_BOND = Davidson(iterations=24, tolerance=1e-6, scouts=2), 40
"""The eigensolver of the step in the middle, up to this bond dimension. It finds the states that a
symmetry of the others hides."""
USUAL_SWEEPS, MOST_SWEEPS = 2, 5
"""The most sweeps in a stage, which each go from the middle to both ends and back. A larger bond
converges faster, so more are made only at the bond dimension that the user chose."""
LEAST_STIRRING = 1e-7
"""The least weight of the perturbation of the density matrix. Else it is a bond's loss."""
SETTLING_ITERATIONS = 6
"""The iterations of the eigensolver in a repeated sweep. Close levels need more than the usual."""
UNSETTLED_SHARE = 0.25
"""Sweeps are repeated while they promise to gain more than this share of the truncation error."""
SLOWEST = 0.8
"""The largest factor by which an error is assumed to shrink in a sweep or a stage."""
SHARED, OWN, DRIFT = 0.5, 0.15, 0.5
"""The error of an extrapolated energy has three parts. Two are shares of the extrapolation itself:
one that the states have in common, and one of each state's own. The third is a share of how far the
result has moved since the stage before."""
LEAST_SLOPE = 0.05
"""The least error of an energy for each unit of discarded weight, in the fastest frequency of H."""
ROUNDING = 1e-11
"""The least error of an energy, as a share of Σ |coefficients|."""
SECONDS_PER_STEP = 2e-3
"""The forecast time of a two-site step, beside its products of matrices."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The lowest states of one sector, as DMRG found them at one bond dimension.

    Attributes:
        mps: The states, halfway through a sweep from right to left.
        energies: Their ascending energies, without the constant of H.
        discarded: The weight that each state lost to truncation, summed over the bonds.
        unsettled: About how far more sweeps at this bond dimension would lower each energy.
        steps, products: The two-site steps that this stage took, and its multiplications.
    """

    bond: int
    mps: MixedMps
    energies: np.ndarray
    discarded: np.ndarray
    unsettled: np.ndarray
    steps: int
    products: float

    def states(self) -> SectorMps:
        """The states, with their sites in order."""
        return carry_to_end(self.mps, min(self.energies.size, 2) * self.bond, NEGLIGIBLE)

    def seconds(self, growth: float = 1.0) -> float:
        """The forecast time of this stage, or of one with a bond dimension so many times larger."""
        is_full = max(map(len, self.mps.chain.tensors)) >= self.bond
        products = self.products * (growth**2.7 if is_full else 1)
        return SECONDS_PER_STEP * self.steps + 2 * products / PRODUCTS_PER_SECOND


@dataclass(frozen=True)
class Sweeping:
    """The settings that all stages of a run share.

    Attributes:
        last_bond: The bond dimension that the user chose, if any.
        tolerance: An error of the energies that is too small to be worth a sweep.
        deadline: The time on the clock `time.monotonic` at which a stage raises `OutOfTime`.
        spread: Runs the larger products of matrices, perhaps on several threads.
    """

    last_bond: int | None
    tolerance: float
    deadline: float
    spread: Map
    rng: np.random.Generator

    def first_stage(self, start: SectorMps, operator: Operator, count: int, bond: int) -> Stage:
        """Search a sector for its `count` lowest states, from the rough states `start`."""
        sweeper = self._sweeper(MixedMps.at_start(start), operator, count, bond)
        sweeper.to_end(Davidson(), STIRRING, self.deadline)
        sweeper.to_middle(SCOUTING, STIRRING, self.deadline)
        sweeper.to_end(SCOUTING, STIRRING, self.deadline)
        energies, discarded = self._sweep(sweeper, Davidson(), STIRRING / 10)
        unknown = np.full(energies.size, np.inf)
        work = sweeper.steps, sweeper.products
        return Stage(bond, sweeper.mps, energies, discarded, unknown, *work)

    def next_stage(self, last: Stage, operator: Operator, count: int, bond: int) -> Stage:
        """Refine the `count` lowest states of the stage `last`, at a larger bond dimension."""
        mps, sites = replace(last.mps, centre=last.mps.centre[:count]), len(operator)
        sweeper = self._sweeper(mps, mirror_operator(operator), count, bond)
        loss = float(last.discarded[:count].mean()) / sites
        davidson = Davidson(tolerance=max(0.01 * np.sqrt(loss), 1e-8), explores=False)
        energies, discarded = self._sweep(
            sweeper, davidson, min(max(loss, LEAST_STIRRING), STIRRING)
        )
        change = np.abs(_resized(last.energies, energies.size) - energies)
        unsettled = np.minimum(_resized(last.unsettled, energies.size), 2 * change)
        for _ in range(1, MOST_SWEEPS if bond == self.last_bond else USUAL_SWEEPS):
            truncation = _distances(last, energies, discarded)
            if np.all(unsettled <= np.maximum(UNSETTLED_SHARE * truncation, self.tolerance)):
                break
            loss = float(discarded.mean()) / sites
            davidson = Davidson(
                SETTLING_ITERATIONS, max(0.01 * np.sqrt(loss), 1e-8), explores=False
            )
            before, (energies, discarded) = energies, self._sweep(sweeper, davidson, 0.0)
            earlier, change = change, np.abs(_resized(before, energies.size) - energies)
            # What is left is a geometric series, if the changes shrink steadily.
            rate = np.minimum(change / _resized(earlier, change.size).clip(1e-300), SLOWEST)
            unsettled = change * np.maximum(rate / (1 - rate), 1)
        work = sweeper.steps, sweeper.products
        return Stage(bond, sweeper.mps, energies, discarded, unsettled, *work)

    def _sweeper(self, mps: MixedMps, operator: Operator, count: int, bond: int) -> Sweeper:
        return Sweeper(mps, operator, count, bond, self.rng, NEGLIGIBLE, self.spread)

    def _sweep(
        self, sweeper: Sweeper, davidson: Davidson, stirring: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go to both ends and back. Give the energies, and the weights lost on the ways back."""
        thorough = SEARCHING if sweeper.bond <= SEARCHED_BOND else replace(davidson, iterations=6)
        losses = []
        for in_middle in (None, thorough):
            sweeper.to_end(davidson, stirring, self.deadline)
            # A little is stirred in on the way back too, or the bonds would lose what they gained.
            back = sweeper.to_middle(davidson, stirring / 30, self.deadline, in_middle=in_middle)
            losses += back.losses[:-1]
        size = back.energies.size
        return back.energies, sum((_resized(own, size) for own in losses), np.zeros(size))


def extrapolate(stages: list[Stage], hamiltonian: Hamiltonian) -> list[Eigenpair]:
    """Extrapolate the energies of two or more stages to a discarded weight of zero.

    Returns:
        An eigenpair for each state of the last stage. Its `noise` holds the parts of the error that
        tend to cancel in a gap, and its `overlaps` have a 1 at its place among those states.
    """
    *earlier, before, last = stages
    distances = _distances(before, last.energies, last.discarded)
    energies, drift = last.energies - distances, 2 * distances
    if earlier:
        lower = before.energies - _distances(earlier[-1], before.energies, before.discarded)
        # The earlier result was the less accurate, by about the root of the ratio of the weights.
        drift = (_resized(lower, energies.size) - energies) * np.sqrt(
            _ratio(before, last.discarded)
        )
    shared = np.transpose([SHARED * distances, DRIFT * drift])
    least = LEAST_SLOPE * hamiltonian.frequency * last.discarded + ROUNDING * hamiltonian.norm
    own = np.linalg.norm([OWN * distances, OWN * drift, last.unsettled, least], axis=0)
    return [
        Eigenpair(energies[k], shared[k], own[k], overlaps=place, variational=last.energies[k])
        for k, place in enumerate(np.eye(energies.size))
    ]


def _distances(before: Stage, energies: np.ndarray, discarded: np.ndarray) -> np.ndarray:
    """How far energies lie above the line through them and an earlier stage, at no lost weight."""
    falls, ratios = _resized(before.energies, energies.size) - energies, _ratio(before, discarded)
    return falls.clip(0) * ratios / (1 - ratios)


def _ratio(before: Stage, discarded: np.ndarray) -> np.ndarray:
    """The discarded weights, over those of an earlier stage."""
    earlier = _resized(before.discarded, discarded.size)
    return np.minimum(discarded / earlier.clip(NEGLIGIBLE), SLOWEST)


def _resized(values: np.ndarray, size: int) -> np.ndarray:
    """The first `size` values, with the last repeated if there are too few."""
    return values[np.minimum(np.arange(size), values.size - 1)]
