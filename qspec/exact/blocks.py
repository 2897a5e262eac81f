"""The basis of one symmetry block, and an operator's matrix in it.

The block's symmetries sort the configurations of a sector into orbits. The block has one state for
each orbit whose phases do not cancel, so H need only be applied to one member of each. The sector
itself is never listed.
"""

from concurrent.futures import Executor
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from qspec.core import checks
from qspec.core.errors import TooLargeError
from qspec.exact import kernels
from qspec.exact.groups import SymmetryBlock
from qspec.exact.kernels import MOST_VALUES, Keys, Part, Representatives, Terms
from qspec.exact.listing import REMEDY, SectorListing
from qspec.problem import bits
from qspec.problem.hamiltonian import ROUNDING, Hamiltonian

ENTRIES_AT_ONCE = 2**20
"""Matrix rows are built, and later applied by one thread, in parts with room for this many
entries."""
BYTES_PER_STATE, BYTES_PER_ENTRY = 200, 6
"""The memory for each state of a block, with its vectors, and for each entry of its matrix."""
KEY_BITS = 63


def require_room_for(size: float, block: SymmetryBlock) -> None:
    """Refuse a block of a sector of `size` configurations, if its vectors would not fit."""
    states = size / len(block.phases)
    checks.require_memory(BYTES_PER_STATE * states, f"A block of {states:.3g} states", REMEDY)


