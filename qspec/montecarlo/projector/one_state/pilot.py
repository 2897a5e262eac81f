"""Short runs that choose the guide, the times of the signal and the size of a population."""

import math
from dataclasses import replace

import numpy as np

from qspec.core import checks, progress
from qspec.core.conditions import Noise, Origin
from qspec.core.signal import Signal
from qspec.core.tally import Tally
from qspec.formats.stored.checkpoints import Settings
from qspec.montecarlo.projector.one_state.guide import guides_for
from qspec.montecarlo.projector.one_state.sampler import Populations
from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.runner.batches import Workers
from qspec.montecarlo.runner.collect import announce
from qspec.montecarlo.runner.run import Run
from qspec.montecarlo.weights import relative_variance
from qspec.problem.problem import Problem
from qspec.trial.rough_levels import rough_levels

FIRST_STEP = 0.6
"""The first time step of the signal, times the fastest frequency of H."""
PER_OCTAVE, FIRST_OCTAVES = 6, 3
DECAYS = 20.0
"""The least last time of the signal, in units of one over the gap above the lowest level."""
ROUGH_DECAYS = 8.0
"""The least last time, in units of one over the gap of a rough level too faint for the pilot."""
NOTICEABLE = 1e-5
"""The least shift of the lowest level that matters, as a share of Σ |coefficients|. It is a fifth
of a default run's error."""
FEWEST_POPULATIONS, POPULATIONS, ROUNDS = 32, 256, 10
MIN_WALKERS, MAX_WALKERS = 16, 4096
RELATIVE_VARIANCE = 0.2
"""The relative variance of one population's estimate that the pilot aims at. Above about this, rare
populations begin to dominate the mean."""
MAX_EFFORT = 2e6
"""The most that one population may cost, in jumps. A run needs hundreds for its covariance."""
ROUND_EFFORT, TRIAL_EFFORT = 4e7, 4e6
TRIALS = 3
SATURATED = 16
"""A measured variance that rests on fewer populations than this is only a lower bound."""


