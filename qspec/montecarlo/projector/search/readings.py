"""Evaluating trial functions χ, which are trial states over the guide ψ, and H on them at walkers.

(H ψ χ)(x) / ψ(x) = E_local(x) χ(x) + Σ_k rate_k (χ(x) - χ(x_k)), where x_k is x after flip k.
The sum is called the kinetic part here. Walkers are read in tiles, so that every loop runs over
walkers, and vectorises.

If the guide has several parts ψ_v, a trial state is Σ ψ_v χ_v. Each χ_v is read with the rates of
its own part, and counts by the share of that part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core import checks
from qspec.core.compiling import compiled, step, vectorised
from qspec.core.search_plan import Features
from qspec.montecarlo.projector.lists import Lists, entries, incidence, lists_of, odd_overlaps
from qspec.montecarlo.projector.process import Dynamics, Process
from qspec.montecarlo.projector.walkers import Walkers, row_width
from qspec.problem.permutations import ranks

TILE = 64
NEGLIGIBLE = 1e-14
"""A part of the guide with a smaller share is lost in rounding, and is not read."""


class TrialFunctions(NamedTuple):
    """Trial states divided by the guide, as tables from which compiled loops evaluate them.

    Each of these functions is a linear combination of features. A feature is a product of spins, or
    a product of modes, where a mode is a linear combination of spins.

    Attributes:
        size: The number of functions.
    """

    size: int
    # The qubits of each product of spins; and then the flips that negate it.
    products: Lists
    toggling: Lists
    # The linear modes of the spins, of which the monomials are products.
    modes: np.ndarray
    # Node k is the earlier node parents[k] times the mode factors[k]. Node 0 is the number 1.
    parents: np.ndarray
    factors: np.ndarray
    # The node of each monomial.
    rows: np.ndarray
    # The products come in groups that have the same coefficients, and end here.
    ends: np.ndarray
    # For each group and then each other feature: the functions that it is in, and then its
    # coefficients in them. That list is repeated for each part of the guide.
    uses: Lists
    coefficients: np.ndarray
    # For each part of the guide, the range of the functions that it has any share in.
    spans: np.ndarray


class Tile(NamedTuple):
    """Scratch arrays for evaluating trial functions on 64 walkers at a time."""

    spins: np.ndarray
    rates: np.ndarray
    modes: np.ndarray
    moved: np.ndarray
    before: np.ndarray
    after: np.ndarray
    kinetic: np.ndarray
    mixture: np.ndarray
    values: np.ndarray
    slopes: np.ndarray


def functions_of(
    dynamics: Dynamics, features: Features, combinations: np.ndarray | sparse.sparray
) -> TrialFunctions:
    """Pack trial states, divided by the guide, into tables for fast evaluation on walkers.

    Args:
        dynamics: Says which qubits each term of H flips.
        features, combinations: Basis functions of the spins, and each state's real coefficients as
            a row. If the guide is a sum, each of its terms has its own set of columns.
    """
    n, stacked, each = dynamics.num_qubits, sparse.csr_array(combinations.T), len(features)
    stacked.eliminate_zeros()
    firsts = range(0, max(stacked.shape[0], 1), max(each, 1))
    columns = sparse.csr_array(sparse.hstack([stacked[first : first + each] for first in firsts]))
    users = [stacked[first : first + each].indices for first in firsts]
    used = np.diff(columns.indptr) > 0
    features, columns = features.chosen(used), columns[np.flatnonzero(used)]
    count = len(features.products)
    order, ends = _group_equal_rows(columns[:count])
    chosen = np.flatnonzero(used)[np.append(order[ends - 1], np.arange(count, len(features)))]
    columns = stacked[np.add.outer(firsts, chosen).ravel()]
    products = incidence((list(features.products[index]) for index in order), n)
    stems = {m[:length] for m in features.monomials for length in range(1, len(m) + 1)}
    nodes = {stem: index for index, stem in enumerate([(), *sorted(stems)])}
    modes = features.modes if stems else np.zeros((0, n + 1))
    return TrialFunctions(
        size=combinations.shape[0],
        products=lists_of(products),
        toggling=lists_of(odd_overlaps(products, dynamics.flipped)),
        modes=np.ascontiguousarray(modes),
        parents=np.array([nodes[stem[:-1]] for stem in nodes], np.uint32),
        factors=np.array([stem[-1] if stem else 0 for stem in nodes], np.uint32),
        rows=np.array([nodes[monomial] for monomial in features.monomials], np.uint32),
        ends=ends.astype(np.uint32),
        uses=lists_of(columns),
        coefficients=columns.data.astype(float),
        spans=np.array(
            [(own.min(initial=stacked.shape[1]), own.max(initial=-1) + 1) for own in users],
            np.int64,
        ),
    )


def _group_equal_rows(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """An order that puts equal rows together, as symmetry makes many; and where each group ends."""
    numbers = ranks(rows @ checks.stream(0).uniform(1, 2, rows.shape[1]))
    return np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))


def tile_for(process: Process, functions: TrialFunctions) -> Tile:
    """Allocate scratch arrays to evaluate `functions` on 64 walkers, for the H in `process`."""
    modes, rows = len(functions.modes), max(functions.parents.size, 2)
    sizes = process.terms.num_qubits, process.terms.offsets.size, modes, modes, rows, rows, rows, 2
    return Tile(*(np.zeros((size, TILE)) for size in (*sizes, functions.size, functions.size)))


def readings(
    process: Process, functions: TrialFunctions, walkers: Walkers
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate trial functions χ (trial states over the guide ψ) at each walker's bit string.

    `process` holds H and the guide. The results are χ and its kinetic part
    (H ψ χ) / ψ - χ (H ψ) / ψ, both with the axes (function, walker).
    """
    values, kinetic = np.empty((2, functions.size, walkers.totals.size))
    _read(process, functions, walkers, tile_for(process, functions), values, kinetic)
    return values, kinetic


