"""The compiled loop of Algorithm 1.

Walkers advance in blocks, one step of the program at a time, so that the inner loops run across
walkers in vector instructions. Each lane has its own xoshiro128+ generator, and the table of a
step on two qubits is held in registers: a look-up is three selections.
"""

import numpy as np
from numba import float32, int32, njit, uint32

from qspec.montecarlo.propagators import DIAGONAL, PAIR, Program

LANES = 256
FLUSH = 64
"""Single-precision weights are added to the double-precision ones after this many steps."""

compiled = njit(cache=True, nogil=True, error_model="numpy")
inlined = njit(inline="always")


@compiled
def walk(
    program: Program, starts: np.ndarray, stops: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Run the program again and again from each start, and look after stops[k] rounds.

    Args:
        seeds: 4 * LANES random uint32, which are advanced in place.

    Returns:
        The configurations, with the axes (stop, walker, qubit), and the log weights.
    """
    count, n = starts.shape
    ends = np.empty((stops.size, count, n), np.uint8)
    weights = np.empty((stops.size, count))
    bits = np.zeros((n + 1, LANES), np.int32)
    logs, recent = np.zeros(LANES), np.zeros(LANES, np.float32)
    scratch = np.zeros((2, LANES), np.int32)
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        for lane in range(width):
            for qubit in range(n):
                bits[qubit, lane] = starts[first + lane, qubit]
        logs[:] = 0
        done = pending = 0
        for stop in range(stops.size):
            for _ in range(stops[stop] - done):
                for index in range(len(program.steps)):
                    kind, where = program.steps[index, 0], program.steps[index, 1]
                    a, b = program.qubits[where], program.qubits[where + 1]
                    table = program.steps[index, 3]
                    if kind == PAIR:
                        _pair(program, table, bits[a], bits[b], recent, seeds)
                        pending += 1
                        if pending == FLUSH:
                            _flush(recent, logs)
                            pending = 0
                    elif kind == DIAGONAL:
                        _diagonal(program.logs, table, bits[a], bits[b], logs)
                    else:
                        _general(program, index, bits, logs, seeds, scratch)
            done = stops[stop]
            _flush(recent, logs)
            for lane in range(width):
                weights[stop, first + lane] = logs[lane]
                for qubit in range(n):
                    ends[stop, first + lane, qubit] = bits[qubit, lane]
    return ends, weights


@inlined
def _draw(seeds: np.ndarray, lane: int) -> int:
    """31 random bits."""
    # Offsets that are known when compiling show LLVM that the four rows cannot overlap.
    s0, s1 = seeds[lane], seeds[lane + LANES]
    s2, s3 = seeds[lane + 2 * LANES], seeds[lane + 3 * LANES]
    result = uint32(s0 + s3)
    s2, s3 = uint32(s2 ^ s0), uint32(s3 ^ s1)
    seeds[lane] = s0 ^ s3
    seeds[lane + LANES] = s1 ^ s2
    seeds[lane + 2 * LANES] = s2 ^ uint32(s1 << uint32(9))
    seeds[lane + 3 * LANES] = uint32(s3 << uint32(11)) | uint32(s3 >> uint32(21))
    return int32(result >> uint32(1))


@inlined
def _select(table: tuple, low: bool, high: bool) -> float:
    t0, t1, t2, t3 = table
    lower, upper = t1 if low else t0, t3 if low else t2
    return upper if high else lower


@inlined
def _weights(logs: np.ndarray, at: int) -> tuple:
    return float32(logs[at]), float32(logs[at + 2]), float32(logs[at + 4]), float32(logs[at + 6])


@inlined
def _threshold(stay: float) -> int:
    return int32(round((1 - stay) * (2**31 - 1)))


@inlined
def _pair(
    program: Program, at: int, a: np.ndarray, b: np.ndarray, logs: np.ndarray, seeds: np.ndarray
) -> None:
    c, f = program.cumulative, program.flips
    limits = _threshold(c[at]), _threshold(c[at + 2]), _threshold(c[at + 4]), _threshold(c[at + 6])
    staying, moving = _weights(program.logs, at), _weights(program.logs, at + 1)
    mask = f[at + 1] | f[at + 3] | f[at + 5] | f[at + 7]
    flip_a, flip_b, none = int32(mask & 1), int32(mask >> 1), int32(0)
    for lane in range(LANES):
        low, high = a[lane] != 0, b[lane] != 0
        moves = _draw(seeds, lane) < _select(limits, low, high)
        stayed, moved = _select(staying, low, high), _select(moving, low, high)
        logs[lane] += moved if moves else stayed
        a[lane] ^= flip_a if moves else none
        b[lane] ^= flip_b if moves else none


@inlined
def _diagonal(table: np.ndarray, at: int, a: np.ndarray, b: np.ndarray, logs: np.ndarray) -> None:
    entries = table[at], table[at + 1], table[at + 2], table[at + 3]
    for lane in range(LANES):
        logs[lane] += _select(entries, a[lane] != 0, b[lane] != 0)


@compiled
def _general(
    program: Program,
    index: int,
    bits: np.ndarray,
    logs: np.ndarray,
    seeds: np.ndarray,
    scratch: np.ndarray,
) -> None:
    _, where, size, table, outcomes = program.steps[index]
    readings, draws = scratch[0], scratch[1]
    for lane in range(LANES):
        readings[lane], draws[lane] = 0, _draw(seeds, lane)
    for place in range(size):
        row = bits[program.qubits[where + place]]
        for lane in range(LANES):
            readings[lane] |= row[lane] << place
    for lane in range(LANES):
        entry, uniform = table + readings[lane] * outcomes, (draws[lane] + 0.5) / 2**31
        while uniform > program.cumulative[entry]:
            entry += 1
        logs[lane] += program.logs[entry]
        readings[lane] = program.flips[entry]
    for place in range(size):
        row = bits[program.qubits[where + place]]
        for lane in range(LANES):
            row[lane] ^= (readings[lane] >> place) & 1


@inlined
def _flush(recent: np.ndarray, logs: np.ndarray) -> None:
    for lane in range(LANES):
        logs[lane] += recent[lane]
        recent[lane] = 0
