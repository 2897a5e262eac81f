"""Weakening a guide that is far too small on some configurations, where walkers get huge weights.

The variational energy hardly cares if ψ is far too small on rare configurations. But walkers then
almost never go there, and one that does gains a huge weight. The signal comes to rest on events too
rare to be sampled, and is wrong with small error bars. A weaker guide only costs time.
"""

import numpy as np
from scipy.special import logsumexp

from qspec.montecarlo.projector.sparse_guide import SparseProcess
from qspec.montecarlo.projector.walk import configurations, explore, local_energies, place_walkers
from qspec.montecarlo.projector.walkers import Walkers
from qspec.problem.problem import Problem
from qspec.trial.rough_levels import rough_sectors

STRENGTHS = 0.9 ** np.arange(12)
"""The factors on the guide's tuned θ that are tried, from the strongest down."""
STRAYING = 2
"""The mean number of jumps by which the search for traps leaves each walker."""
TRAP = 0.5
"""How far straying may lower the local energy, as a share of the fastest frequency of H. Where the
diagonal of H rises by that frequency, the weights then have moments up to the third."""
THIRD_MOMENT = 2.0
"""The limit on the third moment of (ground state / guide), scaled to a mean of 1. It is that of a
fairly even distribution."""


def weaken_guide(
    process: SparseProcess, walkers: Walkers, problem: Problem, rng: np.random.Generator
) -> np.ndarray:
    """Flatten a tuned guide ψ to a power ψ^p, with p ≤ 1, so that no walker gains a huge weight.

    Huge weights arise where ψ is far smaller than the ground state. Such places are sought a few
    jumps away from `walkers`, and by comparing ψ with a rough ground state from DMRG.

    Args:
        process: Holds the tuned guide, whose log is linear in its parameters θ.
        walkers: The walkers on which the guide was tuned.

    Returns:
        The new parameters p θ.
    """
    beside = _strongest(_depths(process, walkers, rng), TRAP * problem.hamiltonian.frequency)
    afar = _strongest(_third_moments(process, problem), THIRD_MOMENT)
    return min(beside, afar) * process.theta


def _strongest(faults: np.ndarray, limit: float) -> float:
    """The largest of `STRENGTHS` whose fault is within the limit, or twice the least fault.

    The limit yields because a guide is not to blame for what no strength of it can mend.
    """
    return float(STRENGTHS[np.argmax(faults <= max(limit, 2 * faults.min()))])


def _depths(process: SparseProcess, walkers: Walkers, rng: np.random.Generator) -> np.ndarray:
    """For each strength of the guide, the most that a few unguided jumps lower the local energy."""
    free, starts = process.with_guide(np.zeros_like(process.theta)), configurations(walkers)
    rate = place_walkers(free, starts).totals.mean()
    beside = configurations(explore(free, starts, STRAYING / rate if rate else 0.0, rng))
    depths = []
    for strength in STRENGTHS:
        trial = process.with_guide(strength * process.theta)
        here, there = (local_energies(place_walkers(trial, x)) for x in (starts, beside))
        # A walker that only comes down to the others' local energy has found no trap.
        depths.append(np.max(np.minimum(here, np.median(here)) - there))
    return np.array(depths)


def _third_moments(process: SparseProcess, problem: Problem) -> np.ndarray:
    """For each strength of ψ, the third moment of u / ψ over ψ u, for the rough ground state u.

    It shows wells that lie too far off for straying walkers to find. Without DMRG it is 1.
    """
    if not (sectors := rough_sectors(problem)):
        return np.ones(STRENGTHS.size)
    lowest = sectors[0]
    is_held = lowest.ground != 0
    walkers = place_walkers(process, np.ascontiguousarray(lowest.configurations[is_held]))
    guides = np.outer(STRENGTHS, (1.0 - 2.0 * walkers.negative) @ process.theta)
    rough, counts = np.log(np.abs(lowest.ground[is_held])), 1 / lowest.chances[is_held]

    def log_sum(power: int) -> np.ndarray:
        return logsumexp(guides + rough + power * (rough - guides), axis=1, b=counts)

    return np.exp(np.minimum(log_sum(3) + 2 * log_sum(0) - 3 * log_sum(1), 700))
