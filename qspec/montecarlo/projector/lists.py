"""Lists of lists in two flat arrays, as compiled loops can read them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qspec.core.compiling import inlined


class Lists(NamedTuple):
    """Lists of integers, packed in two arrays: list i is items[starts[i] : starts[i + 1]]."""

    starts: np.ndarray
    items: np.ndarray


@inlined
def entries(lists: Lists, index: int) -> range:
    """The indices into the flat array `lists.items` at which list number `index` is stored."""
    return range(np.uint64(lists.starts[index]), np.uint64(lists.starts[index + np.uint32(1)]))


def lists_of(matrix: sparse.csr_array) -> Lists:
    """A list for each row of a sparse matrix, of the columns in which it has entries."""
    return Lists(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


def matrix_of(lists: Lists, columns: int) -> sparse.csr_array:
    """A sparse matrix, `columns` wide, with a row for each list and 1 at each index in the list."""
    ones = np.ones(lists.items.size, np.int32)
    return sparse.csr_array(
        (ones, lists.items.astype(int), lists.starts.astype(int)),
        shape=(lists.starts.size - 1, columns),
    )


def incidence(rows: Iterable[list[int]], columns: int) -> sparse.csr_array:
    """A sparse matrix with a row for each Python list, and 1 in the columns that it names."""
    rows = list(rows)
    items = np.array([item for row in rows for item in row], int)
    return matrix_of(Lists(np.cumsum([0, *map(len, rows)]), items), columns)


def odd_overlaps(a: sparse.csr_array, b: sparse.csr_array) -> sparse.csr_array:
    """A sparse matrix with 1 where a row of a and a row of b share an odd number of columns."""
    overlaps = sparse.csr_array(a @ b.T)
    overlaps.data &= 1
    overlaps.eliminate_zeros()
    overlaps.sort_indices()
    return overlaps
