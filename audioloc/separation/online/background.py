"""Follows the powers of a stream's background: noise by minimum statistics, and late reverberation."""

from collections import deque

import numpy as np

from audioloc.separation.model.constants import LATE_DECAY, LATE_FRAMES
from audioloc.support.aliases import Floats
from audioloc.support.filters import moving_mean
from audioloc.support.lanes import TINY

FLOOR_RISE = 1.013  # per frame, 1.8 dB a second
START_FRAMES = 12  # over which the floor is faded in: the sound may begin with speech


class BackgroundTracker:
    """All powers are (1, bins). `floor` and `late` are as in `Cells`, for the latest frame."""

    def __init__(self, bins: int) -> None:
        silence: Floats = np.zeros((1, bins), np.float32)
        self.floor = self.late = silence
        self._wet_powers = deque([silence] * LATE_FRAMES)
        self._frames = 0
        """How many were not digital silence."""

    def step(self, dry_power: Floats, wet_power: Floats) -> None:
        """Take a frame's power after and before dereverberation."""
        self._wet_powers.append(wet_power)
        self.late = LATE_DECAY * self.late + (1 - LATE_DECAY) * self._wet_powers.popleft() + TINY
        if wet_power.max() <= 2 * TINY:  # digital silence says nothing of the room
            return
        if not self._frames:  # the first frame holds only the end of a window, so its power is too low
            self._smoothed = self._minimum = 4 * moving_mean(dry_power, 4)
        self._frames += 1
        self._smoothed = (self._smoothed + moving_mean(dry_power, 2)) / 2
        self._minimum = np.minimum(FLOOR_RISE * self._minimum, self._smoothed)
        self.floor = self._minimum * min(self._frames / START_FRAMES, 1) ** 4
