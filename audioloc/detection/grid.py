"""The slowness vectors at which waves are first tried."""

import numpy as np

from audioloc.support.aliases import Floats

# For a line, a flat array and a solid one:
PHASE_STEP = 0.4, 0.7, 1.0  # radians of phase between neighbouring points: less where points are cheap
FINEST = 0.005, 0.05, 0.1  # slowness between them at least, which bounds their number
COARSEST = 0.18  # slowness, about 10°: the furthest that a climb can be trusted to go


def search_grid(rank: int, phase_spread: float) -> Floats:
    """Return slowness vectors (points, 3) on a segment, a disc or a sphere, close enough for each peak to touch one.

    phase_spread: the standard deviation of the microphones' phases per unit of slowness at the top frequency, radians.
    """
    step = float(np.clip(PHASE_STEP[rank - 1] / max(phase_spread, 1e-9), FINEST[rank - 1], COARSEST))
    if rank == 1:
        return np.linspace(-1, 1, round(2 / step) + 1)[:, None] * [1, 0, 0]
    count = round((1 if rank == 2 else 4) * np.pi / step**2)
    share = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))  # the golden angle
    height = np.zeros(count) if rank == 2 else 2 * share - 1
    radius = np.sqrt(share if rank == 2 else 1 - height**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=1)
