"""The imaginary-time signal of a stoquastic Hamiltonian, by populations or by paths."""

import math
import time
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from qspec.core import checks
from qspec.core.conditions import SecondLevel
from qspec.core.grid import Grid
from qspec.core.signal import Signal
from qspec.core.tally import groups_for
from qspec.formats.stored.checkpoints import Choices, Settings
from qspec.montecarlo.methods import Paths, Population
from qspec.montecarlo.paths.job import formula_for, paths_job, short_times
from qspec.montecarlo.paths.sampler import Propagators
from qspec.montecarlo.projector.one_state.job import population_job
from qspec.montecarlo.projector.one_state.pilot import run_pilot
from qspec.montecarlo.projector.search.second_level import second_level
from qspec.montecarlo.projector.sparse_guide import SparseProcess, sparse_process
from qspec.montecarlo.runner.collect import Job, collect_signal
from qspec.montecarlo.runner.run import Run, Runner
from qspec.problem.problem import Problem
from qspec.problem.signs import Stoquastic, stoquastic_form
from qspec.problem.trotter import as_trotter

POINTS, MAX_POINTS = 41, 2000
PILOT_SHARE = 1 / 3
"""The share of `max_time` that the pilot run may take. There is no limit with a checkpoint, because
later runs keep what the pilot chose."""


def measure_decay(
    problem: Problem, method: Population | Paths, grid: Grid, runner: Runner
) -> Signal:
    """Estimate the signal <Φ|exp(-(H - shift) t)|Φ> at the times of `grid`, by Monte Carlo.

    A pilot run chooses any settings that were left open. The signal records its energy shift.
    """
    settings = _settings(problem, method, grid)
    problem.hamiltonian.require_resolvable(runner.target.precision)
    form = stoquastic_form(problem.hamiltonian)
    propagators = None
    if isinstance(method, Paths):
        propagators = Propagators(problem.hamiltonian, as_trotter(settings.trotter))
    with runner.start_run(settings, problem) as run:
        if isinstance(method, Paths) and propagators and settings.times is not None:
            return collect_signal(
                paths_job(problem, form, method, propagators, settings.times), run
            )
        process = sparse_process(form)
        if run.checkpoint.choices is None:
            run.checkpoint.choices = _choose(problem, form, process, settings, propagators, run)
        choices = run.checkpoint.choices
        if choices.theta is not None:
            process = process.with_guide(choices.theta)
        if isinstance(method, Population):
            job = population_job(problem, form, method, process, choices)
        else:
            assert propagators is not None
            job = paths_job(problem, form, method, propagators, choices.times)
        if choices.seeks_second_level:
            rng = checks.stream(run.checkpoint.seed, 4)
            pending = run.workers.local.submit(second_level, form, process, problem.state, rng)
            job = _with_second_level(job, pending)
        return collect_signal(job, run)


def _settings(problem: Problem, method: Population | Paths, grid: Grid) -> Settings:
    times = grid.filled(grid.dt, POINTS) if grid.dt else grid.times
    points = grid.points if times is None else None
    checks.whole(
        "The number of points", (points or 1) if times is None else times.size, 1, MAX_POINTS
    )
    groups = groups_for(method.estimator)
    shared = Settings(problem.fingerprint, "", groups, times, points, guide=method.guide)
    if isinstance(method, Paths):
        return replace(shared, method="paths", trotter=formula_for(method, problem.hamiltonian))
    return replace(shared, method="population", walkers=method.walkers, trotter=as_trotter(None))


def _choose(
    problem: Problem,
    form: Stoquastic,
    process: SparseProcess,
    settings: Settings,
    propagators: Propagators | None,
    run: Run,
) -> Choices:
    """Choose what the settings leave open, by a pilot run of populations."""
    allowed = math.inf
    if run.target.max_time and run.checkpoint.path is None:
        allowed = PILOT_SHARE * run.target.max_time
    pilot, poles = run_pilot(
        problem, process, form.cured, settings, run, run.target.started + allowed
    )
    times = pilot.times
    if propagators:
        times = short_times(times[-1], poles, propagators, settings.points or POINTS)
    elif settings.points:
        times = np.linspace(0, times[-1] / 2, settings.points)
    has_time = time.monotonic() < run.target.started + 2 * allowed
    return Choices(
        times,
        pilot.process.theta,
        pilot.walkers,
        pilot.rate,
        pilot.spread,
        tuple(pilot.flip_rates),
        seeks_second_level=bool(pilot.process.theta.any()) and has_time,
    )


def _with_second_level(job: Job, pending: Future[SecondLevel | None]) -> Job:
    """The job, with a rough second level in each signal's prior. It is sought as batches run."""

    def marked(signal: Signal) -> Signal:
        prior = replace(signal.prior, second_level=pending.result())
        return replace(signal, prior=prior, coarse=signal.coarse and marked(signal.coarse))

    return replace(job, signal=lambda tally: marked(job.signal(tally)))
