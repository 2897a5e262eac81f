"""The compiled loop that samples paths, for the paper's Algorithm 1.

Walkers advance in blocks, one step of the program at a time, so that the inner loops run across
walkers in vector instructions. Everything there is one byte wide, and nothing is approximated:

- A bit is the byte 0 or -1, which makes a table look-up a few logical operations.
- A step moves if one random byte is below a limit. The part of the chance that a byte cannot
  express is made up by rare forced moves, which are drawn as a Poisson process.
- The log weight is a polynomial in three bits, so it is enough to count how often each of its
  monomials is 1. The counts are turned into weights before they can overflow.
"""

import numpy as np
from numba import int8, uint8, uint64

from qspec.core.compiling import compiled, inlined, lean
from qspec.montecarlo.paths.propagators import GENERAL, PAIR, Program

LANES = 512
WORDS = LANES // 8


@compiled
def walk(
    program: Program,
    starts: np.ndarray,
    stops: np.ndarray,
    seeds: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample paths of bit strings whose weighted ends estimate G^k|start>, for several powers k.

    G is a product of local non-negative operators, such as a Trotter step of exp(-Hτ).

    Args:
        program: G, as a sequence of random steps.
        starts: The walkers' first bits, with the axes (qubit, walker).
        stops: The ascending powers k at which the walkers are recorded.
        seeds: 256 uint64, advanced in place: a fast generator's state. `rng` draws what it cannot.

    Returns:
        The walkers' bits, with the axes (qubit, k, walker); and their log weights, as (k, walker).
    """
    n, count = starts.shape
    ends = np.empty((n, stops.size, count), np.uint8)
    weights = np.empty((stops.size, count))
    bits = np.zeros((n + 1, LANES), np.int8)
    logs = np.zeros(LANES)
    # Rows lie at fixed offsets in one array, which shows LLVM that they cannot overlap.
    counts = np.zeros((len(program.tables), 7 * LANES), np.uint8)
    uses = np.zeros(len(program.tables), np.int64)
    words = np.zeros(2 * WORDS, np.uint64)
    scratch = (counts, uses, seeds, words, words.view(np.int8))
    for first in range(0, count, LANES):
        width = min(LANES, count - first)
        logs[:] = 0
        for qubit in range(n):
            source = starts[qubit, first:]
            for lane in range(width):
                bits[qubit, lane] = -int8(source[lane])
        for stop in range(stops.size):
            rounds = stops[stop] - (stops[stop - 1] if stop else 0)
            _advance(program, rounds, bits, logs, scratch, rng)
            for lane in range(width):
                weights[stop, first + lane] = logs[lane]
            for qubit in range(n):
                target = ends[qubit, stop, first:]
                for lane in range(width):
                    target[lane] = bits[qubit, lane] & 1
    return ends, weights


@lean
def _advance(
    program: Program,
    rounds: int,
    bits: np.ndarray,
    logs: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    rng: np.random.Generator,
) -> None:
    counts, uses, seeds, words, draws = scratch
    clock = rng.standard_exponential()
    for _ in range(rounds):
        for index in range(len(program.steps)):
            table, where = program.steps[index, 0], program.steps[index, 1]
            kind = program.tables[table, 0]
            if kind == GENERAL:
                _general(program, index, bits, logs, rng)
                continue
            a, b = bits[program.qubits[where]], bits[program.qubits[where + 1]]
            if kind == PAIR:
                _refill(seeds, words)
                clock = _force(program.rates[table], a, b, draws, clock, rng)
                _pair(program.limits[table], program.tables[table, 3], a, b, draws, counts[table])
            else:
                _count(a, b, counts[table])
            uses[table] += 1
            if uses[table] == 255:
                _flush(program.coefficients, table, counts, uses, logs)
    for table in range(uses.size):
        if uses[table]:
            _flush(program.coefficients, table, counts, uses, logs)


@inlined
def _refill(seeds: np.ndarray, words: np.ndarray) -> None:
    """Fill the first half of `words` from as many xoshiro256++ generators, and clear the second."""
    for i in range(WORDS):
        s0, s1, s2, s3 = seeds[i], seeds[i + WORDS], seeds[i + 2 * WORDS], seeds[i + 3 * WORDS]
        total, s2, s3 = s0 + s3, s2 ^ s0, s3 ^ s1
        words[i] = (total << uint64(23) | total >> uint64(41)) + s0
        words[i + WORDS] = 0
        seeds[i], seeds[i + WORDS] = s0 ^ s3, s1 ^ s2
        seeds[i + 2 * WORDS] = s2 ^ s1 << uint64(17)
        seeds[i + 3 * WORDS] = s3 << uint64(45) | s3 >> uint64(19)


@inlined
def _force(
    rates: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    draws: np.ndarray,
    clock: float,
    rng: np.random.Generator,
) -> float:
    """Mark forced moves in the second half of `draws`. `clock` is the wait for the next event."""
    top = max(rates[0], rates[1], rates[2], rates[3])
    while clock < top * LANES:
        lane = min(int(clock / top), LANES - 1)
        accepted = rng.random() * top < rates[(a[lane] & 1) + (b[lane] & 2)]
        draws[LANES + lane] |= -int8(accepted)
        clock += rng.standard_exponential()
    return clock - top * LANES


@inlined
def _pair(
    limits: np.ndarray, flip: int, a: np.ndarray, b: np.ndarray, draws: np.ndarray, row: np.ndarray
) -> None:
    base, by_a, by_b = limits[0], int8(limits[0] ^ limits[1]), int8(limits[0] ^ limits[2])
    by_both = int8(by_a ^ limits[2] ^ limits[3])
    flip_a, flip_b = int8(-(flip & 1)), int8(-(flip >> 1))
    for lane in range(LANES):
        x, y = a[lane], b[lane]
        limit = int8(base ^ (x & by_a) ^ (y & (by_b ^ (x & by_both))))
        moves = int8(-int8(draws[lane] < limit) | draws[LANES + lane])
        a[lane], b[lane] = x ^ (moves & flip_a), y ^ (moves & flip_b)
        row[lane] -= uint8(x)
        row[lane + LANES] -= uint8(y)
        row[lane + 2 * LANES] -= uint8(x & y)
        row[lane + 3 * LANES] -= uint8(moves)
        row[lane + 4 * LANES] -= uint8(moves & x)
        row[lane + 5 * LANES] -= uint8(moves & y)
        row[lane + 6 * LANES] -= uint8(moves & x & y)


@inlined
def _count(a: np.ndarray, b: np.ndarray, row: np.ndarray) -> None:
    for lane in range(LANES):
        x, y = a[lane], b[lane]
        row[lane] -= uint8(x)
        row[lane + LANES] -= uint8(y)
        row[lane + 2 * LANES] -= uint8(x & y)


@lean
def _flush(
    coefficients: np.ndarray, table: int, counts: np.ndarray, uses: np.ndarray, logs: np.ndarray
) -> None:
    constant = uses[table] * coefficients[table, 0]
    for lane in range(LANES):
        logs[lane] += constant
    for monomial in range(7):
        row, coefficient = counts[table, monomial * LANES :], coefficients[table, monomial + 1]
        if coefficient:
            for lane in range(LANES):
                logs[lane] += coefficient * row[lane]
        for lane in range(LANES):
            row[lane] = 0
    uses[table] = 0


@lean
def _general(
    program: Program, index: int, bits: np.ndarray, logs: np.ndarray, rng: np.random.Generator
) -> None:
    """Apply a step with any number of qubits and outcomes, one walker at a time."""
    table, where, size = program.steps[index, 0], program.steps[index, 1], program.steps[index, 2]
    start, outcomes = program.tables[table, 1], program.tables[table, 2]
    qubits = program.qubits[where : where + size]
    for lane in range(LANES):
        reading = 0
        for place in range(size):
            reading |= bits[qubits[place], lane] & 1 << place
        entry = start + reading * outcomes
        if outcomes > 1:
            uniform = rng.random()
            while uniform >= program.cumulative[entry]:
                entry += 1
        logs[lane] += program.logs[entry]
        flip = program.flips[entry]
        if flip:
            for place in range(size):
                bits[qubits[place], lane] ^= -(flip >> place & 1)
