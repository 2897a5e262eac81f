"""Sets of qubits as Python integers, and linear algebra on them over GF(2)."""

from collections.abc import Iterable

import numpy as np


def members(mask: int) -> list[int]:
    """The positions of the bits that are set, in ascending order."""
    found = []
    while mask:
        lowest = mask & -mask
        found.append(lowest.bit_length() - 1)
        mask ^= lowest
    return found


def masks_of(rows: np.ndarray) -> tuple[int, ...]:
    """Each row of bits as an integer whose bit q is column q."""
    packed = np.packbits(rows, axis=1, bitorder="little")
    return tuple(int.from_bytes(row.tobytes(), "little") for row in packed)


def rows_of(masks: Iterable[int], width: int) -> np.ndarray:
    """Integer masks as rows of bits, of uint8 with `width` columns: the inverse of `masks_of`."""
    size = (width + 7) // 8
    packed = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(packed.reshape(-1, size), axis=1, count=width, bitorder="little")


def distinct(rows: np.ndarray) -> np.ndarray:
    """The distinct rows of a two-dimensional array, in the order of their first appearance."""
    names = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()
    firsts = dict(zip(names[::-1], range(len(names) - 1, -1, -1), strict=True))
    return rows[sorted(firsts.values())]


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """For each row of whole numbers, its index among the distinct rows in sorted order."""
    numbers = np.zeros(len(rows), int)
    for column in rows.T if len(rows) else ():
        numbers = np.unique_inverse(numbers * (np.ptp(column) + 1) + column)[1]
    return numbers


def restrict(mask: int, qubits: list[int]) -> int:
    """The bits of `mask` at `qubits`, packed so that qubits[j] becomes bit j."""
    return sum((mask >> qubit & 1) << j for j, qubit in enumerate(qubits))


def signs(mask: int | np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The eigenvalue ±1 of a product of Z's on each of some configurations.

    Args:
        mask: The bit mask of the qubits in the product.
        indices: The configurations, as integers.
    """
    return 1.0 - 2.0 * (np.bitwise_count(indices & mask) & 1)


def solve(equations: Iterable[tuple[int, int]]) -> tuple[int, list[list[int]]]:
    """Find unknown bits s from linear equations modulo 2, and report any contradictions.

    Args:
        equations: Pairs (mask, bit). Each says that the bits of s selected by `mask` add up to
            `bit`. An equation that contradicts earlier ones is ignored.

    Returns:
        A solution s as an integer, and a list of the contradictions. Each contradiction lists the
        indices of equations that cannot all hold.
    """
    pivots: dict[int, tuple[int, int, int]] = {}
    conflicts = []
    for index, (mask, bit) in enumerate(equations):
        used = 1 << index
        while mask and (top := mask.bit_length() - 1) in pivots:
            other_mask, other_bit, other_used = pivots[top]
            mask, bit, used = mask ^ other_mask, bit ^ other_bit, used ^ other_used
        if mask:
            pivots[top] = (mask, bit, used)
        elif bit:
            conflicts.append(members(used))
    solution = 0
    for top, (mask, bit, _) in sorted(pivots.items()):
        solution |= ((mask & solution).bit_count() & 1 ^ bit) << top
    return solution, conflicts


def null_space(masks: Iterable[int], width: int) -> list[int]:
    """A basis of the bit masks s below 2^width with parity(mask & s) = 0 for every mask.

    No two masks of the basis have the same highest bit.
    """
    pivots: dict[int, int] = {}
    for mask in masks:
        while mask and (lowest := (mask & -mask).bit_length() - 1) in pivots:
            mask ^= pivots[lowest]
        if mask:
            pivots[lowest] = mask
    descending = sorted(pivots.items(), reverse=True)
    basis = []
    for free in sorted(set(range(width)) - pivots.keys()):
        solution = 1 << free
        for lowest, mask in descending:
            solution |= ((mask & solution).bit_count() & 1) << lowest
        basis.append(solution)
    return basis


def independent(masks: Iterable[int]) -> list[int]:
    """The masks that are linearly independent of the earlier ones, over GF(2)."""
    pivots: dict[int, int] = {}
    kept = []
    for mask in masks:
        rest = mask
        while rest and rest.bit_length() in pivots:
            rest ^= pivots[rest.bit_length()]
        if rest:
            pivots[rest.bit_length()] = rest
            kept.append(mask)
    return kept


def dual_basis(masks: Iterable[int]) -> list[int]:
    """For each set of flipped qubits, find a product of Z's that only this flip negates.

    Flips and products are both bit masks of qubits, so this is a dual basis over GF(2). A flip that
    is a combination of earlier ones is first dropped from `masks`.

    Returns:
        One product for each remaining flip. The product shares an odd number of qubits with its own
        flip, and an even number with every other.
    """
    rows: dict[int, tuple[int, int]] = {}
    for index, mask in enumerate(independent(masks)):
        used = 1 << index
        for pivot, (other, other_used) in rows.items():
            if mask >> pivot & 1:
                mask, used = mask ^ other, used ^ other_used
        top = mask.bit_length() - 1
        rows = {p: (m ^ mask, u ^ used) if m >> top & 1 else (m, u) for p, (m, u) in rows.items()}
        rows[top] = mask, used
    duals = [0] * len(rows)
    for pivot, (_, used) in rows.items():
        for index in members(used):
            duals[index] |= 1 << pivot
    return duals
