"""What to measure next, when the levels so far are too blurred or not precise enough.

Each kind of experiment has its own way to grow. All of them prefer later times to more shots.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qspec.core.errors import TooLargeError
from qspec.core.grid import Grid
from qspec.core.target import Target, Verdict
from qspec.problem.trotter import is_fixed
from qspec.quantum.experiment import DEFAULT_SHOTS, Engine, Experiment, Tests
from qspec.quantum.made_experiment import MadeExperiment, made_experiment
from qspec.quantum.matrix_experiment import (
    ANGLE,
    DEFAULT_PRECISION,
    MOST_EVEN_POINTS,
    UNSEEN_SPLIT,
    MatrixExperiment,
)
from qspec.quantum.simulators.branches import BranchEngine

MAX_CHOSEN_POINTS = 2561
MAX_CHOSEN_SHOTS = 10**9
FIRST_POINTS, EVEN_POINTS = 65, 257
"""The number of times in a matrix signal's first round, and the number to which they double for
precision. They double further to resolve levels."""
LEAP, MOST_RUNS, MOST_UNASKED_RUNS = 3, 12, 3
"""The factor by which each run of evenly spaced times ends later than the last, small enough that a
level's phase is still known there; and the most runs, with and without an error to lower."""
MOST_VALUES = 1.2e7
"""The limit on times × (trial states)², which keeps a matrix signal under 1 GB."""
TOLERATED = 1.5
"""The factor by which an error may exceed a precision that the user did not ask for."""
LEAST_STRETCH, MOST_STRETCH = 1.3, 4.0
"""The least and greatest factors by which a round may lengthen the record of DMRG states."""
SPARE_ROUNDS, ROUGH_ROUNDS = 1, 2
"""The most extra rounds that the user did not ask for: usually, and for rough DMRG states that miss
the default precision."""
DECAYS = 1.5
"""Under noise, a record is best ended where the signal has decayed by this exponent."""
HEAD_START = 8
"""Under a time limit, the first record of DMRG states is this many times shorter, then doubles."""


class Growth:
    """Chooses each round of a run. This base class, for one state, doubles an even time grid."""

    def __init__(self, grid: Grid, target: Target, engine: Engine) -> None:
        self.grid, self.target, self.engine = grid, target, engine
        self.is_open = grid.is_open_ended and engine.adaptive

    @property
    def is_judged(self) -> bool:
        """Whether a verdict could lead to another round."""
        return self.is_open or self.target.precision is not None

    def first(self, experiment: Any) -> Tests:
        """The experiment of the first round, given the planned one."""
        if isinstance(self.engine, BranchEngine) and self.grid.dt is None and self.is_open:
            experiment = _in_whole_steps(experiment)
        # Close pairs of levels hide in a record of 41 points.
        is_cheap = self.is_open and self.engine.affordable(_double_record(experiment))
        return _double_record(experiment) if is_cheap else experiment

    def following(self, experiment: Any, verdict: Verdict) -> Tests | None:
        """The experiment of the next round, or None if the run is to end."""
        excess = _excess(verdict, self.target.precision)
        _require_in_reach(experiment, self.is_open, excess)
        # Doubling a record costs four times the evolution and divides the error by 2.8. Shots that
        # divide it by 2 cost as much.
        is_wanted = self.is_open and (not verdict.resolved or excess > 2)
        has_room = is_wanted and experiment.times.size < MAX_CHOSEN_POINTS
        if has_room and self.engine.affordable(longer := _double_record(experiment)):
            return longer
        return self._louder(experiment, excess)

    def _louder(self, experiment: Tests, excess: float) -> Tests | None:
        """The experiment with shots for an error `excess` times smaller, or None if disallowed."""
        if not excess or experiment.shots >= MAX_CHOSEN_SHOTS:
            return None
        shots = math.ceil(1.2 * experiment.shots * excess**2 / 100) * 100
        more = replace(experiment, shots=min(shots, MAX_CHOSEN_SHOTS))
        return more if self.engine.adaptive or self.engine.affordable(more) else None


class MatrixGrowth(Growth):
    """Chooses rounds for trial states that hold many levels: times double, then gain later runs."""

    def first(self, experiment: MatrixExperiment) -> Tests:
        return _in_runs(experiment, FIRST_POINTS, 1) if self.is_open else experiment

    def following(self, experiment: MatrixExperiment, verdict: Verdict) -> Tests | None:
        precision, hamiltonian = self.target.precision, experiment.hamiltonian
        if self.is_open and precision is None and self.target.count is None:
            precision = DEFAULT_PRECISION * (hamiltonian.norm or 1) / hamiltonian.num_qubits
        excess = _excess(verdict, precision)
        if verdict.resolved and not excess:
            return None
        narrow = replace(experiment, trials=experiment.trials.only(verdict.needed))
        longer = self._longer(narrow, verdict, excess) if self.is_open else None
        return longer or (self._louder(narrow, excess) if self.target.precision else None)

    def _longer(
        self, experiment: MatrixExperiment, verdict: Verdict, excess: float
    ) -> Tests | None:
        times = experiment.times
        runs = 1 + int(np.sum(np.diff(times) > 1.5 * times[1]))
        points = times.size // runs
        if runs == 1 and points < (EVEN_POINTS if verdict.resolved else MOST_EVEN_POINTS):
            choices = [(2 * points - 1, 1)]
        else:
            more = max(int(math.log(excess or 1, LEAP)), 1) if verdict.resolved else 1
            most = min(runs + more, MOST_RUNS if excess else MOST_UNASKED_RUNS)
            choices = [(points, count) for count in range(most, runs, -1)]
        size = sum(block.size for block in experiment.assembly.blocks)
        longer = (_in_runs(experiment, *choice) for choice in choices)
        fitting = (one for one in longer if one.times.size * size**2 < MOST_VALUES)
        return next(filter(self.engine.affordable, fitting), None)