@compiled
def _read(
    process: Process,
    functions: TrialFunctions,
    walkers: Walkers,
    tile: Tile,
    values: np.ndarray,
    kinetic: np.ndarray,
) -> None:
    read(process, functions, walkers, tile, values, kinetic)


@vectorised
def read(
    process: Process,
    functions: TrialFunctions,
    walkers: Walkers,
    tile: Tile,
    values: np.ndarray,
    kinetic: np.ndarray,
) -> None:
    """Evaluate trial functions χ (trial states over the guide ψ) on walkers, into given arrays.

    Args:
        process, tile: H with the guide, and scratch arrays from `tile_for`.
        values: Receives χ(x) at each walker's configuration x, with the axes (function, walker).
        kinetic: Receives (H ψ χ) / ψ - χ (H ψ) / ψ, with the same axes. That is the sum of
            χ(x) - χ(y) over the walker's possible jumps x → y, each times its rate.
    """
    parts, width = walkers.mixture.shape[1], row_width(process.terms.offsets.size)
    for first in range(0, walkers.totals.size, TILE):
        size = min(TILE, walkers.totals.size - first)
        for t in range(size):
            spins = walkers.spins[first + t]
            for qubit in range(spins.size):
                tile.spins[qubit, t] = spins[qubit]
        for row in range(functions.size):
            to_values, to_kinetic = values[row, first:], kinetic[row, first:]
            for t in range(size):
                to_values[t] = to_kinetic[t] = 0.0
        shares, excess = tile.mixture[0], tile.mixture[1]
        for part in range(parts):
            largest = 0.0
            for t in range(size):
                shares[t], excess[t] = walkers.mixture[first + t, part], 0.0
                largest = max(largest, shares[t])
            if largest < NEGLIGIBLE:
                continue
            for t in range(size):
                rates, total = walkers.rates[first + t, (part + (parts > 1)) * width :], 0.0
                for flip in range(process.terms.offsets.size):
                    tile.rates[flip, t] = rates[flip]
                    total += rates[flip]
                if parts > 1:  # The local energy of this part is higher by so much.
                    excess[t] = walkers.totals[first + t] - total
            low, high = functions.spans[part]
            for row in range(low, high):
                _fill(tile.values[row], 0.0)
                _fill(tile.slopes[row], 0.0)
            start = part * (functions.ends.size + functions.rows.size)
            _read_products(functions, tile, start)
            if functions.modes.size:
                _read_modes(process, functions, tile, start + functions.ends.size)
            for row in range(low, high):
                to_values, to_kinetic = values[row, first:], kinetic[row, first:]
                own, own_kinetic = tile.values[row], tile.slopes[row]
                for t in range(size):
                    to_values[t] += shares[t] * own[t]
                    to_kinetic[t] += shares[t] * (own_kinetic[t] + excess[t] * own[t])


