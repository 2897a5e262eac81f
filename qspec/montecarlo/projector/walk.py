"""The compiled loops that move walkers.

A walker waits an exponential time at the total rate R(x) of its flips, and meanwhile its weight
decays with the local energy V(x) - R(x). After a jump, every ratio of the guide takes one
multiplication, in a loop that vectorises.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qspec.core.compiling import compiled, lean, step, vectorised
from qspec.montecarlo.projector.kernel import entries
from qspec.montecarlo.projector.process import CHUNK, Dynamics, Process

SHARES = 4
LARGEST_SPREAD = 0.7
"""Of the log weights that walkers gather before they can be resampled."""
MAX_PIECES = 32
"""Jumps that are rarer than one in so many resamplings are not waited for."""
LEAST_SHARE = 1e-100
"""Of a part of the guide. A share that reached 0 could never grow again."""


class Walkers(NamedTuple):
    """A row for each walker.

    Attributes:
        ratios: r_i for each qubit, under each part of the guide in turn.
        places, strengths: Where in `Process.strengths` each flip now is, and what stands there for
            each part in turn.
        rates: Those of the flips. If the guide has several parts, the rates under each follow.
        mixture: The share of each part in the guide.
        potentials, totals: V(x) and R(x).
    """

    spins: np.ndarray
    ratios: np.ndarray
    places: np.ndarray
    strengths: np.ndarray
    rates: np.ndarray
    mixture: np.ndarray
    potentials: np.ndarray
    totals: np.ndarray


def placed(process: Process, configurations: np.ndarray) -> Walkers:
    """A walker at each configuration."""
    spins, flips = 1.0 - 2.0 * configurations, process.offsets.size
    parts, pulls = process.logs.size, (spins @ process.couplings).swapaxes(0, 1)
    logs = process.logs + np.vecdot(process.fields + pulls / 2, spins[:, None])
    walkers = Walkers(
        spins,
        np.exp(-2 * spins[:, None] * (process.fields + pulls)).reshape(
            len(spins), process.fields.size
        ),
        np.tile(process.offsets, (len(spins), 1)),
        np.zeros((len(spins), parts * flips)),
        np.zeros((len(spins), (parts + (parts > 1)) * (flips + -flips % CHUNK))),
        np.ascontiguousarray(np.maximum(softmax(logs, axis=1), LEAST_SHARE)),
        np.zeros(len(spins)),
        np.zeros(len(spins)),
    )
    _place(process, walkers)
    return walkers


def configurations(walkers: Walkers) -> np.ndarray:
    """Where the walkers are."""
    return (walkers.spins < 0).astype(np.uint8)


def local_energies(walkers: Walkers) -> np.ndarray:
    """(H ψ)(x) / ψ(x) for each walker."""
    return walkers.potentials - walkers.totals


def shares(walkers: Walkers) -> list[Walkers]:
    """Views for threads to work on. How many there are does not depend on the threads."""
    parts = (np.array_split(rows, min(SHARES, len(rows))) for rows in walkers)
    return [Walkers(*rows) for rows in zip(*parts, strict=True)]


def mix(
    dynamics: Dynamics, process: Process, walkers: Walkers, jumps: float, rng: np.random.Generator
) -> None:
    """Walk without weights, which leads to the distribution ψ², for about so many jumps each."""
    if rate := walkers.totals.mean():
        _in_shares(dynamics, process, walkers, jumps / rate, rng)


def project(
    dynamics: Dynamics, process: Process, walkers: Walkers, jumps: float, rng: np.random.Generator
) -> None:
    """The same with weights and resampling, which leads to ψ times the ground state."""
    if rate := walkers.totals.mean():
        pieces = 1 + int(jumps / rate * local_energies(walkers).std() / LARGEST_SPREAD)
        for _ in range(min(pieces, MAX_PIECES)):
            logs = _in_shares(dynamics, process, walkers, jumps / rate / pieces, rng)
            _resample(walkers, np.exp(logs - logs.max()), np.empty(logs.size, np.uint32), rng)


def _in_shares(
    dynamics: Dynamics, process: Process, walkers: Walkers, span: float, rng: np.random.Generator
) -> np.ndarray:
    def walk(share: Walkers, own: np.random.Generator) -> np.ndarray:
        logs = np.zeros(share.totals.size)
        wander(process, share, logs, span, own)
        return logs

    parts = shares(walkers)
    return np.concatenate(list(dynamics.spread(walk, parts, rng.spawn(len(parts)))))


@compiled
def _resample(
    walkers: Walkers, weights: np.ndarray, parents: np.ndarray, rng: np.random.Generator
) -> None:
    resample(walkers, weights, parents, rng)


@compiled
def wander(
    process: Process, walkers: Walkers, logs: np.ndarray, span: float, rng: np.random.Generator
) -> int:
    """`advance`, for Python to call."""
    return advance(process, walkers, logs, span, rng)


@vectorised
def advance(
    process: Process, walkers: Walkers, logs: np.ndarray, span: float, rng: np.random.Generator
) -> int:
    """Move every walker on by `span`, and subtract ∫ E_local dt from its log. Counts the jumps."""
    made, width = 0, row_width(process)
    for w in range(logs.size):
        spins, ratios, places = walkers.spins[w], walkers.ratios[w], walkers.places[w]
        strengths, rates, mixture = walkers.strengths[w], walkers.rates[w], walkers.mixture[w]
        potential, total = walkers.potentials[w], walkers.totals[w]
        left, action = span, 0.0
        while True:
            wait = rng.standard_exponential()
            if wait >= left * total:
                break
            wait /= total
            action += wait * (potential - total)
            left -= wait
            target = total * rng.random()
            flip = _chosen(rates[:width], target)
            for part in range(mixture.size if mixture.size > 1 else 0):
                share = mixture[part] * rates[(part + 1) * width + flip] / rates[flip]
                mixture[part] = max(share, LEAST_SHARE)
            for at in entries(process.flipped, flip):
                qubit = process.flipped.items[at]
                potential -= 2 * _potential_at(process, spins, qubit)
                _flip(process, spins, ratios, qubit)
                _reread(process, places, strengths, qubit)
            total = _mixed_rates(process, ratios, strengths, rates, mixture)
            made += 1
        logs[w] -= action + left * (potential - total)
        walkers.potentials[w], walkers.totals[w] = potential, total
    return made


@lean
def resample(
    walkers: Walkers, weights: np.ndarray, parents: np.ndarray, rng: np.random.Generator
) -> None:
    """Give each walker copies in proportion to its weight, by one comb. Survivors stay in place."""
    size = weights.size
    spacing = weights.sum() / size
    tooth, reached, taken = spacing * rng.random(), 0.0, 0
    for w in range(size):  # Until a walker has a parent, `weights` holds its number of copies.
        reached, copies = reached + weights[w], 0
        while taken < size and (tooth < reached or w == size - 1):
            tooth, copies, taken = tooth + spacing, copies + 1, taken + 1
        weights[w], parents[w] = copies, w
    free = 0
    for w in range(size):
        for _ in range(int(weights[w]) - 1):
            while weights[free] > 0:
                free += 1
            weights[free], parents[free] = 1, w
            _copy(walkers.spins, free, w)
            _copy(walkers.ratios, free, w)
            _copy(walkers.places, free, w)
            _copy(walkers.strengths, free, w)
            _copy(walkers.rates, free, w)
            _copy(walkers.mixture, free, w)
            walkers.potentials[free] = walkers.potentials[w]
            walkers.totals[free] = walkers.totals[w]


@compiled
def anneal(
    process: Process, spins: np.ndarray, temperatures: np.ndarray, rng: np.random.Generator
) -> None:
    """Lower the diagonal of H for each row of spins, by a heat-bath sweep at each temperature."""
    for row in spins:
        for temperature in temperatures:
            for _ in range(row.size):
                # In a fixed order, every domain wall would be swept towards one end.
                qubit = int(row.size * rng.random())
                rise = -2 * _potential_at(process, row, np.uint32(qubit))
                if rise < temperature * rng.logistic(0.0, 1.0):
                    row[qubit] = -row[qubit]


@compiled
def _place(process: Process, walkers: Walkers) -> None:
    for w in range(walkers.totals.size):
        spins, places, strengths = walkers.spins[w], walkers.places[w], walkers.strengths[w]
        for part in range(process.logs.size):
            for flip in range(places.size):
                strengths[part * places.size + flip] = process.strengths[part, places[flip]]
        for qubit in range(spins.size):
            if spins[qubit] < 0:
                _reread(process, places, strengths, np.uint32(qubit))
        for term in range(process.potential.size):
            walkers.potentials[w] += _term(process, spins, np.uint32(term))
        walkers.totals[w] = _mixed_rates(
            process, walkers.ratios[w], strengths, walkers.rates[w], walkers.mixture[w]
        )


@step
def _copy(rows: np.ndarray, target: int, source: int) -> None:
    to, of = rows[target], rows[source]
    for column in range(to.size):
        to[column] = of[column]


@step
def _chosen(rates: np.ndarray, target: float) -> np.uint32:
    """The flip at which the running sum of the rates passes the target."""
    at, last = np.uint64(0), np.uint64(rates.size - CHUNK)
    while at < last:
        chunk = 0.0
        for j in range(CHUNK):
            chunk += rates[at + np.uint64(j)]
        if target < chunk:
            break
        target -= chunk
        at += np.uint64(CHUNK)
    passed = np.uint64(0)
    for j in range(CHUNK - 1):  # Counting has no branch to mispredict.
        target -= rates[at + np.uint64(j)]
        passed += np.uint64(target >= 0)
    at += passed
    while rates[at] == 0:  # Only rounding leads here.
        at = np.uint64(at or rates.size) - np.uint64(1)
    return np.uint32(at)


@step
def _term(process: Process, spins: np.ndarray, term: np.uint32) -> float:
    value = process.potential[term]
    for at in entries(process.terms, term):
        value *= spins[process.terms.items[at]]
    return value


@step
def _potential_at(process: Process, spins: np.ndarray, qubit: np.uint32) -> float:
    """The sum of the diagonal terms that a qubit is in."""
    total = 0.0
    for at in entries(process.partners, qubit):
        total += process.bonds[at] * spins[process.partners.items[at]]
    total *= spins[qubit]
    for at in entries(process.touching, qubit):
        total += _term(process, spins, process.touching.items[at])
    return total


@step
def _flip(process: Process, spins: np.ndarray, ratios: np.ndarray, qubit: np.uint32) -> None:
    is_down, size = np.uint32(spins[qubit] < 0), np.uint64(spins.size)
    for part in range(np.uint64(process.logs.size)):
        factors, first = process.factors[part, qubit], part * size
        own, if_up, if_down = (
            ratios[first + qubit],
            factors[is_down],
            factors[is_down ^ np.uint32(1)],
        )
        for j in range(size):
            up, down = if_up[j], if_down[j]
            ratios[first + j] *= up if spins[j] > 0 else down
        ratios[first + qubit] = 1 / own
    spins[qubit] = -spins[qubit]


@step
def _reread(process: Process, places: np.ndarray, strengths: np.ndarray, qubit: np.uint32) -> None:
    """Update the strengths that depend on a qubit that has flipped."""
    for at in entries(process.readers, qubit):
        flip = process.readers.items[at]
        places[flip] ^= process.readings[at]
        strengths[flip] = process.strengths[0, places[flip]]
    for part in range(1, process.logs.size):
        for at in entries(process.readers, qubit):
            flip = process.readers.items[at]
            strengths[part * places.size + flip] = process.strengths[part, places[flip]]


@step
def row_width(process: Process) -> int:
    """That of the rates under one part of the guide."""
    return (process.offsets.size + CHUNK - 1) // CHUNK * CHUNK


@step
def _mixed_rates(
    process: Process,
    ratios: np.ndarray,
    strengths: np.ndarray,
    rates: np.ndarray,
    mixture: np.ndarray,
) -> float:
    """Fill in the rates under each part and under their sum, and return the total of those."""
    if mixture.size == 1:
        return _rates(process, ratios, strengths, rates)
    size, flips, width, total = (
        process.fields.shape[1],
        process.offsets.size,
        row_width(process),
        0.0,
    )
    for flip in range(width):
        rates[flip] = 0.0
    for part in range(mixture.size):
        own, share = rates[(part + 1) * width :], mixture[part]
        own_strengths = strengths[part * flips : (part + 1) * flips]
        total += share * _rates(process, ratios[part * size :], own_strengths, own)
        for flip in range(flips):
            rates[flip] += share * own[flip]
    return total


@step
def _rates(process: Process, ratios: np.ndarray, strengths: np.ndarray, rates: np.ndarray) -> float:
    """Fill in the rates, and return their sum."""
    singles, firsts, seconds = np.uint64(process.singles), process.firsts, process.seconds
    total = 0.0
    for flip in range(singles):
        rate = strengths[flip] * ratios[flip]
        rates[flip], total = rate, total + rate
    for j in range(np.uint64(firsts.size)):
        rate = strengths[singles + j] * (ratios[firsts[j]] * ratios[seconds[j]])
        rates[singles + j], total = rate, total + rate
    for flip in range(singles + np.uint64(firsts.size), np.uint64(strengths.size)):
        rates[flip] = strengths[flip]
        for at in entries(process.flipped, np.uint32(flip)):
            rates[flip] *= ratios[process.flipped.items[at]]
        total += rates[flip]
    return total
