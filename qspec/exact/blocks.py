"""The matrices of the symmetry blocks of a sector, built without that of the whole sector.

The sector's moves (symmetries that permute or flip qubits) sort its configurations into orbits. A
block has one state for each orbit that suits its character, so H need only be applied to the first
member of each orbit.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from qspec.core import checks
from qspec.exact.listing import REMEDY
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian
from qspec.problem.matrices import elements_of
from qspec.problem.sectors import Character, Move

ENTRIES_AT_ONCE = 2**20
"""Matrix rows are built, and later applied by one thread, in parts with room for this many
entries."""
MOST_STORED = 2**18
"""The most states in a block that gets its own matrix. The vectors of a larger block do not fit the
cache, and a copy of its matrix would be large."""
BYTES_PER_CONFIGURATION, BYTES_PER_ORBIT, BYTES_PER_ENTRY = 45, 250, 20


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of an operator's sparse matrix, from which any symmetry block can be built.

    Rows and columns stand for orbits: sets of configurations that symmetries map to one another.
    The least configuration of orbit i is its representative r_i. If the operator takes r_i to a
    configuration c in orbit j, that matrix element is stored in row i and column j.

    Attributes:
        first: The orbit i of the first row.
        matrix: The stored elements.
        moves: For each element, the index of the symmetry that maps r_j to c. In a block, the
            element is multiplied by a phase that depends on this symmetry.
    """

    first: int
    matrix: sparse.csr_array
    moves: np.ndarray


def require_room_for(size: float, moves: list[Move]) -> None:
    """Raise an error if a sector of `size` configurations is too large to diagonalise in memory.

    Args:
        moves: The sector's commuting symmetries, such as translations. They split the sector into
            smaller blocks, and so lower the memory needed.
    """
    orbits = size / np.prod([move.period for move in moves])
    need = BYTES_PER_CONFIGURATION * size + BYTES_PER_ORBIT * orbits
    checks.require_memory(need, f"A sector of {size:,.0f} configurations", REMEDY)


