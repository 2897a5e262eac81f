"""The times, step and shots that take a few good states to a given error.

The error of a strong line is about 1 / (T √shots). The shots stay the same and the last time T
grows, so that the cost rises as one over the error: the Heisenberg limit. Most times lie late,
where they tell most. A few early ones count the turns of the phase.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qspec.circuits.made_tests import made_trials
from qspec.core.grid import Grid
from qspec.core.matrix_signal import MatrixSignal
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.trotter import COARSENING, Trotter, in_own_steps, is_fixed
from qspec.quantum.matrix_experiment import ANGLE, MOST_EVEN_POINTS, UNSEEN_SPLIT, MatrixExperiment
from qspec.trial.low_states import LowStates

SHOTS, FEWEST_SHOTS = 512, 16
"""For each late circuit. With many more, the remainder of a state would outweigh the shot noise."""
DEEP, LOUDEST = 1000, 4.0
"""Beyond so many steps, up to so many times the shots are spent to keep the circuits shallower."""
LATE, EARLY_SHARE, THINNING = 16, 0.25, 2.0
"""So many times lie beyond this share of the last. Before it, each is so many times the next."""
MINOR = 0.25
"""The share of the shots for early times and for the coarse step, which tell little."""
SPREAD = 0.42
"""The error of a level, times T √shots, for those times and a state of weight 1."""
AIM = 0.8
"""A record is planned for this share of the precision, so that it seldom falls short."""
SHORTEST = 12.0
"""The last time times the fastest frequency of H. By then the remainder has lost its phase."""
SHIFT, STEP_SHARE = 0.004, 0.4
"""A step τ moves a level by about this factor of τ² Σ |coefficient| frequency². What extrapolation
leaves of that is to be this share of the error."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, kw_only=True)
class MadeExperiment(MatrixExperiment):
    """The tests of states that were made for the levels.

    Attributes:
        centre: The middle of the expected levels, less the constant of H.
        precision: The error that it aims at.
        is_shared: Whether circuits get shots by what they tell. If not, they all get the same.
    """

    centre: float
    precision: float
    is_shared: bool

    @property
    def shift(self) -> float:
        return self.centre

    @property
    def reach(self) -> float:
        expected = [energy for block in self.assembly.blocks for energy in block.expected]
        return (max(expected) - min(expected) + self.hamiltonian.frequency) / 2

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
            return replace(blank, scope=scope, coarse=blank.coarse and described(blank.coarse))

        return described(super().blank())

    def lengthened(self, factor: float) -> "MadeExperiment":
        """With the same step and all of these times, and later ones."""
        step, last = self.times[0], round(self.times[-1] / self.times[0])
        multiples = _multiples(math.ceil(factor * last))
        return replace(self, times=np.append(self.times, step * multiples[multiples > last]))

    def shortened(self, factor: float) -> "MadeExperiment":
        """With the same step, and more shots at earlier times."""
        last = max(math.ceil(self.times[-1] / self.times[0] / factor), LATE // 4)
        shots = max(self.shots, int(LOUDEST * SHOTS))
        return replace(self, times=self.times[0] * _multiples(last), shots=shots)

    def refined(self, factor: float) -> "MadeExperiment":
        """As long, with a step that is shorter by this factor. None of the data can be kept."""
        assert self.angle
        step = self.times[0] / factor
        times = step * _multiples(math.ceil(self.times[-1] / step))
        return replace(self, times=times, angle=self.angle / factor)


def made_experiment(
    low: LowStates, grid: Grid, shots: int | None, trotter: Trotter
) -> MadeExperiment:
    """Fill in what the user left open."""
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
    product /= trials.least_weight
    last = max(product / math.sqrt(usual), SHORTEST / frequency)
    error = precision * math.sqrt(usual / max(shots or usual, usual))
    angle = _angle(hamiltonian, error)
    if trials.is_split:
        end = last if times is None else times.max()
        angle = min(angle, math.sqrt(UNSEEN_SPLIT / max(frequency * end, 1)))
    is_shared = times is None and shots is None
    if times is None:
        step = min(COARSENING * angle / frequency, safe)
        angle = step * frequency / COARSENING
        if is_fixed(trotter) and trotter.step_size:
            step = trotter.step_size
        times = step * _multiples(math.ceil(last / step))
    # The usual times have Σ t² = LATE × 0.44 T².
    needed = product**2 * LATE * 0.44 / (float(times @ times) or 1.0)
    expected = [
        e for one in trials.sectors for block in one.assembly.blocks for e in block.expected
    ]
    return MadeExperiment(
        trials=trials,
        trotter=trotter,
        times=times,
        shots=shots or 4 * math.ceil(np.clip(needed, FEWEST_SHOTS, 16 * SHOTS) / 4),
        angle=angle,
        centre=(min(expected) + max(expected)) / 2 - hamiltonian.constant,
        precision=precision,
        is_shared=is_shared,
    )


def _even(grid: Grid, last: float, safe: float) -> np.ndarray:
    """The user's times, or a grid that reaches as far towards the last time as it safely can."""
    if grid.dt:
        return grid.filled(grid.dt, min(max(math.ceil(last / grid.dt), LATE), MOST_EVEN_POINTS) + 1)
    return grid.filled(min(last / max((grid.points or 0) - 1, 1), safe), 0)


def _multiples(last: int) -> np.ndarray:
    """The times of a record, in steps. No grid holds the late ones, so no level has an alias."""
    late = last * (EARLY_SHARE + (1 - EARLY_SHARE) * uneven_places(LATE))
    early = THINNING ** np.arange(math.ceil(math.log(max(EARLY_SHARE * last, 1.5), THINNING)))
    return np.unique(np.ceil(np.concatenate([early, late]) - 1e-9)).astype(np.int64)


def uneven_places(count: int) -> np.ndarray:
    """So many ascending numbers from 0 up to 1, spread evenly but on no grid."""
    return np.append((np.arange(count - 1) + np.arange(1, count) * _GOLDEN % 1) / (count - 0.5), 1)


def _angle(hamiltonian: Hamiltonian, error: float) -> float:
    """The fine step times the fastest frequency, so that extrapolation leaves little error."""
    if not hamiltonian.frequency:
        return ANGLE
    sizes = np.abs(hamiltonian.coeffs)
    shares = 2 * (hamiltonian.anticommuting @ sizes) / hamiltonian.frequency
    leftover = SHIFT * float(sizes @ shares**2) * COARSENING**2 / 12
    return min((STEP_SHARE * error / leftover) ** (1 / 4), ANGLE)
