"""The slowness vectors at which waves are first tried."""

import numpy as np

from audioloc.support.aliases import Floats

PHASE_STEP = 0.35  # radians between neighbouring points, times the array's rank: finer where points are cheap
COARSEST = 0.18  # slowness, about 10°: the furthest that a climb can be trusted to go
MOST_POINTS = 1257  # which bounds the cost


def search_grid(rank: int, phase_spread: float) -> Floats:
    """Return slowness vectors (points, 3) on a segment, a disc or a sphere, close enough for each peak to touch one.

    phase_spread: the standard deviation of the microphones' phases per unit of slowness at the top frequency, radians.
    """
    step = min(PHASE_STEP * rank / max(phase_spread, 1e-9), COARSEST)
    count = min(round((2 / step + 1, np.pi / step**2, 4 * np.pi / step**2)[rank - 1]), MOST_POINTS)
    if rank == 1:
        return np.linspace(-1, 1, count)[:, None] * [1, 0, 0]
    share = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))  # the golden angle
    height = np.zeros(count) if rank == 2 else 2 * share - 1
    radius = np.sqrt(share if rank == 2 else 1 - height**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=1)
