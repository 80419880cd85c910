"""Fourier transforms from NumPy alone: importing SciPy's takes longer than tracking a short recording does."""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

_FAST_LENGTHS = np.sort([2**a * 3**b * 5**c for a in range(26) for b in range(13) for c in range(9)])


def next_fast_length(size: int) -> int:
    """Return the least length from `size` on that has no prime factor above 5."""
    return int(_FAST_LENGTHS[_FAST_LENGTHS.searchsorted(size)])


def previous_fast_length(size: int) -> int:
    """Return the greatest such length up to `size`."""
    return int(_FAST_LENGTHS[_FAST_LENGTHS.searchsorted(size, "right") - 1])


def mean_rfft(frames: Floats) -> Complexes:
    """Return `rfft` along the last axis, divided by its length. Only with a norm does NumPy keep single precision."""
    return np.fft.rfft(frames, norm="forward")


def cosine_basis(size: int, count: int) -> Floats:
    """Return (size, count): the orthonormal DCT-II's vectors 1 to `count`."""
    phases = np.pi / size * np.outer(np.arange(size) + 0.5, np.arange(1, count + 1))
    return (np.sqrt(2 / size) * np.cos(phases)).astype(np.float32)
