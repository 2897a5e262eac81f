"""Applies Trotter steps to the state vectors of one sector, in compiled code.

A factor with one flip rotates pairs of configurations into each other, and each such rotation is a
"turn". Diagonal factors give each configuration a phase, which is written as a turn of it into
itself. Eight tiles of one kind are copied side by side, so a turn takes a few vector instructions.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qspec.core.compiling import compiled, lean
from qspec.problem.hamiltonian import Hamiltonian
from qspec.problem.layers import Factor
from qspec.problem.matrices import elements_of
from qspec.quantum.simulators.lanes import LANES, turn
from qspec.quantum.simulators.tiles import Action, Pass, tiles_of

NEGLIGIBLE = 1e-10
"""The share of the norm of H below which a matrix element is dropped. A molecule's small terms
carry the rounding of its large ones, which would otherwise lead out of the sector. No circuit is
deep enough to feel so weak a coupling."""


def couplings(
    hamiltonian: Hamiltonian, factor: Factor, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix elements <y|F|x> of one factor F of a product formula, for configurations x.

    F is a sum of terms of H that all flip the same qubits, and y is x with those qubits flipped.

    Args:
        factor: The indices in `hamiltonian` of the terms of F.
        rows: The configurations x, as integers.

    Returns:
        The positions in `rows` at which the element is not negligible, and the elements there.
    """
    elements = elements_of(hamiltonian.only(factor), hamiltonian.x[factor[0]], rows)
    elements = np.broadcast_to(elements, rows.shape)
    coupled = np.flatnonzero(np.abs(elements) > NEGLIGIBLE * hamiltonian.norm)
    return coupled, elements[coupled]


class Tables(NamedTuple):
    """Part of a Trotter step, encoded as arrays so that compiled code can apply it to states.

    The arrays list phases of single configurations, and 2 × 2 rotations between pairs of
    configurations. They are grouped to suit the CPU's cache, as the comments on the fields explain.
    """

    # A pass is one sweep over the state vector, with gates on only a few qubits. A tile is a set of
    # configurations that agree on all other qubits. Tiles of one kind undergo the same rotations.

    # Six numbers for each kind of tile in each pass: its start in `places`, its number of tiles,
    # the size of a tile, its start and end in `factors`, and its row of `phases` or -1.
    kinds: np.ndarray
    # The position in the state vector of each configuration of each tile. Within a kind, the order
    # is (configuration, tile).
    places: np.ndarray
    # Three numbers for each factor of the product formula: its start and end in `pairs`, and its
    # start in `turns`.
    factors: np.ndarray
    # Three numbers for each rotated pair: the indices in the tile of its configurations, and its
    # row of `turns`, counted from the factor's start.
    pairs: np.ndarray
    # Three numbers for each rotation: its diagonal element, and Re and Im of its upper off-diagonal
    # element.
    turns: np.ndarray
    # A row for each pass that begins with diagonal factors of the formula. It holds the phase that
    # they give to each configuration.
    phases: np.ndarray


