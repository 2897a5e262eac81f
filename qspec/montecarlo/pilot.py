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

FIRST_STEP = 0.6
"""The first dt, times the fastest frequency of H."""
PER_OCTAVE, FIRST_OCTAVES = 6, 3
DECAYS = 20.0
"""The least length of the record, in units of one over the gap above the lowest level."""
POPULATIONS, ROUNDS = 256, 10
MIN_WALKERS, MAX_WALKERS = 16, 4096
RELATIVE_VARIANCE = 0.2
"""Of one population's estimate. Above about this, rare populations begin to dominate the mean."""
MAX_EFFORT = 2e6
"""Of one population. A run needs hundreds of them for its covariance."""
ROUND_EFFORT = 4e7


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
) -> tuple[Populations, np.ndarray]:
    """The sampler for the main run, and the poles seen. The pilot's samples are not used again."""
    guide = guide_for(jumps, problem.state, wishes.guide, checks.stream(seed, 2))
    hamiltonian = problem.hamiltonian
    times = wishes.times
    if times is None:
        times = np.arange(2.0 * PER_OCTAVE + 1)
        times *= FIRST_STEP / (hamiltonian.frequency or 2 * hamiltonian.norm or 1)
        for _ in range(FIRST_OCTAVES):
            times = _doubled(times)
    walkers = wishes.walkers or MIN_WALKERS
    sampler = Populations(
        jumps.guided(guide.theta), problem.state, cured, times, walkers, guide.rate, guide.spread
    )
    poles = np.zeros(0)
    for attempt in range(ROUNDS if wishes.times is None or not wishes.walkers else 0):
        progress.report("Pilot run", attempt / ROUNDS)
        count = int(np.clip(ROUND_EFFORT / sampler.effort, 32, POPULATIONS))
        first, *others = workers.tallies(sampler, (seed, 3, attempt), 0, count, deadline)
        tally = sum(others, first)
        if tally.count < count:
            break
        variance, better = relative_variance(tally), sampler
        if wishes.times is None and variance < 20 * RELATIVE_VARIANCE:
            poles = _poles(sampler.times, tally)
            if poles.size > 1 and (poles[1] - poles[0]) * sampler.times[-1] < DECAYS:
                better = replace(better, times=_doubled(sampler.times))
        if not wishes.walkers and variance > RELATIVE_VARIANCE:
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


def relative_variance(tally: Tally) -> float:
    """The largest variance of one estimate, relative to the square of its mean modulus."""
    scatter = np.diag(tally.scatter) if tally.scatter.ndim == 2 else tally.scatter
    seen = tally.moduli > 1e-150
    variances = scatter[seen] / tally.moduli[seen] ** 2 / tally.count
    return float(variances.max(initial=0)) if seen.all() else float(tally.count)


def _doubled(times: np.ndarray) -> np.ndarray:
    """Twice the record. Early points show the upper levels, and a long tail pins the lowest."""
    return np.append(times, 2 * times[-PER_OCTAVE:])


def _poles(times: np.ndarray, tally: Tally) -> np.ndarray:
    shift = float(-(tally.units[-1] - tally.units[0]) / times[-1])
    values, covariance = tally.rescaled(-shift * times).estimate()
    record = {"replicas": tally.count}
    return fit_levels(
        Signal("imaginary", times, values, None, covariance, shift, record=record)
    ).poles
