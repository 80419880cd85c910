"""The slowness vectors at which waves are first tried."""

import numpy as np

from audioloc.support.aliases import Floats

PHASE_STEP = 0.35  # radians between neighbouring points, times the array's rank: finer where points are cheap
MAX_STEP = 0.18  # slowness, about 10°: the furthest that a climb can be trusted to go
MAX_POINTS = 1257  # which bounds the cost
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def search_grid(rank: int, phase_spread: float) -> Floats:
    """Return slowness vectors (points, 3) on a segment, or on a Fibonacci lattice over a disc or a sphere.

    They are close enough for each peak to touch one.
    phase_spread: the standard deviation of the microphones' phases per unit of slowness at the top frequency, radians.
    """
    step = min(PHASE_STEP * rank / max(phase_spread, 1e-9), MAX_STEP)
    needed = {1: 2 / step + 1, 2: np.pi / step**2, 3: 4 * np.pi / step**2}[rank]
    count = min(round(needed), MAX_POINTS)
    if rank == 1:
        return np.linspace(-1, 1, count)[:, None] * [1, 0, 0]
    area = (np.arange(count) + 0.5) / count  # the share of it that the earlier points cover
    azimuth = np.arange(count) * GOLDEN_ANGLE
    height = np.zeros(count) if rank == 2 else 2 * area - 1
    radius = np.sqrt(area if rank == 2 else 1 - height**2)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=1)
