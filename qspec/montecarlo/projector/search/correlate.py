"""The compiled loop that sums correlation functions over a population.

C_ab(t) is the sum over the walkers of weight × χ_a(now) × χ_b(its ancestor, t earlier). The weight
is all that the walker has gathered since that origin, the population's common factor included. So
C_ab(t) has the mean <ψ χ_a|exp(-(H - shift) t)|R_b> exactly, for some state R_b. The size of the
population changes R_b, and with it the weights of the levels, but never their energies.
"""

from typing import NamedTuple

import numpy as np

from qspec.core.compiling import compiled, inlined, vectorised
from qspec.montecarlo.projector.process import Process
from qspec.montecarlo.projector.search.readings import Tile, TrialFunctions, read
from qspec.montecarlo.projector.walk import NO_JUMP_LIMIT, RESAMPLE_BELOW, advance
from qspec.montecarlo.projector.walkers import Walkers, resample


class Schedule(NamedTuple):
    """The imaginary times at which a population measures correlations between trial states.

    A correlation pairs a walker's configuration at one time, the origin, with that at a later time.

    Attributes:
        step: The length of one time step. The next three attributes count such steps.
        settling: How long the population equilibrates before the first origin.
        origins: How many consecutive steps serve as origins.
        lags: The separations between the two times, ascending from 0.
        edges: Block i has the trial functions from index edges[i] up to edges[i + 1].
        shift: The energy that is subtracted from H, to keep the weights in range.
        is_balanced: Whether walkers start more often where the trial functions are large. The
            measurement then corrects for that bias.
    """

    step: float
    settling: int
    origins: int
    lags: np.ndarray
    edges: np.ndarray
    shift: float
    is_balanced: bool = False


@compiled
def correlate(
    process: Process,
    functions: TrialFunctions,
    walkers: Walkers,
    tile: Tile,
    schedule: Schedule,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int]:
    """Run one population of walkers, and measure the imaginary-time correlations of trial states.

    For trial states a and b of one block, these are <a|exp(-K τ)|b> and <a|K exp(-K τ)|b>, where
    K = H - shift. The walkers sample the square of the guide only roughly, which distorts the ket
    b. That changes the weights of the levels, but not their energies.

    Args:
        process, walkers: The jump rates, and the starting population, which is moved in place.
        functions, tile: The trial states divided by the guide, and working arrays to evaluate them.
        schedule: The times τ, the blocks and the shift.

    Returns:
        The correlations; and the number of jumps made. The correlations have the axes (which of the
        two kinds, τ, entry). The last axis lists the flattened matrix of each block in turn.
    """
    size, count, lags = walkers.totals.size, functions.size, schedule.lags
    depth = min(lags[-1] + 1, schedule.origins)
    history, norms = np.empty((depth, count, size)), np.empty(depth)
    ancestors = np.zeros((depth, size), np.uint32)
    values, slopes, past = np.empty((count, size)), np.empty((count, size)), np.empty((count, size))
    logs, weights, parents = np.zeros(size), np.empty(size), np.empty(size, np.uint32)
    sums = np.zeros((2, lags.size, np.sum(np.diff(schedule.edges) ** 2)))
    made, common = 0, 0.0
    for now in range(-schedule.settling, schedule.origins + lags[-1]):
        if now > -schedule.settling:
            made += advance(process, walkers, logs, schedule.step, rng, NO_JUMP_LIMIT)
            common += schedule.shift * schedule.step
        top, total, squares = logs.max(), 0.0, 0.0
        common += top
        for w in range(size):
            logs[w] -= top
            weights[w] = np.exp(logs[w])
            total, squares = total + weights[w], squares + weights[w] ** 2
        due = np.flatnonzero((lags <= now) & (now - lags < schedule.origins))
        if due.size:
            read(process, functions, walkers, tile, values, slopes)
            if now < schedule.origins:
                norms[now % depth] = common + np.log(total)
                _remember(values, history[now % depth], ancestors[now % depth])
                if schedule.is_balanced:
                    history[now % depth] /= importance(values)
            _weigh(walkers, weights, schedule.shift, values, slopes)
        for lag in due:
            slot = (now - lags[lag]) % depth
            _recall(history[slot], ancestors[slot], past)
            factor = np.exp(common - norms[slot]) / schedule.origins
            _add_products(values, slopes, past, schedule.edges, factor, sums[0, lag], sums[1, lag])
        if total**2 < RESAMPLE_BELOW * size * squares:
            resample(walkers, weights, parents, rng.random())
            for w in range(size):
                logs[w] = np.log(total / size)
                if parents[w] != w:
                    for slot in range(depth):
                        ancestors[slot, w] = ancestors[slot, parents[w]]
    return sums, made


@inlined
def importance(values: np.ndarray) -> np.ndarray:
    """Weight configurations as starts for walkers, by how large the trial states are there.

    Args:
        values: Each trial state divided by the guide, with the axes (state, configuration).

    Returns:
        For each configuration, the mean square of `values`, plus 0.1 so that no weight is 0.
    """
    return np.sum(values**2, axis=0) / len(values) + 0.1


@vectorised
def _remember(values: np.ndarray, history: np.ndarray, ancestors: np.ndarray) -> None:
    for w in range(ancestors.size):
        ancestors[w] = w
    for row in range(len(values)):
        for w in range(ancestors.size):
            history[row, w] = values[row, w]


@vectorised
def _recall(history: np.ndarray, ancestors: np.ndarray, past: np.ndarray) -> None:
    for row in range(len(history)):
        source, target = history[row], past[row]
        for w in range(ancestors.size):
            target[w] = source[ancestors[w]]


@vectorised
def _weigh(
    walkers: Walkers, weights: np.ndarray, shift: float, values: np.ndarray, slopes: np.ndarray
) -> None:
    """Turn the kinetic parts in `slopes` into (H - shift) ψχ / ψ, and weight them and `values`."""
    potentials, totals = walkers.potentials, walkers.totals
    for row in range(len(values)):
        value, slope = values[row], slopes[row]
        for w in range(weights.size):
            slope[w] = weights[w] * (slope[w] + (potentials[w] - totals[w] - shift) * value[w])
            value[w] *= weights[w]


@vectorised
def _add_products(
    values: np.ndarray,
    slopes: np.ndarray,
    past: np.ndarray,
    edges: np.ndarray,
    factor: float,
    value_sums: np.ndarray,
    slope_sums: np.ndarray,
) -> None:
    entry = 0
    for block in range(edges.size - 1):
        for a in range(edges[block], edges[block + 1]):
            for b in range(edges[block], edges[block + 1]):
                value, slope, earlier = values[a], slopes[a], past[b]
                first = second = 0.0
                for w in range(earlier.size):
                    first += value[w] * earlier[w]
                    second += slope[w] * earlier[w]
                value_sums[entry] += factor * first
                slope_sums[entry] += factor * second
                entry += 1
