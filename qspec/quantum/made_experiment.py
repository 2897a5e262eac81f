"""The times, step and shots that take the states of DMRG to a given error.

The error of a line is about 1 / (T √shots). The shots stay the same and the last time T grows, so
that the cost rises as one over the error: the Heisenberg limit. A good state shows few lines, and
gets short even runs at growing spacings. A rough one shows many, and gets one long even run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qspec.circuits.made_tests import made_trials
from qspec.circuits.pairs import SearchTests
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.trotter import COARSENING, Trotter, in_own_steps, is_fixed
from qspec.quantum.matrix_experiment import (
    ANGLE,
    MOST_EVEN_POINTS,
    ROOM,
    UNSEEN_SPLIT,
    MatrixExperiment,
)
from qspec.trial.low_states import LowStates

SHOTS, FEWEST_SHOTS = 512, 16
"""The usual shots of a late circuit, and the fewest of any. With many more, a trial state's weight
on other levels would outweigh the shot noise."""
DEEP, LOUDEST = 1000, 4.0
"""The Trotter steps beyond which more shots are spent to keep the circuits shallower, and the
largest factor on the shots."""
FIRST_RUN = 6
"""The number of first times, one step apart, which give ESPRIT the lines without any alias."""
LATE, EARLY_SHARE, THINNING = 16, 0.25, 2.0
"""The number of late times, in two even runs; the share of the last time at which they begin; and
the factor by which the spacing of earlier times grows from each to the next."""
MINOR = 0.25
"""The share of the shots for early times and for the coarse step, which tell little."""
SPREAD = 0.42
"""The error of a level, times T √shots, for the usual times up to T and a state of weight 1."""
AIM = 0.8
"""A record is planned for this share of the precision, so that it seldom falls short."""
SHORTEST = 12.0
"""The least last time, times the fastest frequency of H. By then a trial state's weight on other
levels has lost its phase."""
SHIFT, STEP_SHARE = 0.004, 0.4
"""A Trotter step τ moves a level by about SHIFT τ² Σ |coefficient| frequency². What extrapolation
leaves of that is to be STEP_SHARE of the error."""
ROUGH_WEIGHT, ROUGH_SHOTS = 0.3, 1.5
"""For rough DMRG states: the weight of the line that the times are planned for, and the factor on
the usual shots that parts it from its neighbours."""
BELOW, ABOVE = 2.0, 6.0
"""How many spreads of energy a rough DMRG state's weight reaches below and above its energy."""
MOST_ROUGH_POINTS = 1025