def run_pilot(
    problem: Problem,
    process: SparseProcess,
    cured: list[int],
    settings: Settings,
    run: Run,
    deadline: float,
) -> tuple[Populations, np.ndarray]:
    """Choose by short runs the guide, times and number of walkers for measuring <Φ|exp(-Hτ)|Φ>.

    Args:
        process: The rates at which H makes walkers jump between configurations, with no guide yet.
        cured: The qubits whose X and Y change sign to make H stoquastic.
        settings: The user's choices. Any times or number of walkers given there are kept.
        run: Supplies the seed, the workers and the fit.
        deadline: When to stop, on the clock `time.monotonic`.

    Returns:
        The sampler for the main run; and the ascending energies that were fitted to the short runs,
        which are empty if none was fitted.
    """
    seed, workers = run.checkpoint.seed, run.workers
    guides = guides_for(process, problem, settings.guide, checks.stream(seed, 2))
    hamiltonian = problem.hamiltonian
    times = settings.times
    if times is None:
        times = np.arange(2.0 * PER_OCTAVE + 1)
        times *= FIRST_STEP / (hamiltonian.frequency or 2 * hamiltonian.norm or 1)
        for _ in range(FIRST_OCTAVES):
            times = _double_times(times)
    walkers = settings.walkers or MIN_WALKERS
    samplers = [
        Populations(
            process.with_guide(guide.theta),
            problem.state,
            cured,
            times,
            walkers,
            float(guide.rates.sum()),
            guide.spread,
            flip_rates=guide.rates.tolist(),
        )
        for guide in guides
    ]
    announce(run, samplers[0].seconds, 4 * FEWEST_POPULATIONS)
    sampler = _cheapest(samplers, seed, workers, deadline)
    poles, slowest = np.zeros(0), _slowest_decay(problem)
    for attempt in range(ROUNDS if settings.times is None or not settings.walkers else 0):
        progress.report("Pilot run", attempt / ROUNDS)
        count = int(np.clip(ROUND_EFFORT / sampler.effort, FEWEST_POPULATIONS, POPULATIONS))
        first, *others = workers.tallies(sampler, (seed, 3, attempt), 0, count, deadline)
        tally = sum(others, first)
        if tally.count < count:
            break
        variance, better = relative_variance(tally), sampler
        if settings.times is None and variance < 20 * RELATIVE_VARIANCE:
            poles = run.judge(_signal(problem, sampler, tally)).poles
            seen = poles[1] - poles[0] if poles.size > 1 else math.inf
            if min(seen / DECAYS, slowest / ROUGH_DECAYS) * sampler.times[-1] < 1:
                better = replace(better, times=_double_times(sampler.times))
        if not settings.walkers and variance > RELATIVE_VARIANCE:
            factor = min(2 ** math.ceil(math.log2(variance / RELATIVE_VARIANCE)), 8)
            better = replace(better, walkers=min(sampler.walkers * factor, MAX_WALKERS))
        while better.effort > MAX_EFFORT and better.walkers > sampler.walkers:
            better = replace(better, walkers=better.walkers // 2)
        if better.effort > MAX_EFFORT:
            break
        settled = better.times is sampler.times and better.walkers <= 2 * sampler.walkers
        sampler = better
        if settled:
            break
    progress.report("Pilot run", 1)
    return sampler, poles


def _cheapest(
    samplers: list[Populations], seed: int, workers: Workers, deadline: float
) -> Populations:
    """The sampler that is measured to need least work for the slope of the signal's tail."""
    last = samplers[0].times.max()
    for attempt in range(TRIALS if len(samplers) > 1 and last > 0 else 0):
        # Where every sampler's weights collapse, a shorter run tells them apart.
        times = last / 4**attempt * np.array([0.5, 1])
        costs = [
            _cost(replace(sampler, times=times), (seed, 5, attempt, index), workers, deadline)
            for index, sampler in enumerate(samplers)
        ]
        if np.isnan(costs).any():
            break
        if np.isfinite(costs).any():
            return samplers[int(np.argmin(costs))]
    return samplers[0]


def _cost(sampler: Populations, key: tuple[int, ...], workers: Workers, deadline: float) -> float:
    """Work times the variance of the growth between two times; NaN if the time ran out."""
    sampler = replace(sampler, walkers=MIN_WALKERS)
    count = int(np.clip(TRIAL_EFFORT / sampler.effort, FEWEST_POPULATIONS, POPULATIONS))
    first, *others = workers.tallies(sampler, key, 0, count, deadline)
    tally = sum(others, first)
    if tally.count < count:
        return math.nan
    if relative_variance(tally) > count / SATURATED:
        return math.inf
    growth = np.array([-1, 1]) / tally.moduli
    return float(growth @ tally.scatter @ growth) / count * sampler.effort


def _slowest_decay(problem: Problem) -> float:
    """The least gap of a rough level that could move the lowest by a default run's error."""
    rough = rough_levels(problem)
    gaps, weights = rough.gaps, rough.weights
    felt = gaps * weights > NOTICEABLE * problem.hamiltonian.norm * weights[:1]
    return float(gaps[felt].min(initial=math.inf))


def _double_times(times: np.ndarray) -> np.ndarray:
    """The times, extended to twice the last. Early ones show upper levels, late the lowest."""
    return np.append(times, 2 * times[-PER_OCTAVE:])


def _signal(problem: Problem, sampler: Populations, tally: Tally) -> Signal:
    times = sampler.times
    shift = float(-(tally.units[-1] - tally.units[0]) / times[-1])
    values, covariance = sampler.estimate(tally, shift)
    noise, origin = Noise(tally.count), Origin(problem.fingerprint)
    return Signal("imaginary", times, values, None, covariance, shift, noise=noise, origin=origin)
