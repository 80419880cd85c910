"""How the vectorised hot loops are compiled."""

from numba import njit

# Free of the GIL, so that threads can share the work.
kernel = njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
