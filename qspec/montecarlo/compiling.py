"""How the kernels are compiled."""

from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy")
"""For a kernel that Python calls. It releases the GIL, so that threads run side by side."""

lean = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
"""For a hot loop that allocates nothing. Reference counts are atomic, so threads that share a
table would otherwise fight over them."""

inlined = njit(inline="always")
