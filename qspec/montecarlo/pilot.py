"""Short runs that choose the guide, the length of the record and the size of a population."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qspec import checks, progress
from qspec.montecarlo.batches import Workers
from qspec.montecarlo.guide import guide_for
from qspec.montecarlo.jumps import Jumps
from qspec.montecarlo.population import Populations
from qspec.montecarlo.tally import Tally
from qspec.problem.problem import Problem
from qspec.signal import Signal
from qspec.spectral.estimate import fit_levels

POINTS = 41
DECAYS = 8.0
"""The length of the record, in units of one over the gap above the lowest level."""
POPULATIONS, ROUNDS = 192, 8
MIN_WALKERS, MAX_WALKERS = 16, 4096
RELATIVE_VARIANCE = 0.15
"""Of one population's estimate. Above about this, rare populations begin to dominate the mean."""
MAX_EFFORT = 1.5e8


@dataclass(frozen=True)
class Wishes:
    """What the user fixed; None where the pilot is to choose."""

    times: np.ndarray | None
    points: int | None
    walkers: int | None
    guide: bool


def piloted(
    problem: Problem,
    jumps: Jumps,
    cured: list[int],
    wishes: Wishes,
    seed: int,
    workers: Workers,
    deadline: float,
) -> Populations:
    """The sampler for the main run. The pilot's own samples are not used there."""
    guide = guide_for(jumps, problem.state, wishes.guide, checks.stream(seed, 2))
    hamiltonian = problem.hamiltonian
    times = wishes.times
    if times is None:
        times = np.linspace(0, DECAYS / (hamiltonian.frequency or hamiltonian.norm or 1), POINTS)
    walkers = wishes.walkers or MIN_WALKERS
    sampler = Populations(
        jumps.guided(guide.theta), problem.state, cured, times, walkers, guide.rate, guide.spread
    )
    for attempt in range(ROUNDS if wishes.times is None or not wishes.walkers else 0):
        progress.report("Pilot run", attempt / ROUNDS)
        count = int(np.clip(MAX_EFFORT / 3 / sampler.effort, 32, POPULATIONS))
        first, *others = workers.tallies(sampler, (seed, 3, attempt), 0, count, deadline)
        tally = sum(others, first)
        if tally.count < count:
            break
        better = _improved(sampler, tally, wishes)
        if better.effort * 32 > MAX_EFFORT:
            break
        settled = better.walkers <= 4 * sampler.walkers and better.times[-1] <= 1.3 * times[-1]
        sampler, times = better, better.times
        if settled:
            break
    progress.report("Pilot run", 1)
    if wishes.times is None and wishes.points:
        sampler = replace(sampler, times=np.linspace(0, times[-1], wishes.points))
    return sampler


def relative_variance(tally: Tally) -> float:
    """The largest variance of one estimate, relative to the square of its mean modulus."""
    scatter = np.diag(tally.scatter) if tally.scatter.ndim == 2 else tally.scatter
    seen = tally.moduli > 1e-150
    variances = scatter[seen] / tally.moduli[seen] ** 2 / tally.count
    return float(variances.max(initial=0)) if seen.all() else float(tally.count)


def _improved(sampler: Populations, tally: Tally, wishes: Wishes) -> Populations:
    variance, stretch = relative_variance(tally), 1.0
    if wishes.times is None and variance < 10 * RELATIVE_VARIANCE:
        times = sampler.times
        shift = float(-(tally.units[-1] - tally.units[0]) / times[-1])
        values, covariance = tally.rescaled(-shift * times).estimate()
        record = {"replicas": tally.count}
        poles = fit_levels(
            Signal("imaginary", times, values, None, covariance, record=record)
        ).poles
        if poles.size > 1:
            wanted = DECAYS / ((poles[1] - poles[0]) * times[-1] + 1e-9)
            # Whole powers of one ratio keep the choice the same in any unit of energy.
            stretch = 2 ** (round(4 * math.log2(np.clip(wanted, 0.7, 3))) / 4)
    walkers = sampler.walkers
    if not wishes.walkers and variance > RELATIVE_VARIANCE:
        factor = 2 ** math.ceil(math.log2(variance / RELATIVE_VARIANCE))
        walkers = min(walkers * min(factor, 8), MAX_WALKERS)
    return replace(sampler, times=stretch * sampler.times, walkers=walkers)
