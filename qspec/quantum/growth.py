"""What to measure next, when the levels so far are too blurred or not precise enough.

Each kind of experiment has its own way to grow. All of them prefer later times to more shots.
"""

import math
from dataclasses import replace

import numpy as np

from qspec.core.errors import TooLargeError
from qspec.core.grid import Grid
from qspec.core.target import Target, Verdict
from qspec.problem.problem import Problem
from qspec.quantum.dmrg_design import (
    ANGLE,
    MOST_EVEN_POINTS,
    UNSEEN_SPLIT,
    dmrg_experiment,
    lengthen,
    refine_step,
    shorten,
)
from qspec.quantum.experiment import DEFAULT_SHOTS, Engine, Experiment
from qspec.trial.low_states import widen
from qspec.trial.space import TrialSpace

DEFAULT_PRECISION = 1e-3
"""The error at which a search between given states stops, as a share of Σ |coefficients| per
qubit."""
STATE_SECONDS, SEARCH_SECONDS = 30.0, 100.0
"""The forecast time beyond which a record is not lengthened unasked: that of one state, and any
other."""
MAX_CHOSEN_POINTS, MAX_CHOSEN_SHOTS = 2561, 10**9
"""The most times of one state, and the most shots of a circuit, that a run takes unasked."""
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
    """Chooses what a run measures in each round, until its levels are resolved and precise enough.

    This base class serves a run from one state, and a response. A further round either has twice
    as many times at the same spacing, or has more shots.
    """

    def __init__(self, grid: Grid, target: Target, engine: Engine) -> None:
        self.grid, self.target, self.engine = grid, target, engine
        self.is_open = grid.is_open_ended and engine.adaptive

    @property
    def is_judged(self) -> bool:
        """Whether each round's signal must be fitted, because that could lead to another round."""
        return self.is_open or self.target.precision is not None

    def is_affordable(self, experiment: Experiment) -> bool:
        """Whether the engine's forecast time is short enough to run this experiment unasked."""
        is_one_state = isinstance(experiment.trials.question, Problem)
        return self.engine.forecast(experiment) < (
            STATE_SECONDS if is_one_state else SEARCH_SECONDS
        )

    def first(self, experiment: Experiment) -> Experiment:
        """The experiment of the first round, given the planned one."""
        # Close pairs of levels hide in a record of 41 points.
        is_short = self.is_open and experiment.times.size < FIRST_POINTS
        is_cheap = is_short and self.is_affordable(_double_record(experiment))
        return _double_record(experiment) if is_cheap else experiment

    def following(self, experiment: Experiment, verdict: Verdict) -> Experiment | None:
        """The next round's experiment, given the last one and its verdict; or None to stop."""
        excess = _excess(verdict, self.target.precision)
        _require_in_reach(experiment, self.is_open, excess)
        # Doubling a record costs four times the evolution and divides the error by 2.8. Shots that
        # divide it by 2 cost as much.
        is_wanted = self.is_open and (not verdict.resolved or excess > 2)
        has_room = is_wanted and experiment.times.size < MAX_CHOSEN_POINTS
        if has_room and self.is_affordable(longer := _double_record(experiment)):
            return longer
        return self._louder(experiment, excess)

    def _louder(self, experiment: Experiment, excess: float) -> Experiment | None:
        """The experiment with shots for an error `excess` times smaller, or None if disallowed."""
        if not excess or experiment.shots >= MAX_CHOSEN_SHOTS:
            return None
        shots = math.ceil(1.2 * experiment.shots * excess**2 / 100) * 100
        more = replace(experiment, shots=min(shots, MAX_CHOSEN_SHOTS))
        return more if self.engine.adaptive or self.is_affordable(more) else None


class GivenStatesGrowth(Growth):
    """Chooses what to measure in each round of a search between the user's states or bit strings.

    Such states overlap with many levels, which only long times tell apart. The first rounds double
    the number of evenly spaced times. Further rounds add separate groups of evenly spaced times,
    each much later than the one before. If no times can be added, shots may be.
    """

    def first(self, experiment: Experiment) -> Experiment:
        return _in_runs(experiment, FIRST_POINTS, 1) if self.is_open else experiment

    def following(self, experiment: Experiment, verdict: Verdict) -> Experiment | None:
        precision, hamiltonian = self.target.precision, experiment.hamiltonian
        if self.is_open and precision is None and self.target.count is None:
            precision = DEFAULT_PRECISION * (hamiltonian.norm or 1) / hamiltonian.num_qubits
        excess = _excess(verdict, precision)
        if verdict.resolved and not excess:
            return None
        narrow = replace(experiment, trials=experiment.trials.only(verdict.needed))
        longer = self._longer(narrow, verdict, excess) if self.is_open else None
        return longer or (self._louder(narrow, excess) if self.target.precision else None)

    def _longer(self, experiment: Experiment, verdict: Verdict, excess: float) -> Experiment | None:
        times = experiment.times
        runs = 1 + int(np.sum(np.diff(times) > 1.5 * times[1]))
        points = times.size // runs
        if runs == 1 and points < (EVEN_POINTS if verdict.resolved else MOST_EVEN_POINTS):
            choices = [(2 * points - 1, 1)]
        else:
            more = max(int(math.log(excess or 1, LEAP)), 1) if verdict.resolved else 1
            most = min(runs + more, MOST_RUNS if excess else MOST_UNASKED_RUNS)
            choices = [(points, count) for count in range(most, runs, -1)]
        size = sum(block.size for block in experiment.trials.assembly.blocks)
        longer = (_in_runs(experiment, *choice) for choice in choices)
        fitting = (one for one in longer if one.times.size * size**2 < MOST_VALUES)
        return next(filter(self.is_affordable, fitting), None)


