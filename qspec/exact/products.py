"""Multiplying a vector by the rows of a large block, as a compiled loop.

The vector does not fit the cache, and the entries of a row lie all over it. So nearly all the time
would go to waiting for memory, unless each entry is asked for well before it is needed.
"""

import numpy as np
from numba import uint32, uint64

from qspec.core.compiling import prefetch, vectorised

AHEAD = 96
"""How many matrix entries ahead the loop prefetches from the vector."""


@vectorised
def multiply(
    ends: np.ndarray,
    columns: np.ndarray,
    elements: np.ndarray,
    moves: np.ndarray,
    phases: np.ndarray,
    vector: np.ndarray,
    image: np.ndarray,
) -> None:
    """Multiply `vector` by the sparse matrix of one symmetry block, writing the result to `image`.

    All blocks share the stored elements, and differ only by phases. In this block, element k has
    the value elements[k] * phases[moves[k]].

    Args:
        ends, columns, elements: The matrix in CSR form: SciPy's `indptr`, `indices` and `data`.
        moves: For each element, the index of the symmetry operation that sets its phase.
        phases: The phase of each symmetry operation in this block.
    """
    last = uint64(columns.size - 1)
    for row in range(image.size):
        total = 0 * vector[0]
        for at in range(uint64(ends[row]), uint64(ends[row + 1])):
            prefetch(vector, uint64(columns[min(at + uint64(AHEAD), last)]))
            total += elements[at] * phases[moves[at]] * vector[uint32(columns[at])]
        image[row] = total
