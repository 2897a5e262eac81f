"""The compiled loop that evolves populations, and reads them at each time of a signal."""

import numpy as np

from qspec.core.compiling import compiled, lean
from qspec.montecarlo.projector.sparse_guide import SparseProcess, log_amplitude
from qspec.montecarlo.projector.walk import NO_JUMP_LIMIT, advance, place
from qspec.montecarlo.projector.walkers import Walkers, resample

RESAMPLE_BELOW = 0.8
"""Walkers are resampled when their effective number is under this share of their number."""


@compiled
def evolve(
    process: SparseProcess,
    walkers: Walkers,
    starts: np.ndarray,
    amplitudes: np.ndarray,
    spans: np.ndarray,
    pieces: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Evolve independent populations of walkers from a state Φ, and record them at several times.

    Args:
        process: The walkers' jump rates, under a guide ψ.
        walkers: Scratch arrays, whose size is that of one population.
        starts: A row of bits for each walker, drawn from |Φ|², one population after another.
        amplitudes: log |Φ| at each row of `starts`.
        spans: The imaginary time to evolve before each recording, counted from the one before.
        pieces: For each of `spans`, how many times the walkers may be resampled during it.

    Returns:
        The walkers' bits, with the axes (time, walker, qubit).
        Their log(weight / ψ), with the axes (time, walker).
        The row of `starts` that each walker descends from, with the axes (time, walker).
        The total number of jumps.
    """
    (count, n), size = starts.shape, walkers.totals.size
    ends = np.empty((spans.size, count, n), np.uint8)
    weights, origins = np.empty((spans.size, count)), np.empty((spans.size, count), np.uint32)
    logs, shares = np.empty(size), np.empty(size)
    parents, ancestors = np.empty(size, np.uint32), np.empty(size, np.uint32)
    made = 0
    for first in range(0, count, size):
        place(process, walkers, starts[first : first + size])
        for w in range(size):
            ancestors[w] = first + w
            logs[w] = log_amplitude(process.theta, walkers.negative[w]) - amplitudes[first + w]
        for k in range(spans.size):
            for _ in range(pieces[k]):
                if _level_weights(logs, shares):
                    # With 1 - u, a seed gives the populations that stored checkpoints began with.
                    resample(walkers, shares, parents, 1 - rng.random())
                    for w in range(size):
                        ancestors[w] = ancestors[parents[w]]
                made += advance(process, walkers, logs, spans[k] / pieces[k], rng, NO_JUMP_LIMIT)
            for w in range(size):
                weights[k, first + w] = logs[w] - log_amplitude(process.theta, walkers.negative[w])
                origins[k, first + w] = ancestors[w]
                end, spins = ends[k, first + w], walkers.spins[w]
                for qubit in range(n):
                    end[qubit] = spins[qubit] < 0
    return ends, weights, origins, made


@lean
def _level_weights(logs: np.ndarray, shares: np.ndarray) -> bool:
    """Whether the weights are uneven enough to resample. It writes them into `shares`.

    If so, every walker's log becomes that of the mean weight, so that no bias arises.
    """
    size, top, total, squares = logs.size, -np.inf, 0.0, 0.0
    for w in range(size):
        top = max(top, logs[w])
    for w in range(size):
        shares[w] = np.exp(logs[w] - top)
        total += shares[w]
        squares += shares[w] ** 2
    if total**2 >= RESAMPLE_BELOW * size * squares:
        return False
    level = top + np.log(total / size)
    for w in range(size):
        logs[w] = level
    return True
