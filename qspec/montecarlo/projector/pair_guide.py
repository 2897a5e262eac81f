"""A guide with a factor for every pair of qubits, or a mixture of such guides.

With spins s = ±1, the guide is log ψ = c + Σ b_i s_i + Σ_{i<j} J_ij s_i s_j. A walker keeps the
ratio r_i by which ψ changes if qubit i alone flips. A flip of several qubits changes ψ by the
product of their ratios, and by a factor for the pairs among them, which its strength holds. After a
jump every ratio takes one multiplication, in a loop that vectorises. If each qubit has few partners
in the guide, only their ratios are renewed, and a jump costs the same at any size.

A mixture is a sum of such parts, one for each valley. The rate of a flip is then the mean of its
rates under the parts, each counted by its share of the sum where the walker stands.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core.compiling import step
from qspec.core.errors import TooLargeError
from qspec.montecarlo.projector.lists import Lists, entries
from qspec.montecarlo.projector.terms import Terms
from qspec.montecarlo.projector.walkers import Walkers, allocate_walkers, row_width
from qspec.problem import bits
from qspec.problem.signs import MAX_CONTROLS, Flip

LEAST_SHARE = 1e-100
"""The least share of one part in a mixture guide. A share that reached 0 could never grow again."""


class PairProcess(NamedTuple):
    """The tables from which compiled loops compute walkers' jump rates, under a pair guide ψ.

    A pair guide has log ψ = c + Σ b_i s_i + Σ J_ij s_i s_j in the spins s = ±1. The guide may also
    be a sum of several such functions, called its parts. A walker jumps from x to y at the rate
    |H(y, x)| ψ(y) / ψ(x).

    Attributes:
        terms: The terms of H.
        logs, fields, couplings: c, b and J, for each part.
        is_local: Whether a jump recomputes only the rates that it changes, and not all of them.
    """

    # The flips are in order of their number of qubits, and then of those qubits.
    terms: Terms
    # How many flips have one qubit; and then the qubits of those that have two.
    singles: int
    firsts: np.ndarray
    seconds: np.ndarray
    logs: np.ndarray
    fields: np.ndarray
    couplings: np.ndarray
    # exp(4 J_ij s_i s_j), with the axes (part, i, whether s_i s_j is -1, j).
    factors: np.ndarray
    # If `is_local`: the j for each i whose J_ij is not 0; and then their factors.
    partners: Lists
    pulls: np.ndarray
    # If `is_local`: the flips whose rates each flip changes.
    affected: Lists
    is_local: bool = False

    def allocate(self, count: int) -> Walkers:
        """Allocate `count` walkers, with strengths and ratios for each part of the guide."""
        strengths = self.logs.size * self.terms.offsets.size
        return allocate_walkers(self.terms, count, strengths=strengths, ratios=self.fields.size)


def widen_controls(flip: Flip) -> Flip:
    """Copy an off-diagonal term of H, with its elements also indexed by the qubits it flips.

    A `Flip` lists its matrix element for each value of some "control" qubits. The copy adds the
    flipped qubits to the controls, if there are two or more. The operator is unchanged. The larger
    table has room for the guide's factors on pairs of flipped qubits, which depend on their values.
    """
    flipped = bits.members(flip.mask)
    controls = sorted({*flip.controls, *(flipped if len(flipped) > 1 else [])})
    if len(controls) > MAX_CONTROLS:
        raise TooLargeError(
            f"A term of H acts on {len(controls)} qubits; a search for levels by Monte Carlo needs "
            f"local terms, of at most {MAX_CONTROLS}."
        )
    index = np.arange(2 ** len(controls))
    own = [(index >> controls.index(qubit) & 1) << j for j, qubit in enumerate(flip.controls)]
    return Flip(flip.mask, controls, flip.strengths[sum(own, 0 * index)])


def inner_pairs(terms: Terms, flips: list[Flip]) -> sparse.csr_array:
    """Tabulate s_i s_j = ±1 for the pairs of spins that an off-diagonal term of H flips together.

    Flipping both spins leaves a guide's factor exp(J_ij s_i s_j) unchanged. A jump rate built from
    single-spin flips misses that, and is corrected with this table.

    Args:
        terms: H as flat tables, with the matrix elements of all its off-diagonal terms in one list.
        flips: The off-diagonal terms from which `terms` was built. Each must have been through
            `widen_controls`, so that every matrix element belongs to known values of s_i and s_j.

    Returns:
        A matrix with a row for each matrix element in `terms`. On n qubits, column i·n + j holds
        s_i s_j if the element's term flips both i and j, with i < j. All other entries are 0.
    """
    n = terms.num_qubits
    inner = sparse.lil_array((terms.strengths.shape[1], n * n))
    for flip, offset in zip(flips, terms.offsets, strict=True):
        index = np.arange(flip.strengths.size)
        bit = {qubit: index >> j & 1 for j, qubit in enumerate(flip.controls)}
        for i, j in combinations(bits.members(flip.mask), 2):
            inner[offset + index, i * n + j] = 1 - 2 * (bit[i] ^ bit[j])
    return sparse.csr_array(inner)


def start_rates(process: PairProcess, walkers: Walkers, w: int) -> float:
    """Fill in the jump rates of walker w under a pair guide, and return their sum."""
    spins, ratios, mixture = walkers.spins[w], walkers.ratios[w], walkers.mixture[w]
    places, strengths = walkers.places[w], walkers.strengths[w]
    top, norm = -np.inf, 0.0
    for part in range(mixture.size):
        for flip in range(places.size):
            strengths[part * places.size + flip] = process.terms.strengths[part, places[flip]]
        own = ratios[part * spins.size :]
        log = _start_ratios(process.fields[part], process.couplings[part], spins, own)
        mixture[part] = process.logs[part] + log
        top = max(top, mixture[part])
    for part in range(mixture.size):
        mixture[part] = np.exp(mixture[part] - top)
        norm += mixture[part]
    for part in range(mixture.size):
        mixture[part] = max(mixture[part] / norm, LEAST_SHARE)
    return _mixed_rates(process, ratios, strengths, walkers.rates[w], mixture)


def update_rates(
    process: PairProcess, walkers: Walkers, w: int, flip: np.uint32, total: float, bound: float
) -> tuple[float, float]:
    """Update the jump rates of walker w in place, after it jumped by off-diagonal term `flip` of H.

    Args:
        total: The sum of the walker's rates before the jump.
        bound: An upper bound on its single rates, for drawing the next jump by rejection.

    Returns:
        The new sum and bound. The bound is unused and unchanged if every jump renews all rates.
    """
    # `bound` is at least each rate times its entry in `Terms.shares`.
    spins, ratios = walkers.spins[w], walkers.ratios[w]
    if process.is_local:
        _update_strengths(process.terms, walkers.places[w], walkers.strengths[w], flip)
        _update_partners(process, spins, ratios, flip)
        return _renew(process, ratios, walkers.strengths[w], walkers.rates[w], flip, total, bound)
    rates, mixture = walkers.rates[w], walkers.mixture[w]
    width = row_width(process.terms.offsets.size)
    for part in range(mixture.size if mixture.size > 1 else 0):
        share = mixture[part] * rates[(part + 1) * width + flip] / rates[flip]
        mixture[part] = max(share, LEAST_SHARE)
    _update_strengths(process.terms, walkers.places[w], walkers.strengths[w], flip)
    _update_ratios(process.factors, process.terms.flipped, spins, ratios, flip)
    return _mixed_rates(process, ratios, walkers.strengths[w], rates, mixture), bound


@step
def _start_ratios(
    fields: np.ndarray, couplings: np.ndarray, spins: np.ndarray, ratios: np.ndarray
) -> float:
    """Fill in the ratios of ψ for single flips under one part; return log ψ less its constant."""
    log = 0.0
    for i in range(spins.size):
        row, pull = couplings[i], 0.0
        for j in range(spins.size):
            pull += row[j] * spins[j]
        ratios[i] = -2 * spins[i] * (fields[i] + pull)
        log += spins[i] * (fields[i] + pull / 2)
    for i in range(spins.size):
        ratios[i] = np.exp(ratios[i])
    return log


@step
def _update_strengths(
    terms: Terms, places: np.ndarray, strengths: np.ndarray, flip: np.uint32
) -> None:
    """Copy the strengths that a flip has changed, so that the loop over all reads them in a row."""
    readers = terms.readers
    for entry in entries(terms.flipped, flip):
        qubit = terms.flipped.items[entry]
        for at in entries(readers, qubit):
            strengths[readers.items[at]] = terms.strengths[0, places[readers.items[at]]]
        for part in range(1, len(terms.strengths)):
            for at in entries(readers, qubit):
                other = readers.items[at]
                strengths[part * places.size + other] = terms.strengths[part, places[other]]


@step
def _update_ratios(
    factors: np.ndarray, flipped: Lists, spins: np.ndarray, ratios: np.ndarray, flip: np.uint32
) -> None:
    """Update the ratios of ψ: invert each flipped r_i, and scale r_j by exp(-4 J_ij s_i s_j)."""
    size, parts = np.uint64(spins.size), np.uint64(len(factors))
    for at in entries(flipped, flip):
        for part in range(parts):
            own = part * size + flipped.items[at]
            ratios[own] = 1 / ratios[own]
    for at in entries(flipped, flip):
        qubit = flipped.items[at]
        is_up = np.uint32(spins[qubit] > 0)
        for part in range(parts):
            first = part * size
            if_up, if_down = factors[part, qubit, is_up], factors[part, qubit, is_up ^ np.uint32(1)]
            for j in range(size):
                up, down = if_up[j], if_down[j]
                ratios[first + j] *= up if spins[j] > 0 else down


@step
def _update_partners(
    process: PairProcess, spins: np.ndarray, ratios: np.ndarray, flip: np.uint32
) -> None:
    """Update the ratios of ψ after a flip, for just the flipped qubits and their partners."""
    flipped, partners = process.terms.flipped, process.partners
    for at in entries(flipped, flip):
        ratios[flipped.items[at]] = 1 / ratios[flipped.items[at]]
    for at in entries(flipped, flip):
        qubit = flipped.items[at]
        for entry in entries(partners, qubit):
            other = partners.items[entry]
            ratios[other] *= process.pulls[entry, np.uint32(spins[qubit] == spins[other])]


@step
def _renew(
    process: PairProcess,
    ratios: np.ndarray,
    strengths: np.ndarray,
    rates: np.ndarray,
    flip: np.uint32,
    total: float,
    bound: float,
) -> tuple[float, float]:
    """Renew the rates that a flip changes, with their total and their bound."""
    flipped, affected = process.terms.flipped, process.affected
    for entry in entries(affected, flip):
        other = affected.items[entry]
        rate = strengths[other]
        for at in entries(flipped, other):
            rate *= ratios[flipped.items[at]]
        total += rate - rates[other]
        rates[other] = rate
        bound = max(bound, rate * process.terms.shares[other])
    return total, bound


@step
def _mixed_rates(
    process: PairProcess,
    ratios: np.ndarray,
    strengths: np.ndarray,
    rates: np.ndarray,
    mixture: np.ndarray,
) -> float:
    """Fill in the jump rates under each part of the guide and under their sum; return the total."""
    if mixture.size == 1:
        return _rates(process, ratios, strengths, rates)
    size, flips = process.fields.shape[1], process.terms.offsets.size
    width, total = row_width(flips), 0.0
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
def _rates(
    process: PairProcess, ratios: np.ndarray, strengths: np.ndarray, rates: np.ndarray
) -> float:
    """Fill in the jump rates under one part of the guide, and return their sum."""
    singles, firsts, seconds = np.uint64(process.singles), process.firsts, process.seconds
    flipped, total = process.terms.flipped, 0.0
    if process.singles == process.fields.shape[1]:  # Flip q is then that of qubit q.
        for flip in range(singles):
            rate = strengths[flip] * ratios[flip]
            rates[flip], total = rate, total + rate
    else:
        for flip in range(singles):
            rate = strengths[flip] * ratios[flipped.items[flip]]
            rates[flip], total = rate, total + rate
    for j in range(np.uint64(firsts.size)):
        rate = strengths[singles + j] * (ratios[firsts[j]] * ratios[seconds[j]])
        rates[singles + j], total = rate, total + rate
    for flip in range(singles + np.uint64(firsts.size), np.uint64(strengths.size)):
        rates[flip] = strengths[flip]
        for at in entries(flipped, np.uint32(flip)):
            rates[flip] *= ratios[flipped.items[at]]
        total += rates[flip]
    return total