@vectorised
def _read_products(functions: TrialFunctions, tile: Tile, start: int) -> None:
    values, kinetics, first = tile.before[0], tile.kinetic[0], np.uint32(0)
    value, rate = tile.before[1], tile.kinetic[1]
    for group, end in enumerate(functions.ends):
        _fill(values, 0.0)
        _fill(kinetics, 0.0)
        for product in range(first, end):
            _fill(value, 1.0)
            _fill(rate, 0.0)
            for at in entries(functions.products, np.uint32(product)):
                spins = tile.spins[functions.products.items[at]]
                for t in range(TILE):
                    value[t] *= spins[t]
            for at in entries(functions.toggling, np.uint32(product)):
                _add(rate, 2.0, tile.rates[functions.toggling.items[at]])
            for t in range(TILE):
                sign, toggling = value[t], rate[t]
                values[t] += sign
                kinetics[t] += sign * toggling
        _use(functions, tile, start + group, values, kinetics)
        first = end


@vectorised
def _read_modes(process: Process, functions: TrialFunctions, tile: Tile, start: int) -> None:
    """Add the monomials of the modes, and their kinetic parts, to the functions of a tile."""
    modes, flipped = functions.modes, process.terms.flipped
    for mode in range(len(modes)):
        _fill(tile.modes[mode], modes[mode, -1])
        for qubit in range(len(tile.spins)):
            _add(tile.modes[mode], modes[mode, qubit], tile.spins[qubit])
    for row in range(len(tile.before)):
        _fill(tile.kinetic[row], 0.0)
        _fill(tile.before[row], 0.0)
    _fill(tile.after[0], 1.0)
    _add_values(functions, tile.modes, tile.after, tile.before)
    for flip in range(process.terms.offsets.size):
        qubits = flipped.items[flipped.starts[flip] : flipped.starts[flip + 1]]
        for mode in range(len(modes)):
            moved, unmoved = tile.moved[mode], tile.modes[mode]
            change, spins = -2 * modes[mode, qubits[0]], tile.spins[qubits[0]]
            for t in range(TILE):
                moved[t] = unmoved[t] + change * spins[t]
            for other in qubits[1:]:
                _add(moved, -2 * modes[mode, other], tile.spins[other])
        weights, rates = tile.after[0], tile.rates[flip]
        for t in range(TILE):
            weights[t] = rates[t]
        _add_values(functions, tile.moved, tile.after, tile.kinetic)
    totals = tile.kinetic[0]
    for index, place in enumerate(functions.rows):
        value, kinetic = tile.before[place], tile.kinetic[place]
        for t in range(TILE):
            kinetic[t] = totals[t] * value[t] - kinetic[t]
        _use(functions, tile, start + index, value, kinetic)


@step
def _add_values(
    functions: TrialFunctions, modes: np.ndarray, nodes: np.ndarray, sums: np.ndarray
) -> None:
    """Add each product of modes (a node) to its sum, times the weight in nodes[0]."""
    _add(sums[0], 1.0, nodes[0])
    for index in range(1, functions.parents.size):
        node, total = nodes[index], sums[index]
        parent, mode = nodes[functions.parents[index]], modes[functions.factors[index]]
        for t in range(TILE):
            value = parent[t] * mode[t]
            node[t] = value
            total[t] += value


@step
def _use(
    functions: TrialFunctions, tile: Tile, feature: int, value: np.ndarray, kinetic: np.ndarray
) -> None:
    for at in entries(functions.uses, np.uint32(feature)):
        row, coefficient = functions.uses.items[at], functions.coefficients[at]
        _add(tile.values[row], coefficient, value)
        _add(tile.slopes[row], coefficient, kinetic)


@step
def _fill(row: np.ndarray, value: float) -> None:
    for t in range(TILE):
        row[t] = value


@step
def _add(row: np.ndarray, factor: float, other: np.ndarray) -> None:
    for t in range(TILE):
        row[t] += factor * other[t]
