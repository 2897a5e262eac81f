"""The compiled loops of the exact route: listing a block's states, building H, and applying it.

A configuration is known by its key, which is the XOR of a number for each qubit that is 1. So the
keys of all its images under a group of symmetries change by one XOR each when a qubit flips, and
vector instructions find the least of them. That image represents the orbit. The low bits of a key
hold the index of the symmetry, so the same pass tells which one gives the representative.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32, uint64

from qspec.core.compiling import count_ones, prefetch, step, vectorised

AHEAD = 64
"""How many matrix entries ahead the product prefetches from the vector."""
MOST_VALUES = 2**16
"""The most distinct values among the entries of one part of a matrix, which two bytes can name."""
_LARGEST, _SCATTER = 2**63 - 1, 0x9E3779B97F4A7C15


class Keys(NamedTuple):
    """How a group of symmetries acts on the keys of configurations.

    Attributes:
        of_zeros: The key of the image of the all-zero string, under each symmetry.
        of_qubit: What a 1 on a qubit changes in those keys, with the axes (qubit, symmetry).
        shift: The number of low bits that hold the index of the symmetry.
    """

    of_zeros: np.ndarray
    of_qubit: np.ndarray
    shift: int


class Representatives(NamedTuple):
    """The configurations that represent the orbits of a block, with a hash table to find them.

    Attributes:
        words: A row for each, with 64 qubits in each word.
        keys: The key of each, without its low bits.
        slots: For each hash of a key, the index of a representative, or -1. A taken slot sends a
            key on to the next.
    """

    words: np.ndarray
    keys: np.ndarray
    slots: np.ndarray


class Terms(NamedTuple):
    """The terms of an operator, grouped by the qubits that they flip.

    Attributes:
        ends: The index of the first term of each group, and then the number of terms.
        signs, amplitudes: For each term, the words of the qubits with Z or Y, and its amplitude.
        keys: What each group's flip changes in the keys, with the axes (group, symmetry).
        least: For each group, the squared size below which a matrix element is rounding error.
    """

    ends: np.ndarray
    signs: np.ndarray
    amplitudes: np.ndarray
    keys: np.ndarray
    least: np.ndarray


class Part(NamedTuple):
    """Consecutive rows of a sparse matrix. An entry is a column and the index of its value.

    Attributes:
        ends: The index of the first entry of each row, and then the number of entries.
    """

    ends: np.ndarray
    columns: np.ndarray
    codes: np.ndarray
    values: np.ndarray


@vectorised
def list_orbits(
    earlier: np.ndarray,
    last: int,
    keys: Keys,
    open_bits: np.ndarray,
    is_trivial: np.ndarray,
    images: np.ndarray,
    path: np.ndarray,
    found: Representatives,
    sizes: np.ndarray,
) -> int:
    """List the representatives of a block, by choosing one qubit after another from the last.

    A choice is given up once an image is sure to have a lower key, whatever the other qubits are.

    Args:
        earlier, last: The graph of the sector's configurations, with the axes (node, bit) and -1
            for no node; and the node to start from.
        open_bits: For each q, the bits of each image's key that the qubits below q can change.
        is_trivial: Whether each symmetry has the phase 1. An orbit that another fixes has no state.
        images, path: Room for the keys, and for the (node, bit tried), at each qubit and one more.
        found, sizes: Are filled as far as they reach, the latter with the size of each orbit.

    Returns:
        The number of representatives.
    """
    n, order, count = len(keys.of_qubit), keys.of_zeros.size, 0
    for symmetry in range(order):
        images[n, symmetry] = keys.of_zeros[symmetry]
    qubit = n - 1
    path[qubit, 0], path[qubit, 1] = last, -1
    while qubit < n:
        path[qubit, 1] += 1
        bit = path[qubit, 1]
        if bit > 1:
            qubit += 1
            continue
        node = earlier[path[qubit, 0], bit]
        if node < 0:
            continue
        above, own, changes, unknown = (
            images[qubit + 1],
            images[qubit],
            keys.of_qubit[qubit],
            open_bits[qubit],
        )
        lowest = _LARGEST
        for symmetry in range(order):
            image = above[symmetry] ^ (changes[symmetry] & -bit)
            own[symmetry] = image
            lowest = min(lowest, image | unknown[symmetry])
        if lowest < own[0] & ~unknown[0]:
            continue
        if qubit:
            qubit -= 1
            path[qubit, 0], path[qubit, 1] = node, -1
            continue
        fixing, cancelling = 0, 0
        for symmetry in range(order):
            fixes = int64(own[symmetry] ^ symmetry == own[0])
            fixing += fixes
            cancelling += fixes & (1 - is_trivial[symmetry])
        if not cancelling:
            if count < sizes.size:
                sizes[count], found.keys[count] = order // fixing, own[0] >> keys.shift
                for other in range(n):
                    found.words[count, other >> 6] |= path[other, 1] << (other & 63)
            count += 1
    return count


@step
def _slot_of(key: int, slots: np.ndarray) -> int:
    return int64((uint64(key) * uint64(_SCATTER)) >> uint64(32)) & (slots.size - 1)


@vectorised
def fill_slots(found: Representatives) -> bool:
    """Enter the representatives in their hash table. False if two have the same key."""
    for index in range(found.keys.size):
        slot = _slot_of(found.keys[index], found.slots)
        while found.slots[slot] >= 0:
            if found.keys[found.slots[slot]] == found.keys[index]:
                return False
            slot = (slot + 1) & (found.slots.size - 1)
        found.slots[slot] = index
    return True


@vectorised
def build_rows(
    first: int,
    found: Representatives,
    keys: Keys,
    phases: np.ndarray,
    terms: Terms,
    part: Part,
    images: np.ndarray,
    targets: np.ndarray,
    elements: np.ndarray,
    known: np.ndarray,
) -> tuple[int, int]:
    """Fill `part` with the rows of an operator from the row `first`, as far as there is room.

    The rows act on the amplitudes of the representatives, and so lack the sizes of the orbits.

    Args:
        images: Room for a key for each symmetry.
        targets, elements: Room for a key and a matrix element for each group of terms.
        known: A hash table of the values in `part`, which starts as -1 throughout.

    Returns:
        The number of rows that were filled, and the number of distinct values.
    """
    entries, values = 0, 0
    for row in range(part.ends.size - 1):
        words = found.words[first + row]
        count = _neighbours(words, keys, terms, images, targets, elements)
        if entries + count > part.columns.size or values + count > part.values.size:
            return row, values
        # The tables are far larger than the cache, so all their entries are asked for at once.
        for at in range(count):
            prefetch(found.slots, _slot_of(targets[at] >> keys.shift, found.slots))
        for at in range(count):
            index = found.slots[_slot_of(targets[at] >> keys.shift, found.slots)]
            prefetch(found.keys, int64(max(index, 0)))
        for at in range(count):
            column = _index_of(targets[at] >> keys.shift, found)
            if column >= 0:
                value = (elements[at] * phases[targets[at] & ((1 << keys.shift) - 1)]).conjugate()
                code = _code_of(value, part.values, values, known)
                values = max(values, code + 1)
                part.columns[entries], part.codes[entries] = column, code
                entries += 1
        part.ends[row + 1] = entries
    return part.ends.size - 1, values


@step
def _neighbours(
    words: np.ndarray,
    keys: Keys,
    terms: Terms,
    images: np.ndarray,
    targets: np.ndarray,
    elements: np.ndarray,
) -> int:
    """List the least key and the element of each configuration that an operator makes of one."""
    for symmetry in range(images.size):
        images[symmetry] = keys.of_zeros[symmetry]
    for qubit in range(len(keys.of_qubit)):
        if words[qubit >> 6] >> (qubit & 63) & 1:
            changes = keys.of_qubit[qubit]
            for symmetry in range(images.size):
                images[symmetry] ^= changes[symmetry]
    count = 0
    for group in range(terms.least.size):
        element = 0j
        for term in range(terms.ends[group], terms.ends[group + 1]):
            shared = words[0] & terms.signs[term, 0]
            for word in range(1, words.size):
                shared ^= words[word] & terms.signs[term, word]
            sign = 1.0 - 2.0 * (count_ones(shared) & 1)
            element += complex(
                sign * terms.amplitudes[term].real, sign * terms.amplitudes[term].imag
            )
        if element.real**2 + element.imag**2 > terms.least[group]:
            lowest, changes = _LARGEST, terms.keys[group]
            for symmetry in range(images.size):
                lowest = min(lowest, images[symmetry] ^ changes[symmetry])
            targets[count], elements[count] = lowest, element
            count += 1
    return count


@step
def _index_of(key: int, found: Representatives) -> int:
    """The index of the representative with this key, or -1."""
    slot = _slot_of(key, found.slots)
    while found.slots[slot] >= 0 and found.keys[found.slots[slot]] != key:
        slot = (slot + 1) & (found.slots.size - 1)
    return found.slots[slot]


@step
def _code_of(value: complex, values: np.ndarray, count: int, known: np.ndarray) -> int:
    """The index of a value among the first `count`. A new one is put after them."""
    slot = _slot_of(np.float64(value.real + np.pi * value.imag).view(np.int64) >> 20, known)
    while known[slot] >= 0 and values[known[slot]] != value:
        slot = (slot + 1) & (known.size - 1)
    if known[slot] < 0:
        known[slot], values[count] = count, value
    return known[slot]


@vectorised
def multiply(part: Part, vector: np.ndarray, image: np.ndarray) -> None:
    """Multiply `vector` by the rows of `part`, and write the result to `image`.

    A large vector does not fit the cache, and the entries of a row lie all over it. So nearly all
    the time would go to waiting for memory, unless each is asked for well before it is needed.
    """
    ends, columns, codes, values = part
    last = uint64(columns.size - 1)
    for row in range(image.size):
        total = 0 * vector[0]
        for at in range(uint64(ends[row]), uint64(ends[row + 1])):
            prefetch(vector, uint64(columns[min(at + uint64(AHEAD), last)]))
            total += values[codes[at]] * vector[uint32(columns[at])]
        image[row] = total
