"""Short smoothing filters along one axis of an array."""

from functools import cache

import numpy as np

from audioloc.support.aliases import Floats, Ints


def three_tap(values: Floats, side: float, axis: int = -1) -> Floats:
    """Filter with the taps (side, 1 - 2 side, side). The first and the last value stay as they are."""
    out = values.copy()
    given = values.swapaxes(axis, -1)
    interior = out.swapaxes(axis, -1)[..., 1:-1]
    interior *= 1 - 2 * side
    interior += side * (given[..., :-2] + given[..., 2:])
    return out


def moving_mean(values: Floats, reach: int) -> Floats:
    """Average each value with those up to `reach` away along the last axis. The window shrinks at the ends."""
    size = values.shape[-1]
    sums = np.zeros((*values.shape[:-1], size + 1))
    np.cumsum(values, axis=-1, dtype=float, out=sums[..., 1:])
    starts, stops, counts = _windows(size, reach)
    means = sums.take(stops, axis=-1)
    means -= sums.take(starts, axis=-1)
    means /= counts
    return means.astype(np.float32)


@cache
def _windows(size: int, reach: int) -> tuple[Ints, Ints, Floats]:
    """Return each window's start, stop and length. A stream asks for the same ones in every frame."""
    starts = np.maximum(np.arange(-reach, size - reach), 0)
    stops = np.minimum(np.arange(reach + 1, size + reach + 1), size)
    return starts, stops, (stops - starts).astype(float)