class Orbits:
    """Builds an operator's matrix in each symmetry block of a sector, such as at each momentum.

    The sector's configurations are sorted into orbits: sets that the symmetries map to one another.
    Each orbit gives a block at most one basis state.

    Args:
        moves: The sector's commuting symmetries, which permute or flip qubits.
        indices: The sector's configurations, as ascending integers.
    """

    def __init__(self, moves: list[Move], indices: np.ndarray) -> None:
        self.indices, self._periods = indices, np.array([move.period for move in moves], int)
        group, firsts = list(_products(moves)), indices
        for move in group[1:]:
            firsts = firsts[_apply_move(move, firsts) >= firsts]
        self._firsts, self._owners = firsts, np.arange(indices.size, dtype=np.int32)
        self._moves = np.zeros(indices.size, np.uint16)
        self._fixed = np.ones((max(len(group), 1), firsts.size), bool)
        for number, move in enumerate(group):
            places = self._places(images := _apply_move(move, firsts))
            self._owners[places], self._moves[places] = np.arange(firsts.size), number
            self._fixed[number] = images == firsts
        self._roots = np.sqrt(len(self._fixed) / self._fixed.sum(axis=0))

    def rows_of(self, operator: Hamiltonian, pool: Executor) -> list[Rows]:
        """An operator's sparse rows, one for each orbit, in parts that `pool` builds.

        The operator must commute with the symmetries. Its constant is left out.
        """
        size = max(ENTRIES_AT_ONCE // (len(operator.flips) or 1), 4096)
        starts, found = range(0, self._firsts.size, size), list[Rows]()
        for rows in pool.map(lambda first: self._rows(operator, first, size), starts):
            what = f"The matrix of a sector of {self.indices.size:,} configurations"
            checks.require_memory(BYTES_PER_ENTRY * rows.matrix.nnz * len(starts), what, REMEDY)
            found.append(rows)
        return found

    def matrix(self, rows: list[Rows], character: Character, pool: Executor) -> LinearOperator:
        """An operator's matrix in one symmetry block, which may be empty.

        Args:
            rows: The operator, as `rows_of` gives it.
            character: The quantum number of each symmetry in that block, such as a momentum.
        """
        phases, is_kept = self._phases(character)
        if is_kept.sum() > MOST_STORED:
            return self._matrix_free(rows, phases, is_kept, pool)
        places = (np.cumsum(is_kept) - 1).clip(0).astype(np.int32)
        size, factors = int(is_kept.sum()), is_kept / self._roots

        def in_block(own: Rows) -> sparse.csr_array:
            plain, span = own.matrix, slice(own.first, own.first + own.matrix.shape[0])
            if not self._periods.size:
                return plain
            data = plain.data * phases[own.moves] * factors[plain.indices]
            data *= self._roots[span].repeat(np.diff(plain.indptr))
            whole = sparse.csr_array(
                (data, places[plain.indices], plain.indptr), (plain.shape[0], size)
            )
            return whole if is_kept[span].all() else whole[np.flatnonzero(is_kept[span])]

        parts = list(pool.map(in_block, rows)) if size else []

        def applied(vectors: np.ndarray) -> np.ndarray:
            spread = pool.map if len(parts) > 1 else map
            return np.concatenate(list(spread(lambda part: part @ vectors, parts)))

        kind = np.result_type(float, *{part.dtype for part in parts})
        return LinearOperator((size, size), applied, matmat=applied, dtype=kind)

    def _matrix_free(
        self, rows: list[Rows], phases: np.ndarray, is_kept: np.ndarray, pool: Executor
    ) -> LinearOperator:
        """The operator of a large block, applied directly from the rows that all blocks share."""
        from qspec.exact.products import multiply  # Numba takes longer to load than a small block.

        kind = np.result_type(phases, *{own.matrix.dtype for own in rows})
        phases, kept = np.ascontiguousarray(phases), np.flatnonzero(is_kept)
        size, roots = kept.size, self._roots[kept]
        places = slice(None) if is_kept.all() else kept

        def applied(vector: np.ndarray) -> np.ndarray:
            whole, image = np.zeros((2, is_kept.size), np.result_type(kind, vector))
            whole[places] = vector.ravel() / roots

            def fill(own: Rows) -> None:
                plain, part = own.matrix, image[own.first : own.first + own.matrix.shape[0]]
                multiply(plain.indptr, plain.indices, plain.data, own.moves, phases, whole, part)

            list(pool.map(fill, rows))
            return image[places] * roots

        return LinearOperator((size, size), applied, dtype=kind)

    def expand_states(self, vectors: np.ndarray, character: Character) -> np.ndarray:
        """A block's `vectors`, a column each, as amplitudes on the sector's configurations.

        Args:
            character: The quantum number of each symmetry in that block.
        """
        phases, is_kept = self._phases(character)
        whole = np.zeros((is_kept.size, vectors.shape[1]), vectors.dtype)
        whole[is_kept] = vectors / self._roots[is_kept, None]
        return whole[self._owners] * phases[self._moves, None]

    def _phases(self, character: Character) -> tuple[np.ndarray, np.ndarray]:
        """The phase of each symmetry in a block, and the orbits whose phases do not cancel."""
        turns = np.array(list(product(*map(range, self._periods)))) @ (character / self._periods)
        phases = np.real_if_close(np.exp(2j * np.pi * turns), 1e-9)
        return phases, ~self._fixed[np.abs(phases - 1) > 1e-9].any(axis=0)

    def _places(self, configurations: np.ndarray) -> np.ndarray:
        if self.indices[-1] == self.indices.size - 1:
            return configurations.clip(max=self.indices.size - 1)
        return np.searchsorted(self.indices, configurations).clip(max=self.indices.size - 1)

    def _rows(self, operator: Hamiltonian, first: int, size: int) -> Rows:
        sources, none = self._firsts[first : first + size], np.zeros(0, np.int32)
        found = [(none, none, np.zeros(0))]
        for mask, terms in operator.flips.items():
            elements = np.broadcast_to(elements_of(operator, mask, sources), sources.shape)
            rows = np.flatnonzero(
                np.abs(elements) > ROUNDING * np.abs(operator.coeffs[terms]).max()
            )
            places = self._places(targets := sources[rows] ^ mask)
            is_inside = self.indices[places] == targets
            found.append((rows[is_inside], places[is_inside], elements[rows[is_inside]].conj()))
        rows, places, elements = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(rows.astype(np.uint16 if size <= 2**16 else int), kind="stable")
        ends = np.append(0, np.cumsum(np.bincount(rows, minlength=sources.size))).astype(np.int32)
        entries = elements[order], self._owners[places[order]], ends
        matrix = sparse.csr_array(entries, (sources.size, self._firsts.size))
        return Rows(first, matrix, self._moves[places[order]])


def _products(moves: list[Move]) -> Iterator[Move]:
    """Every product of powers of some symmetries, the powers of the last changing fastest."""
    for powers in product(*(range(move.period) for move in moves)) if moves else ():
        permutation, flipped = np.arange(moves[0].flipped.size), np.zeros_like(moves[0].flipped)
        for move, power in zip(moves, powers, strict=True):
            for _ in range(power):
                permutation, flipped = move.permutation[permutation], move(flipped)
        yield Move(permutation, flipped, 0)


def _apply_move(move: Move, indices: np.ndarray) -> np.ndarray:
    """Apply a symmetry to integer configurations. Bits that go equally far shift together."""
    shifts = move.permutation - np.arange(move.permutation.size)
    moved = np.full_like(indices, bits.masks_of(move.flipped[None])[0])
    for shift in np.unique(shifts).tolist():
        part = indices & bits.masks_of((shifts == shift)[None])[0]
        moved ^= part << shift if shift >= 0 else part >> -shift
    return moved