class DmrgGrowth(Growth):
    """Chooses the rounds of a search between DMRG states, whose planned times are mostly enough.

    If the fit falls short, the next round has more states, other times, a finer Trotter step or
    more shots.
    """

    planned: float
    unasked = 0
    """The number of rounds spent so far on an accuracy that the user did not ask for."""

    @property
    def is_judged(self) -> bool:
        return True

    def first(self, experiment: Experiment) -> Experiment:
        self.is_open, self.planned = self.grid.is_open_ended and not self.grid.dt, 0.0
        is_free = self.engine.adaptive or self.is_affordable(experiment)
        if not (self.is_open and self.target.max_time and is_free):
            return experiment
        self.planned = experiment.times[-1]
        if _space_of(experiment).is_rough:
            points = max(experiment.times.size // HEAD_START, FIRST_POINTS)
            return replace(experiment, times=experiment.times[:points])
        early = experiment.times[experiment.times <= self.planned / HEAD_START**2]
        start = replace(experiment, times=np.union1d(early, experiment.times[:1]))
        return lengthen(start, max(self.planned / HEAD_START / start.times[-1], HEAD_START))

    def following(self, experiment: Experiment, verdict: Verdict) -> Experiment | None:
        if (rest := self.planned / experiment.times[-1]) > LEAST_STRETCH:
            return lengthen(experiment, min(rest, 2.0))
        if verdict.lacks_states and (wider := self._widen(experiment)):
            return wider
        asked = self.target.precision
        aim = None if self.target.count else asked or TOLERATED * _space_of(experiment).precision
        excess = _excess(verdict, aim)
        if not (asked and excess):
            most = ROUGH_ROUNDS if _space_of(experiment).is_rough and excess else SPARE_ROUNDS
            if (verdict.resolved and not excess) or not (self.unasked < most and self.is_open):
                return None
            self.unasked += 1
        decays, is_lost = verdict.damping * experiment.times[-1], verdict.error is None
        if self.is_open and (decays > 2 * DECAYS or (is_lost and not self.engine.adaptive)):
            better = shorten(experiment, decays / DECAYS if decays else HEAD_START**2)
        elif not self.is_open or decays > DECAYS / 2:
            return self._louder(experiment, excess) if asked else None
        elif aim and excess and verdict.step_error > aim / 2:
            better = refine_step(experiment, (2.5 * verdict.step_error / aim) ** (1 / 4))
        else:
            stretch = np.clip(1.2 * excess or 2, LEAST_STRETCH, MOST_STRETCH if asked else 2)
            better = lengthen(experiment, float(stretch))
            if better.times.size == experiment.times.size:
                return self._louder(experiment, excess)
        return better if self.engine.adaptive or self.is_affordable(better) else None

    def _widen(self, experiment: Experiment) -> Experiment | None:
        """A new experiment that tests all pairs of a sector's states, or more states; or None."""
        if not self.engine.adaptive or (space := widen(_space_of(experiment))) is None:
            return None
        self.planned = 0.0
        wider = dmrg_experiment(space, self.grid, self.target.count, experiment.trotter)
        return wider if self.is_affordable(wider) else None


def growth_for(experiment: Experiment, grid: Grid, target: Target, engine: Engine) -> Growth:
    """Make the object that chooses a run's next experiment, if the last was not precise enough.

    Its rules depend on the trial states of `experiment`: DMRG states, other states of a search, or
    a single state.

    Args:
        grid, target: The times that the user chose, if any, and the wanted precision.
        engine: The engine of the run, which forecasts how long a further round would take.
    """
    if experiment.trials.space:
        return DmrgGrowth(grid, target, engine)
    kind = GivenStatesGrowth if experiment.scope.levels else Growth
    return kind(grid, target, engine)


def _space_of(experiment: Experiment) -> TrialSpace:
    assert experiment.trials.space
    return experiment.trials.space


def _excess(verdict: Verdict, precision: float | None) -> float:
    """The error over the precision, if it is larger; and else 0."""
    return (verdict.error or 0) / precision if precision and verdict.misses(precision) else 0.0


def _require_in_reach(experiment: Experiment, is_open: bool, excess: float) -> None:
    """Refuse a precision that the most shots and points would still miss ten times over."""
    lengthening = max(MAX_CHOSEN_POINTS / experiment.times.size, 1) if is_open else 1
    shots = experiment.shots * excess**2 / lengthening**3
    if shots > 100 * MAX_CHOSEN_SHOTS:
        raise TooLargeError(
            f"That precision would take about {shots:.1g} shots for each circuit, and qspec takes "
            f"at most {MAX_CHOSEN_SHOTS:.0e}. Ask for less."
        )


def _double_record(experiment: Experiment) -> Experiment:
    times = experiment.times
    return replace(experiment, times=times[1] * np.arange(2 * times.size - 1))


def _in_runs(experiment: Experiment, points: int, runs: int) -> Experiment:
    """The experiment with `runs` runs of `points` evenly spaced times, and a step to suit."""
    ends = (points - 1) * LEAP ** np.arange(runs)
    multiples = (ends[:, None] + np.arange(1 - points, 1)).ravel()
    times = experiment.times[1] * multiples
    turns = max(experiment.hamiltonian.frequency * times[-1], 1)
    loudness = max(experiment.shots / DEFAULT_SHOTS, 1)
    angle = min(ANGLE, math.sqrt(UNSEEN_SPLIT / turns)) / loudness ** (1 / 8)
    return replace(experiment, times=times, angle=angle)
