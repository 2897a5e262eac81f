"""The projector's random walk: placing walkers, and moving them in imaginary time under any guide.

A walker waits an exponential time at the total rate R(x) of its flips, and meanwhile its weight
decays with the local energy V(x) - R(x). Then it makes one flip, with a chance in proportion to the
rate. Under a local guide that flip is found by rejection, which takes the same time however many
flips there are. Otherwise it is found in the running sum of the rates.
"""

import numpy as np

from qspec.core.compiling import compiled, step, vectorised
from qspec.montecarlo.projector.lists import entries
from qspec.montecarlo.projector.process import Dynamics, Process, start_rates, update_rates
from qspec.montecarlo.projector.terms import Terms, diagonal_term, potential_at, update_places
from qspec.montecarlo.projector.walkers import CHUNK, Walkers, resample, row_width

SHARES = 4
LARGEST_SPREAD = 0.7
"""The largest spread of the log weights that walkers may gather between chances to resample."""
RESAMPLE_BELOW = 0.9
"""Walkers are resampled when their effective number is under this share of their number."""
MAX_PIECES = 32
"""The most resamplings in one call of `project`. Jumps that would need more are not waited for."""
NO_JUMP_LIMIT = 2**62
"""A limit on a walker's jumps that is never reached. Walks that measure a signal have no other."""
JUMP_ALLOWANCE = 100
"""While a run is planned, a walker stops after so many times the jumps that were expected."""


def place_walkers(process: Process, configurations: np.ndarray) -> Walkers:
    """New walkers, one at each row of bits, with jump rates from the H and guide in `process`."""
    walkers = process.allocate(len(configurations))
    _place(process, walkers, np.require(configurations, np.uint8, ["C", "W"]))
    return walkers


def configurations(walkers: Walkers) -> np.ndarray:
    """The bit string of each walker, as a row of 0s and 1s."""
    return (walkers.spins < 0).astype(np.uint8)


def local_energies(walkers: Walkers) -> np.ndarray:
    """The local energy (H ψ)(x) / ψ(x) of each walker."""
    return walkers.potentials - walkers.totals


def explore(process: Process, starts: np.ndarray, span: float, rng: np.random.Generator) -> Walkers:
    """Return walkers that tend to the distribution ψ², where `process` holds H and the guide ψ.

    One starts at each row of bits in `starts`, and moves unweighted for the imaginary time `span`.
    """
    walkers = place_walkers(process, starts)
    wander(process, walkers, np.zeros(len(starts)), span, rng, _most_jumps(walkers, span))
    return walkers


def _most_jumps(walkers: Walkers, span: float) -> int:
    """The limit on each walker's jumps in a walk that only serves to plan a run.

    Such a walk is timed by the rates at its start. In a weak field those are tiny, and a walker
    that escapes to where the rates are ordinary would jump almost without end.
    """
    return int(min(JUMP_ALLOWANCE * (1 + span * walkers.totals.mean()), NO_JUMP_LIMIT))


def split_for_threads(walkers: Walkers) -> list[Walkers]:
    """Split a population into up to `SHARES` slices that share its memory, for threads to move.

    The number of slices does not depend on the number of threads, and so neither do results.
    """
    parts = (np.array_split(rows, min(SHARES, len(rows))) for rows in walkers)
    return [Walkers(*rows) for rows in zip(*parts, strict=True)]


def mix(
    dynamics: Dynamics, process: Process, walkers: Walkers, jumps: float, rng: np.random.Generator
) -> None:
    """Move walkers in place, about `jumps` jumps each and unweighted, towards the guide's ψ².

    `process` gives the jump rates, and `dynamics` only supplies the threads.
    """
    if rate := walkers.totals.mean():
        _in_shares(dynamics, process, walkers, jumps / rate, rng)


def project(
    dynamics: Dynamics, process: Process, walkers: Walkers, jumps: float, rng: np.random.Generator
) -> None:
    """Move and resample walkers in place, towards the distribution guide × ground state.

    Each makes about `jumps` jumps. `process` gives the rates, and `dynamics` supplies the threads.
    """
    if rate := walkers.totals.mean():
        pieces = 1 + int(jumps / rate * local_energies(walkers).std() / LARGEST_SPREAD)
        for _ in range(min(pieces, MAX_PIECES)):
            logs = _in_shares(dynamics, process, walkers, jumps / rate / pieces, rng)
            resample_walkers(walkers, np.exp(logs - logs.max()), rng)