class BlockBasis:
    """The orthonormal states of one symmetry block, each an orbit of configurations.

    Args:
        listing, sector: All sectors of H, and the index of the one that holds the block.

    Attributes:
        size: The number of states, which may be 0.
    """

    def __init__(self, listing: SectorListing, sector: int, block: SymmetryBlock) -> None:
        require_room_for(listing.sizes[sector], block)
        self.block = block
        for attempt in count():  # Random keys may, rarely, be the same for two configurations.
            self._keys = _keys_of(block, attempt)
            self._found, sizes = self._list(listing, sector)
            if kernels.fill_slots(self._found):
                break
        self.size, self._roots = sizes.size, np.sqrt(sizes)

    def matrix(self, operator: Hamiltonian, pool: Executor) -> LinearOperator:
        """The matrix of an operator that commutes with the block's symmetries, less its constant.

        The threads of `pool` build it, and apply it.
        """
        terms, parts = self._terms_of(operator), list[tuple[int, Part]]()
        rows = max(ENTRIES_AT_ONCE // max(terms.least.size, 1), 1024)
        starts = range(0, self.size, rows)
        spread = pool.map if len(starts) > 1 else map
        entries = 0
        for done, built in enumerate(spread(lambda s: self._parts(terms, s, rows), starts), 1):
            parts += built
            entries += sum(part.columns.size for _, part in built)
            what = f"The matrix of a block of {self.size:,} states"
            checks.require_memory(BYTES_PER_ENTRY * entries * len(starts) / done, what, REMEDY)
        is_real = not any(part.values.imag.any() for _, part in parts)
        if is_real:
            parts = [
                (first, part._replace(values=part.values.real.copy())) for first, part in parts
            ]
        kind = np.dtype(float if is_real else complex)

        def on_vector(vector: np.ndarray) -> np.ndarray:
            amplitudes = (vector.ravel() / self._roots).astype(
                np.result_type(kind, vector), copy=False
            )
            image = np.empty_like(amplitudes)

            def fill(placed: tuple[int, Part]) -> None:
                first, part = placed
                kernels.multiply(part, amplitudes, image[first : first + part.ends.size - 1])

            list(spread(fill, parts))
            image *= self._roots
            return image

        def on_columns(vectors: np.ndarray) -> np.ndarray:
            amplitudes = vectors / self._roots[:, None]
            images = [
                sparse.csr_array((values[codes], columns, ends), (ends.size - 1, self.size))
                @ amplitudes
                for _, (ends, columns, codes, values) in parts
            ]
            return np.concatenate([amplitudes[:0], *images]) * self._roots[:, None]

        return LinearOperator((self.size, self.size), on_vector, matmat=on_columns, dtype=kind)

    def expand(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States of the block, a column each, as amplitudes on configurations.

        Returns:
            The configurations as rows of bits, and the amplitudes with a row for each.
        """
        block, n = self.block, self.block.flips.shape[1]
        size = round(float(self._roots @ self._roots))
        need = size * (2 * n + 32 + 32 * vectors.shape[1])
        checks.require_memory(need, f"A state on {size:,} configurations", "Use fewer qubits.")
        rows = np.unpackbits(self._found.words.view(np.uint8), axis=1, count=n, bitorder="little")
        amplitudes, images, factors = vectors / self._roots[:, None], [], []
        # An orbit with fewer members than there are symmetries reaches each several times.
        is_short, seen = self._roots**2 < len(block.phases) - 0.5, set[bytes]()
        for permutation, flip, phase in zip(
            block.permutations, block.flips, block.phases, strict=True
        ):
            moved, is_new = rows[:, np.argsort(permutation)] ^ flip, ~is_short
            is_new[is_short] = [row.tobytes() not in seen for row in moved[is_short]]
            seen.update(row.tobytes() for row in moved[is_short])
            images.append(moved[is_new])
            factors.append(phase * amplitudes[is_new])
        return np.concatenate(images), np.concatenate(factors)

    def _list(self, listing: SectorListing, sector: int) -> tuple[Representatives, np.ndarray]:
        """The representatives, with an empty hash table; and the size of the orbit of each."""
        keys, (order, n) = self._keys, self.block.flips.shape
        open_bits = np.bitwise_or.accumulate(np.vstack([0 * keys.of_zeros, keys.of_qubit[:-1]]))
        is_trivial = (np.abs(self.block.phases - 1) < 1e-9).astype(np.int64)
        room, total = (
            0,
            int(min(listing.sizes[sector], 1.25 * listing.sizes[sector] / order + 4096)),
        )
        while total > room:
            room = total
            words, own = np.zeros((room, -(-n // 64)), np.int64), np.zeros(room, np.int64)
            sizes, found = (
                np.zeros(room, np.int32),
                Representatives(words, own, np.zeros(0, np.int32)),
            )
            scratch = np.empty((n + 1, order), np.int64), np.empty((n + 1, 2), np.int64)
            graph = listing.graph(sector)
            total = kernels.list_orbits(*graph, keys, open_bits, is_trivial, *scratch, found, sizes)
        slots = np.full(2 << total.bit_length(), -1, np.int32)
        return Representatives(words[:total], own[:total], slots), sizes[:total]

    def _terms_of(self, operator: Hamiltonian) -> Terms:
        groups, n = list(operator.flips.values()), 64 * self._found.words.shape[1]
        order = [term for group in groups for term in group]
        signs = np.packbits(bits.rows_of([operator.z[t] for t in order], n), 1, "little")
        keys = np.zeros((len(groups), len(self.block.phases)), np.int64)
        for own, mask in zip(keys, operator.flips, strict=True):
            own[:] = np.bitwise_xor.reduce(self._keys.of_qubit[bits.members(mask)])
        least = np.array([ROUNDING * np.abs(operator.coeffs[group]).max() for group in groups]) ** 2
        ends = np.cumsum([0, *map(len, groups)])
        return Terms(ends, signs.view(np.int64), operator.amplitudes[order] + 0j, keys, least)

    def _parts(self, terms: Terms, first: int, rows: int) -> list[tuple[int, Part]]:
        """So many rows of a matrix from the row `first`, as parts with their first rows."""
        end, groups, parts = min(first + rows, self.size), terms.least.size, []
        phases = self.block.phases.astype(complex)
        while first < end:
            room = min((end - first) * groups, ENTRIES_AT_ONCE + groups)
            ends, values = (
                np.zeros(end - first + 1, np.int32),
                np.empty(min(room, MOST_VALUES), complex),
            )
            part = Part(ends, np.empty(room, np.int32), np.empty(room, np.uint16), values)
            scratch = (
                np.empty(phases.size, np.int64),
                np.empty(groups, np.int64),
                np.empty(groups, complex),
            )
            known = np.full(2 << values.size.bit_length(), -1, np.int32)
            done, distinct = kernels.build_rows(
                first, self._found, self._keys, phases, terms, part, *scratch, known
            )
            if not done:
                raise TooLargeError(f"H takes one configuration to over {MOST_VALUES:,} others.")
            sizes = done + 1, ends[done], ends[done], distinct
            parts.append(
                (first, Part(*(a[:size].copy() for a, size in zip(part, sizes, strict=True))))
            )
            first += done
        return parts


def _keys_of(block: SymmetryBlock, attempt: int) -> Keys:
    """The keys for a block. Each qubit gets a bit if there are enough, and else a random number."""
    order, n = block.flips.shape
    shift = (order - 1).bit_length()
    if n + shift <= KEY_BITS:
        numbers = 1 << np.arange(n)
    else:
        numbers = checks.stream(0, attempt).integers(2 ** (KEY_BITS - shift), size=n)
    of_zeros = np.bitwise_xor.reduce(block.flips * numbers, axis=1) << shift | np.arange(order)
    return Keys(of_zeros, np.ascontiguousarray(numbers[block.permutations].T << shift), shift)
