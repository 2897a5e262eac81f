"""The compiled loops of the population method.

A walker waits an exponential time, at the total rate R(x) of its flips, and meanwhile its weight
decays with the local energy V(x) - R(x). The flip is chosen by rejection, which takes the same
time however many flips there are.
"""

from typing import NamedTuple

import numpy as np

from qspec.core.compiling import compiled, inlined, lean
from qspec.montecarlo.projector.jumps import Jumps, Lists

RESAMPLE_BELOW = 0.8
"""Walkers are resampled when their effective number is under this share of their number."""


class Walkers(NamedTuple):
    """A row for each walker.

    Attributes:
        negative: Which features are -1.
        places: Where in `Jumps.strengths` each flip now is.
        ratios: ψ(x ⊕ m) / ψ(x) for each flip.
        sums: V(x), log ψ(x), and the row of the start that the walker descends from.
    """

    bits: np.ndarray
    negative: np.ndarray
    places: np.ndarray
    ratios: np.ndarray
    rates: np.ndarray
    sums: np.ndarray


def local_energies(walkers: Walkers) -> np.ndarray:
    """(H ψ)(x) / ψ(x) for each walker."""
    return walkers.sums[:, 0] - walkers.rates.sum(axis=1)


@compiled
def evolve(
    jumps: Jumps,
    starts: np.ndarray,
    amplitudes: np.ndarray,
    size: int,
    spans: np.ndarray,
    pieces: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Evolve populations of `size` walkers, and read them after each span of time.

    Args:
        amplitudes: log |Φ| at each start.
        pieces: How many times within each span the walkers may be resampled.

    Returns:
        With the first axes (reading, walker): the configurations, log(weight / ψ), and the start
        that each descends from. And the number of jumps.
    """
    count, n = starts.shape
    ends = np.empty((spans.size, count, n), np.uint8)
    weights, origins = np.empty((spans.size, count)), np.empty((spans.size, count), np.int64)
    walkers = allocate(jumps, size, n)
    logs, shares, copies = np.empty(size), np.empty(size), np.empty(size, np.int64)
    made = 0
    for first in range(0, count, size):
        for w in range(size):
            _place(jumps, walkers, w, starts[first + w])
            walkers.sums[w, 2] = first + w
            logs[w] = walkers.sums[w, 1] - amplitudes[first + w]
        for k in range(spans.size):
            for _ in range(pieces[k]):
                _resample(walkers, logs, shares, copies, rng)
                made += _advance(jumps, walkers, logs, spans[k] / pieces[k], rng)
            for w in range(size):
                weights[k, first + w] = logs[w] - walkers.sums[w, 1]
                origins[k, first + w] = walkers.sums[w, 2]
                target, source = ends[k, first + w], walkers.bits[w]
                for qubit in range(n):
                    target[qubit] = source[qubit]
    return ends, weights, origins, made


@compiled
def explore(jumps: Jumps, starts: np.ndarray, span: float, rng: np.random.Generator) -> Walkers:
    """Walk without weights, which leads to the distribution ψ²."""
    walkers = allocate(jumps, len(starts), starts.shape[1])
    for w in range(len(starts)):
        _place(jumps, walkers, w, starts[w])
    _advance(jumps, walkers, np.zeros(len(starts)), span, rng)
    return walkers


@inlined
def allocate(jumps: Jumps, count: int, n: int) -> Walkers:
    """Room for `count` walkers."""
    flips = jumps.offsets.size
    return Walkers(
        np.empty((count, n), np.uint8),
        np.empty((count, jumps.theta.size), np.uint8),
        np.empty((count, flips), np.uint32),
        np.empty((count, flips)),
        np.empty((count, flips)),
        np.zeros((count, 3)),
    )


@inlined
def entries(lists: Lists, index: int) -> range:
    return range(np.uint64(lists.starts[index]), np.uint64(lists.starts[index + np.uint32(1)]))


@lean
def _place(jumps: Jumps, walkers: Walkers, w: int, start: np.ndarray) -> None:
    bits, negative = walkers.bits[w], walkers.negative[w]
    for qubit in range(bits.size):
        bits[qubit] = start[qubit]
    potential = guide = 0.0
    for feature in range(negative.size):
        parity = 0
        for entry in entries(jumps.features, feature):
            parity ^= bits[jumps.features.items[entry]]
        negative[feature] = parity
        potential += (1 - 2 * parity) * jumps.potential[feature]
        guide += (1 - 2 * parity) * jumps.theta[feature]
    walkers.sums[w, 0], walkers.sums[w, 1] = potential, guide
    for flip in range(jumps.offsets.size):
        place, bit, exponent = np.int64(jumps.offsets[flip]), 1, 0.0
        for entry in entries(jumps.controls, flip):
            place, bit = place + bit * bits[jumps.controls.items[entry]], 2 * bit
        for entry in entries(jumps.toggled, flip):
            toggled = jumps.toggled.items[entry]
            exponent += (4.0 * negative[toggled] - 2) * jumps.theta[toggled]
        walkers.places[w, flip], walkers.ratios[w, flip] = place, np.exp(exponent)
        walkers.rates[w, flip] = jumps.strengths[place] * walkers.ratios[w, flip]


@lean
def _advance(
    jumps: Jumps, walkers: Walkers, logs: np.ndarray, span: float, rng: np.random.Generator
) -> int:
    """Move every walker on by `span`, update its log weight, and count the jumps."""
    toggled, touching, affected, flipped = (
        jumps.toggled,
        jumps.touching,
        jumps.affected,
        jumps.flipped,
    )
    shares, made = jumps.shares, 0
    for w in range(logs.size):
        bits, negative, places = walkers.bits[w], walkers.negative[w], walkers.places[w]
        ratios, rates = walkers.ratios[w], walkers.rates[w]
        potential, guide = walkers.sums[w, 0], walkers.sums[w, 1]
        total, bound = _totals(rates, shares)
        left, action = span, 0.0
        while True:
            wait = rng.standard_exponential()
            if wait >= total * left:
                break
            wait /= total
            action += wait * (potential - total)
            left -= wait
            flip = _choose(jumps.proposals, rates, shares, bound, rng)
            while flip < 0:  # Many refusals: the bound has grown stale, or rounding left a rate.
                total, bound = _totals(rates, shares)
                if total == 0:
                    break
                flip = _choose(jumps.proposals, rates, shares, bound, rng)
            if flip < 0:
                continue
            for entry in entries(flipped, flip):
                bits[flipped.items[entry]] ^= 1
            for entry in entries(toggled, flip):
                feature = toggled.items[entry]
                was = negative[feature]
                negative[feature] = was ^ 1
                potential += (4.0 * was - 2) * jumps.potential[feature]
                guide += (4.0 * was - 2) * jumps.theta[feature]
                factor = jumps.factors[feature, was]
                for inner in entries(touching, feature):
                    ratios[touching.items[inner]] *= factor
            for entry in entries(affected, flip):
                other = affected.items[entry]
                places[other] ^= jumps.changes[entry]
                rate = jumps.strengths[places[other]] * ratios[other]
                total += rate - rates[other]
                rates[other] = rate
                bound = max(bound, rate * shares[other])
            made += 1
        logs[w] -= action + left * (potential - total)
        walkers.sums[w, 0], walkers.sums[w, 1] = potential, guide
    return made


@inlined
def _totals(rates: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    total = bound = 0.0
    for flip in range(rates.size):
        total += rates[flip]
        bound = max(bound, rates[flip] * shares[flip])
    return total, bound


@inlined
def _choose(
    proposals: np.ndarray,
    rates: np.ndarray,
    shares: np.ndarray,
    bound: float,
    rng: np.random.Generator,
) -> int:
    """A flip, with a chance in proportion to its rate; or -1 after many refusals."""
    for _ in range(proposals.size + 20):
        # The whole part of one random number proposes, and its fraction decides.
        draw = rng.random() * proposals.size
        index = int(draw)
        flip = proposals[np.uint64(index)]
        if (draw - index) * bound < rates[flip] * shares[flip]:
            return int(flip)
    return -1


@lean
def _resample(
    walkers: Walkers,
    logs: np.ndarray,
    shares: np.ndarray,
    copies: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Systematic resampling. Every survivor gets the mean weight, so no bias arises."""
    size, top, total, squares = logs.size, -np.inf, 0.0, 0.0
    for w in range(size):
        top = max(top, logs[w])
    for w in range(size):
        shares[w] = np.exp(logs[w] - top)
        total += shares[w]
        squares += shares[w] ** 2
    if total**2 >= RESAMPLE_BELOW * size * squares:
        return
    position, taken, level = rng.random(), 0, top + np.log(total / size)
    for w in range(size):
        position += shares[w] * size / total
        reached = size if w == size - 1 else min(int(position), size)
        copies[w], taken, logs[w] = reached - taken, reached, level
    vacant = 0
    for w in range(size):
        for _ in range(copies[w] - 1):
            while copies[vacant]:
                vacant += 1
            copies[vacant] = 1
            _copy_row(walkers.bits, w, vacant)
            _copy_row(walkers.negative, w, vacant)
            _copy_row(walkers.places, w, vacant)
            _copy_row(walkers.ratios, w, vacant)
            _copy_row(walkers.rates, w, vacant)
            _copy_row(walkers.sums, w, vacant)


@inlined
def _copy_row(array: np.ndarray, source: int, target: int) -> None:
    for column in range(array.shape[1]):
        array[target, column] = array[source, column]