class MadeGrowth(Growth):
    """Chooses rounds for DMRG trial states, whose planned times are mostly enough."""

    planned: float
    unasked = 0
    """The number of rounds spent so far on an accuracy that the user did not ask for."""

    @property
    def is_judged(self) -> bool:
        return True

    def first(self, experiment: MadeExperiment) -> Tests:
        self.is_open, self.planned = self.grid.is_open_ended and not self.grid.dt, 0.0
        is_free = self.engine.adaptive or self.engine.affordable(experiment)
        if not (self.is_open and self.target.max_time and is_free):
            return experiment
        self.planned = experiment.times[-1]
        if experiment.low.is_rough:
            points = max(experiment.times.size // HEAD_START, FIRST_POINTS)
            return replace(experiment, times=experiment.times[:points])
        early = experiment.times[experiment.times <= self.planned / HEAD_START**2]
        start = replace(experiment, times=np.union1d(early, experiment.times[:1]))
        return start.lengthen(max(self.planned / HEAD_START / start.times[-1], HEAD_START))

    def following(self, experiment: MadeExperiment, verdict: Verdict) -> Tests | None:
        if (rest := self.planned / experiment.times[-1]) > LEAST_STRETCH:
            return experiment.lengthen(min(rest, 2.0))
        if verdict.lacks_states and (wider := self._widen(experiment)):
            return wider
        asked = self.target.precision
        aim = None if self.target.count else asked or TOLERATED * experiment.precision
        excess = _excess(verdict, aim)
        if not (asked and excess):
            most = ROUGH_ROUNDS if experiment.low.is_rough and excess else SPARE_ROUNDS
            if (verdict.resolved and not excess) or not (self.unasked < most and self.is_open):
                return None
            self.unasked += 1
        decays, is_lost = verdict.damping * experiment.times[-1], verdict.error is None
        if self.is_open and (decays > 2 * DECAYS or (is_lost and not self.engine.adaptive)):
            better = experiment.shorten(decays / DECAYS if decays else HEAD_START**2)
        elif not self.is_open or decays > DECAYS / 2:
            return self._louder(experiment, excess) if asked else None
        elif aim and excess and verdict.step_error > aim / 2:
            better = experiment.refined((2.5 * verdict.step_error / aim) ** (1 / 4))
        else:
            stretch = np.clip(1.2 * excess or 2, LEAST_STRETCH, MOST_STRETCH if asked else 2)
            better = experiment.lengthen(float(stretch))
            if better.times.size == experiment.times.size:
                return self._louder(experiment, excess)
        return better if self.engine.adaptive or self.engine.affordable(better) else None

    def _widen(self, experiment: MadeExperiment) -> Tests | None:
        """A new experiment that tests all pairs of a sector's states, or more states; or None."""
        if not self.engine.adaptive or (low := experiment.low.widen()) is None:
            return None
        self.planned = 0.0
        wider = made_experiment(low, self.grid, self.target.count, experiment.trotter)
        return wider if self.engine.affordable(wider) else None


def growth_for(experiment: Tests, grid: Grid, target: Target, engine: Engine) -> Growth:
    """The `Growth` that chooses the rounds for this kind of experiment."""
    if isinstance(experiment, MadeExperiment):
        return MadeGrowth(grid, target, engine)
    kind = MatrixGrowth if isinstance(experiment, MatrixExperiment) else Growth
    return kind(grid, target, engine)


def _excess(verdict: Verdict, precision: float | None) -> float:
    """The error over the precision, if it is larger; and else 0."""
    return (verdict.error or 0) / precision if precision and verdict.misses(precision) else 0.0


def _require_in_reach(experiment: Tests, is_open: bool, excess: float) -> None:
    """Refuse a precision that the most shots and points would still miss ten times over."""
    lengthening = max(MAX_CHOSEN_POINTS / experiment.times.size, 1) if is_open else 1
    shots = experiment.shots * excess**2 / lengthening**3
    if shots > 100 * MAX_CHOSEN_SHOTS:
        raise TooLargeError(
            f"That precision would take about {shots:.1g} shots for each circuit, and qspec takes "
            f"at most {MAX_CHOSEN_SHOTS:.0e}. Ask for less."
        )


def _in_whole_steps(experiment: Experiment) -> Experiment:
    """The experiment over the same span, with dt a multiple of the longest step allowed."""
    step, times = experiment.longest_step, experiment.times
    if is_fixed(experiment.trotter) or times[1] < step:
        return experiment
    dt = step * (times[1] // step)
    return replace(experiment, times=dt * np.arange(math.ceil(times[-1] / dt) + 1))


def _double_record(experiment: Experiment) -> Experiment:
    times = experiment.times
    return replace(experiment, times=times[1] * np.arange(2 * times.size - 1))


def _in_runs(experiment: MatrixExperiment, points: int, runs: int) -> MatrixExperiment:
    """The experiment with `runs` runs of `points` evenly spaced times, and a step to suit."""
    ends = (points - 1) * LEAP ** np.arange(runs)
    multiples = (ends[:, None] + np.arange(1 - points, 1)).ravel()
    times = experiment.times[1] * multiples
    turns = max(experiment.hamiltonian.frequency * times[-1], 1)
    loudness = max(experiment.shots / DEFAULT_SHOTS, 1)
    angle = min(ANGLE, math.sqrt(UNSEEN_SPLIT / turns)) / loudness ** (1 / 8)
    return replace(experiment, times=times, angle=angle)