@dataclass(frozen=True, kw_only=True)
class MadeExperiment(MatrixExperiment):
    """The Hadamard tests of a search whose trial states DMRG made for the levels.

    Attributes:
        low: The DMRG states, from which the trial states were truncated.
        centre, half_width: The middle of the energies that the times must tell apart, less the
            constant of H; and how far they reach from it.
        precision: The error that the experiment aims at on each level.
        is_shared: Whether circuits get shots by what they tell. If not, they all get the same.
    """

    low: LowStates
    centre: float
    half_width: float
    precision: float
    is_shared: bool

    @property
    def shift(self) -> float:
        return self.centre

    @property
    def reach(self) -> float:
        return self.half_width

    @property
    def allotment(self) -> np.ndarray:
        if not self.is_shared:
            return super().allotment
        is_coarse = np.arange(self.shape[0]) % len(self.evolutions) > 0
        is_minor = is_coarse[:, None] | (self.times < EARLY_SHARE * self.times.max())
        shots = np.where(is_minor, max(int(MINOR * self.shots), FEWEST_SHOTS), self.shots)
        return np.repeat(shots[..., None], self.shape[2], axis=2)

    def blank(self) -> MatrixSignal:
        def described(blank: MatrixSignal) -> MatrixSignal:
            scope = replace(blank.scope, has_spin=False, unsearched=self.trials.untested)
            scope = replace(scope, reach=self.reach) if self.low.is_rough else scope
            return replace(blank, scope=scope, coarse=blank.coarse and described(blank.coarse))

        return described(super().blank())

    def lengthen(self, factor: float) -> "MadeExperiment":
        """A copy with the same step and times, and later times up to `factor` times the last."""
        if self.low.is_rough:
            points = min(math.ceil(factor * self.times.size), MOST_ROUGH_POINTS)
            return replace(self, times=self.times[1] * np.arange(points))
        step, last = self.times[0], round(self.times[-1] / self.times[0])
        multiples = _multiples(math.ceil(factor * last))
        return replace(self, times=np.append(self.times, step * multiples[multiples > last]))

    def shorten(self, factor: float) -> "MadeExperiment":
        """A copy with the same step and more shots, whose times end `factor` times earlier."""
        shots = max(self.shots, int(LOUDEST * SHOTS))
        if self.low.is_rough:
            points = max(math.ceil(self.times.size / factor), LATE)
            return replace(self, times=self.times[:points], shots=shots)
        last = max(math.ceil(self.times[-1] / self.times[0] / factor), LATE // 4)
        return replace(self, times=self.times[0] * _multiples(last), shots=shots)

    def refined(self, factor: float) -> "MadeExperiment":
        """A copy with the same span and a step `factor` times shorter. No data can be kept."""
        assert self.angle
        if self.low.is_rough:
            return replace(self, angle=self.angle / factor)
        step = self.times[0] / factor
        times = step * _multiples(math.ceil(self.times[-1] / step))
        return replace(self, times=times, angle=self.angle / factor)


def made_experiment(
    low: LowStates, grid: Grid, shots: int | None, trotter: Trotter
) -> MadeExperiment:
    """The experiment for DMRG states, with the open times, step and shots set by the precision."""
    hamiltonian, precision = low.frame.symmetries.hamiltonian, low.precision
    frequency = hamiltonian.frequency or hamiltonian.norm or 1.0
    product = SPREAD / (AIM * precision)
    steps = product / math.sqrt(SHOTS) * frequency / _angle(hamiltonian, precision)
    usual = SHOTS * float(np.clip((steps / DEEP) ** 2, 1, LOUDEST))
    planned = max(product / math.sqrt(usual), SHORTEST / frequency)
    energies = np.concatenate([tower.energies for tower in low.towers])
    width = np.ptp(energies[energies <= max(low.top, energies.min())]) + frequency
    safe = in_own_steps(trotter, math.pi / width)
    times = None if grid.is_open_ended and not grid.dt else _even(grid, planned, safe)
    trials = made_trials(low, trotter, planned if times is None else times.max() or planned)
    product /= ROUGH_WEIGHT if low.is_rough else trials.least_weight
    last = max(product / math.sqrt(usual), SHORTEST / frequency)
    lowest, highest = _band(low, trials, frequency)
    error = precision * math.sqrt(usual / max(shots or usual, usual))
    angle = _angle(hamiltonian, error)
    if trials.is_split:
        end = last if times is None else times.max()
        angle = min(angle, math.sqrt(UNSEEN_SPLIT / max(frequency * end, 1)))
    is_shared = times is None and shots is None and not low.is_rough
    if times is None:
        step = min(COARSENING * angle / frequency, safe)
        angle = step * frequency / COARSENING
        if is_fixed(trotter) and trotter.step_size:
            step = trotter.step_size
        times = step * _multiples(math.ceil(last / step))
        if low.is_rough:
            dt = step * max(2 * math.pi / (ROOM * (highest - lowest)) // step, 1)
            times = dt * np.arange(np.clip(math.ceil(last / dt), 4 * LATE, MOST_ROUGH_POINTS))
    # The usual times have Σ t² = LATE × 0.44 T².
    needed = product**2 * LATE * 0.44 / (float(times @ times) or 1.0)
    needed *= ROUGH_SHOTS if low.is_rough else 1
    return MadeExperiment(
        trials=trials,
        trotter=trotter,
        times=times,
        shots=shots or 4 * math.ceil(np.clip(needed, FEWEST_SHOTS, 16 * SHOTS) / 4),
        angle=angle,
        low=low,
        centre=(lowest + highest) / 2,
        half_width=(highest - lowest) / 2,
        precision=precision,
        is_shared=is_shared,
    )


def _band(low: LowStates, trials: SearchTests, frequency: float) -> tuple[float, float]:
    """The energies, less the constant of H, between which the trial states show lines."""
    blocks = [block for sector in trials.sectors for block in sector.assembly.blocks]
    expected = np.concatenate([block.expected for block in blocks]) - trials.hamiltonian.constant
    if not low.is_rough:
        return expected.min() - frequency / 2, expected.max() + frequency / 2
    # The weight that a state has lost lies about half of the fastest frequency higher.
    lost = max(block.discarded for block in trials.made) + 1 - trials.least_weight
    spread, norm = frequency / 2 * math.sqrt(lost), trials.hamiltonian.norm
    highest = expected.max() + max(ABOVE * spread, frequency / 2)
    return max(expected.min() - BELOW * spread, -norm), min(highest, norm)


def _even(grid: Grid, last: float, safe: float) -> np.ndarray:
    """The user's times, or a grid that reaches as far towards the last time as it safely can."""
    if grid.dt:
        return grid.filled(grid.dt, min(max(math.ceil(last / grid.dt), LATE), MOST_EVEN_POINTS) + 1)
    return grid.filled(min(last / max((grid.points or 0) - 1, 1), safe), 0)


def _multiples(last: int) -> np.ndarray:
    """The times of a record, in steps.

    The two late runs have different spacings, so that no alias of a level fits both.
    """
    first = np.arange(1, min(FIRST_RUN, last) + 1)
    count = math.ceil(math.log(max(EARLY_SHARE * last / FIRST_RUN, 1), THINNING))
    early = FIRST_RUN * THINNING ** np.arange(count)
    middle = (1 + EARLY_SHARE) / 2 - (1 - EARLY_SHARE) / LATE
    runs = np.linspace(EARLY_SHARE, middle, LATE // 2), np.linspace(middle, 1, LATE // 2 + 1)
    late = np.ceil(last * np.concatenate(runs) - 1e-9)
    return np.unique(np.concatenate([first, early, late])).astype(np.int64)


def _angle(hamiltonian: Hamiltonian, error: float) -> float:
    """The fine step times the fastest frequency, so that extrapolation leaves little error."""
    if not hamiltonian.frequency:
        return ANGLE
    sizes = np.abs(hamiltonian.coeffs)
    shares = 2 * (hamiltonian.anticommuting @ sizes) / hamiltonian.frequency
    leftover = SHIFT * float(sizes @ shares**2) * COARSENING**2 / 12
    return min((STEP_SHARE * error / leftover) ** (1 / 4), ANGLE)