def resample_walkers(walkers: Walkers, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Resample walkers in place, in proportion to `weights`; return each one's parent's index.

    `weights` is overwritten.
    """
    parents = np.empty(weights.size, np.uint32)
    _resample(walkers, weights, parents, rng.random())
    return parents


def _in_shares(
    dynamics: Dynamics, process: Process, walkers: Walkers, span: float, rng: np.random.Generator
) -> np.ndarray:
    def walk(share: Walkers, own: np.random.Generator) -> np.ndarray:
        logs = np.zeros(share.totals.size)
        wander(process, share, logs, span, own, most)
        return logs

    parts, most = split_for_threads(walkers), _most_jumps(walkers, span)
    return np.concatenate(list(dynamics.spread(walk, parts, rng.spawn(len(parts)))))


@compiled
def _place(process: Process, walkers: Walkers, starts: np.ndarray) -> None:
    place(process, walkers, starts)


@compiled
def _resample(walkers: Walkers, weights: np.ndarray, parents: np.ndarray, offset: float) -> None:
    resample(walkers, weights, parents, offset)


@compiled
def wander(
    process: Process,
    walkers: Walkers,
    logs: np.ndarray,
    span: float,
    rng: np.random.Generator,
    most: int,
) -> int:
    """Move every walker in place for the imaginary time `span`, and return the number of jumps.

    Args:
        process: H and the guide, which set the rates of the jumps.
        logs: The log weight of each walker, from which ∫ E_local dt is subtracted in place.
        most: The number of jumps after which a walker stays where it is.
    """
    return advance(process, walkers, logs, span, rng, most)


@vectorised
def place(process: Process, walkers: Walkers, starts: np.ndarray) -> None:
    """Move walkers to the bit strings `starts`, with jump rates from `process`: H and its guide."""
    terms = process.terms
    for w in range(len(starts)):
        spins, places = walkers.spins[w], walkers.places[w]
        for flip in range(places.size):
            places[flip] = terms.offsets[flip]
        for qubit in range(spins.size):
            spins[qubit] = 1.0 - 2.0 * starts[w, qubit]
            for at in entries(terms.readers, qubit):
                places[terms.readers.items[at]] ^= starts[w, qubit] * terms.readings[at]
        potential = 0.0
        for term in range(terms.potential.size):
            potential += diagonal_term(terms, spins, np.uint32(term))
        walkers.potentials[w], walkers.totals[w] = potential, start_rates(process, walkers, w)


@vectorised
def advance(
    process: Process,
    walkers: Walkers,
    logs: np.ndarray,
    span: float,
    rng: np.random.Generator,
    most: int,
) -> int:
    """Move every walker in place for the imaginary time `span`, and return the number of jumps.

    Args:
        process: H and the guide, which set the rates of the jumps.
        logs: The log weight of each walker, from which ∫ E_local dt is subtracted in place.
        most: The number of jumps after which a walker stays where it is.
    """
    terms, made = process.terms, 0
    for w in range(logs.size):
        spins, places = walkers.spins[w], walkers.places[w]
        rates = walkers.rates[w, : row_width(places.size)]
        potential, total, bound = walkers.potentials[w], walkers.totals[w], np.inf
        if process.is_local:
            total, bound = _sum_and_bound(rates, terms.shares)
        left, action, last = span, 0.0, made + most
        while made < last:
            wait = rng.standard_exponential()
            if wait >= left * total:
                break
            wait /= total
            action += wait * (potential - total)
            left -= wait
            if process.is_local:
                chosen = _choose_by_rejection(terms, rates, bound, rng)
                while chosen < 0 < total:  # The bound has grown stale, or rounding left a total.
                    total, bound = _sum_and_bound(rates, terms.shares)
                    chosen = _choose_by_rejection(terms, rates, bound, rng)
                if chosen < 0:
                    continue
                flip = np.uint32(chosen)
            else:
                flip = _choose_by_sum(rates, total * rng.random())
            for at in entries(terms.flipped, flip):
                qubit = terms.flipped.items[at]
                potential -= 2 * potential_at(terms, spins, qubit)
                spins[qubit] = -spins[qubit]
                update_places(terms, places, qubit)
            total, bound = update_rates(process, walkers, w, flip, total, bound)
            made += 1
        logs[w] -= action + left * (potential - total)
        walkers.potentials[w], walkers.totals[w] = potential, total
    return made


@step
def _sum_and_bound(rates: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    total = bound = 0.0
    for flip in range(shares.size):
        total += rates[flip]
        bound = max(bound, rates[flip] * shares[flip])
    return total, bound


@step
def _choose_by_rejection(
    terms: Terms, rates: np.ndarray, bound: float, rng: np.random.Generator
) -> int:
    """Draw a flip in proportion to its rate, by rejection. Returns -1 after many refusals."""
    for _ in range(terms.proposals.size + 20):
        # The whole part of one random number proposes, and its fraction decides.
        draw = rng.random() * terms.proposals.size
        index = int(draw)
        flip = terms.proposals[np.uint64(index)]
        if (draw - index) * bound < rates[flip] * terms.shares[flip]:
            return int(flip)
    return -1


@step
def _choose_by_sum(rates: np.ndarray, target: float) -> np.uint32:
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
