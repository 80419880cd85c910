"""Onset weights: the share of each cell's power that is neither noise nor the reverberation of earlier sound.

By the precedence effect, such cells hold mostly direct sound. The weight is a product of two spectral subtractions,
of the noise floor and of the recent power, and of a third factor that rejects mains hum.
"""

import numpy as np

from audioloc.detection.frames import FLOOR_RISE, follow_floor
from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean
from audioloc.support.lanes import LANES, TINY, abs2, lanes, maximum, minimum, tiles, total

OVERSUBTRACTION = 2.0  # times the noise floor, below which a cell has no weight
RECENT_RATE = 0.4  # per frame, of the recent power: a mean over 30 ms
REVERBERANT_SHARE = 0.8  # of the recent power, that may be reverberation now
MIN_CHANGE = 0.5  # a bin whose power differs by less than this share from an interval ago counts for little


class OnsetWeigher:
    """frames: to an interval. The bins are padded as in `Spectra`."""

    def __init__(self, bins: int, frames: int) -> None:
        self._levels = np.zeros((-(-bins // LANES), 3, LANES), np.float32)
        """The smoothed power, the noise floor, and the recent power."""
        self._previous = np.zeros((len(self._levels), frames, LANES), np.float32)
        """The last interval's powers."""

    @property
    def floor(self) -> Floats:
        """(bins,): a copy of the noise floor."""
        return self._levels[:, 1].flatten()

    def weigh(self, powers: Floats) -> tuple[Floats, Floats]:
        """Take whole intervals, (frames, bins). Return the weights, and the powers over the noise floor."""
        weights, snr = np.empty((2, *powers.shape), np.float32)
        _weigh(powers, self._levels, self._previous, weights, snr)
        return weights, snr


@lean
def _weigh(powers: Floats, all_levels: Floats, all_previous: Floats, weights: Floats, snr: Floats) -> None:
    frames = all_previous.shape[1]
    rise = FLOOR_RISE ** (1 / frames)
    for tile in range(len(all_levels)):
        levels, previous = lanes(all_levels)[tile], lanes(all_previous)[tile]
        for first in range(0, len(powers), frames):
            # An interval is a whole number of mains cycles at 50 and at 60 Hz: hum's buzz repeats, and speech does not.
            change = energy = 0
            for t in range(frames):
                power = tiles(powers)[first + t, tile]
                change += maximum(power - previous[t], previous[t] - power)
                energy += power
                previous[t] = power
            novelty = abs2(abs2(minimum(change / (MIN_CHANGE * energy + TINY), 1)))  # the fourth power
            if not total(levels[1]):  # the first sound
                levels[0] = levels[1] = levels[2] = energy * (1 / frames)
            for t in range(frames):
                floor, recent = levels[1], levels[2]
                power = previous[t] + TINY
                above_noise = maximum(power - OVERSUBTRACTION * floor, 0) / power
                above_reverberation = maximum(power - REVERBERANT_SHARE * recent, 0) / power
                tiles(weights)[first + t, tile] = novelty * (above_noise * above_reverberation)
                tiles(snr)[first + t, tile] = minimum(power / (floor + TINY), 1e12)
                levels[2] += RECENT_RATE * (power - recent)
                follow_floor(previous[t], rise, levels)
