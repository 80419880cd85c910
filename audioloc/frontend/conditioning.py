"""The first stage: the microphones' channels as finite floats, the right way up, in step, and without offset."""

from typing import Any

import numpy as np

from audioloc.audio.alignment import Aligner
from audioloc.audio.blocks import LARGEST_SAMPLE, as_float, checked_samples
from audioloc.frontend.rotation import RotationWatch
from audioloc.geometry.array import Array, channels_of
from audioloc.support.aliases import Floats


class BlockReader:
    """Turns blocks of all a device's channels into (samples, mics) float32: finite, and the right way up.

    With a sample rate it also applies the array's `delay_s` and `drift_ppm`, and then holds back a few samples until
    `flush`. start: the number of the first sample.
    """

    def __init__(self, array: Array, sample_rate: int | None = None, start: int = 0) -> None:
        is_timed = any(array.delay_s) or any(array.drift_ppm)
        self._aligner = None
        if sample_rate and is_timed:
            self._aligner = Aligner(array.delay_s, array.drift_ppm, sample_rate, start)
        self._rotation = RotationWatch(array)
        self._array = array
        self._channels = channels_of(array)
        self._polarity = np.array(array.polarity, np.float32)
        self.broken = 0
        """How many samples were not finite."""
        self.total = np.zeros(len(array))
        """The sum of each microphone's samples."""

    @property
    def warnings(self) -> list[str]:
        broken = ["Some samples are NaN or infinite, and were taken as 0. Check what produced them."]
        return broken * bool(self.broken) + self._rotation.warnings

    def flush(self) -> Floats:
        """Return what was held back."""
        return self._aligner.flush() if self._aligner else np.zeros((0, len(self._array)), np.float32)

    def __call__(self, block: Any) -> Floats:
        block = checked_samples(block, self._array)
        self._rotation.push(block)
        samples = as_float(block.take(self._channels, axis=1))
        if not -LARGEST_SAMPLE <= samples.min(initial=0) <= samples.max(initial=0) <= LARGEST_SAMPLE:
            sound = abs(samples) <= LARGEST_SAMPLE
            samples[~sound] = 0
            self.broken += int((~sound).sum())
        samples = samples * self._polarity if -1 in self._array.polarity else samples
        self.total += np.ones(len(samples), np.float32) @ samples
        return self._aligner.push(samples) if self._aligner else samples


class OffsetRemover:
    """Subtracts each channel's mean so far from (samples, channels): a stream's cure for a DC offset.

    Digital silence, as from a device that is starting or has lost samples, stays silent and does not count.
    """

    def __init__(self, channels: int) -> None:
        self._sum, self._count = np.zeros((1, channels)), 0

    def __call__(self, samples: Floats) -> Floats:
        sounding = samples.any(axis=1, keepdims=True)
        # Summing on from the carried total keeps the result the same however the blocks are cut.
        sums, counts = np.cumsum(np.vstack([self._sum, samples]), axis=0), self._count + np.cumsum(sounding, axis=0)
        self._sum, self._count = sums[-1:], self._count + int(sounding.sum())
        return ((samples - sums[1:] / np.maximum(counts, 1)) * sounding).astype(np.float32)
