"""How the vectorised hot loops are compiled."""

from numba import njit

# Free of the GIL, so that threads can share the work. Nothing calls them from C, and each wrapper costs compile time.
kernel = njit(cache=True, fastmath=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