class Program:
    """Translates part of a Trotter step into rotations between pairs of a sector's configurations.

    The pairs are found once. The method `tables` then adds the angles for a given step length, and
    returns arrays that compiled code applies to state vectors.

    Args:
        passes: The factors of the product formula, in groups that each take one sweep over a state.
        indices: The configurations that a state vector holds, as ascending integers.
    """

    def __init__(self, hamiltonian: Hamiltonian, passes: Iterable[Pass], indices: np.ndarray):
        self._hamiltonian = hamiltonian
        self._pairs, self._elements = [np.zeros((0, 3), np.int32)], [np.zeros(0, complex)]
        self._is_phase, self._energies = [np.zeros(0, bool)], list[np.ndarray]()
        self._pair_count = self._turn_count = 0
        kinds, places, factors = [], [np.zeros(0, np.int32)], list[tuple[int, int, int]]()
        for one in passes:
            row = len(self._energies) if one.phases else -1
            self._energies += [self._diagonal(one.phases, indices)] if one.phases else []
            # A pass of phases alone takes any tiles that are not tiny.
            for tiles in tiles_of(indices, one.qubits or 2**LANES - 1):
                first = len(factors)
                factors += self._factors(one.actions, indices[tiles[0]])
                kinds.append((sum(map(len, places)), *tiles.shape, first, len(factors), row))
                places.append(tiles.T.ravel().astype(np.int32))
        self._fixed = (
            np.array(kinds, int).reshape(-1, 6),
            np.concatenate(places),
            np.array(factors, int).reshape(-1, 3),
            np.vstack(self._pairs),
        )
        self._pairs.clear()

    def tables(self, step: float) -> Tables:
        """The kernel's tables for a Trotter step of this length."""
        elements, is_phase = np.concatenate(self._elements), np.concatenate(self._is_phase)
        angles = step * np.abs(elements)
        sines = -1j * step * elements * np.sinc(angles / np.pi)
        sines = np.where(is_phase, np.exp(-1j * step * elements), sines)
        turns = np.column_stack([np.cos(angles) * ~is_phase, sines.real, sines.imag])
        phases = np.exp(-1j * step * np.array(self._energies or [np.zeros(1)]))
        return Tables(*self._fixed, turns, phases)

    def _factors(self, actions: list[Action], rows: np.ndarray) -> Iterator[tuple[int, int, int]]:
        """Add the tables for tiles like one with these configurations."""
        known: dict[tuple[float, int], tuple[int, int, int]] = {}
        for _, stage in groupby(actions, lambda action: action.stage):
            diagonal = []
            for action in stage:
                if not action.flip:
                    diagonal.append(action)
                    continue
                if (key := (action.share, action.terms[0])) not in known:
                    known[key] = self._add_up(*self._flip_tables(action, rows))
                yield known[key]
            if diagonal:
                every = np.arange(rows.size)
                yield self._add_up(every, every, self._diagonal(diagonal, rows))

    def _flip_tables(self, action: Action, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        lower = np.flatnonzero(rows < rows ^ action.flip)
        coupled, elements = couplings(self._hamiltonian, action.terms, rows[lower])
        targets = np.searchsorted(rows, rows[lower[coupled]] ^ action.flip)
        return targets, lower[coupled], action.share * elements

    def _diagonal(self, actions: list[Action], rows: np.ndarray) -> np.ndarray:
        only = self._hamiltonian.only
        return np.sum([a.share * elements_of(only(a.terms), 0, rows).real for a in actions], 0)

    def _add_up(self, *columns: np.ndarray) -> tuple[int, int, int]:
        targets, sources, elements = columns
        distinct, which = np.unique_inverse(elements)
        self._pairs.append(np.column_stack([targets, sources, which]).astype(np.int32))
        self._elements.append(distinct)
        self._is_phase.append(np.full(distinct.size, targets is sources))
        self._pair_count += which.size
        self._turn_count += distinct.size
        return self._pair_count - which.size, self._pair_count, self._turn_count - distinct.size


@compiled
def run(tables: Tables, repeats: int, states: np.ndarray) -> None:
    """Evolve state vectors in place, by applying part of a Trotter step `repeats` times.

    Args:
        tables: That part of the step, as arrays of phases and of rotations between configurations.
        states: The amplitudes, with the axes (state, configuration).
    """
    size = 2 * LANES * (tables.kinds[:, 2].max() if len(tables.kinds) else 0)
    spare = np.zeros(size + LANES)
    skipped = -spare.ctypes.data // 8 % LANES  # A vector must not straddle two lines of the cache.
    work = spare[skipped : skipped + size].reshape(-1, 2, LANES)
    lanes, flat = np.zeros((2, LANES), np.uint64), states.reshape(-1)
    for _ in range(repeats):
        for begin, tiles, rows, start, stop, row in tables.kinds:
            places = tables.places[begin : begin + tiles * rows].reshape(rows, tiles)
            for first in range(0, tiles * len(states), LANES):
                for lane in range(LANES):  # Spare lanes repeat the last.
                    state, tile = divmod(min(first + lane, tiles * len(states) - 1), tiles)
                    lanes[0, lane], lanes[1, lane] = state * states.shape[1], tile
                _copy_in(work, flat, places, lanes, tables.phases, row)
                _turn_all(work, tables.factors[start:stop], tables.pairs, tables.turns)
                _copy_out(work, flat, places, lanes)


# Unsigned indices need no test for counting from the end.
@lean
def _copy_in(
    work: np.ndarray,
    flat: np.ndarray,
    places: np.ndarray,
    lanes: np.ndarray,
    phases: np.ndarray,
    row: int,
) -> None:
    for index in range(len(places)):
        for lane in range(LANES):
            place = np.uint64(places[index, lanes[1, lane]])
            value = flat[lanes[0, lane] + place]
            if row >= 0:
                value *= phases[np.uint64(row), place]
            work[index, 0, lane], work[index, 1, lane] = value.real, value.imag


@lean
def _turn_all(work: np.ndarray, factors: np.ndarray, pairs: np.ndarray, turns: np.ndarray) -> None:
    for factor in range(len(factors)):
        own = turns[factors[factor, 2] :]
        for pair in range(np.uint64(factors[factor, 0]), np.uint64(factors[factor, 1])):
            which = np.uint64(pairs[pair, 2])
            turn(work, pairs[pair, 0], pairs[pair, 1], own[which, 0], own[which, 1], own[which, 2])


@lean
def _copy_out(work: np.ndarray, flat: np.ndarray, places: np.ndarray, lanes: np.ndarray) -> None:
    for index in range(len(places)):
        for lane in range(LANES):
            place = np.uint64(places[index, lanes[1, lane]])
            flat[lanes[0, lane] + place] = complex(work[index, 0, lane], work[index, 1, lane])
