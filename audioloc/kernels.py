"""How the vectorised hot loops are compiled."""

from numba import njit

# Free of the GIL, so that threads can share the work. Inlined into the kernels that call them: otherwise, with
# fastmath, a process that compiles them rounds differently from one that loads them from the cache.
kernel = njit(cache=True, fastmath=True, nogil=True, forceinline=True, error_model="numpy")
