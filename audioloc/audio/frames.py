"""The short STFT that goes with intervals."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft


class Frames:
    """Gives each interval `count` frames of `size` samples, evenly spaced. The last one ends with the interval."""

    def __init__(self, size: int, count: int) -> None:
        self._window = size * np.hanning(size + 1)[:-1].astype(np.float32)  # `mean_rfft` divides by the size
        self._count = count
        self._tail: Floats | None = None

    def spectra(self, intervals: Sequence[Floats]) -> Complexes:
        """Take the next intervals, each (samples, mics), and return (frames, bins, mics)."""
        size = len(self._window)
        if self._tail is None:
            # The interval's own end, not silence, comes before the start: else hum and DC would begin with an onset.
            self._tail = intervals[0].take(np.arange(-size, 0), axis=0, mode="wrap")
        lengths = np.array([[len(interval)] for interval in intervals])
        signal = np.empty((self._tail.shape[1], size + lengths.sum()), np.float32)
        np.concatenate([self._tail, *intervals], out=signal.T)
        self._tail = signal[:, -size:].T
        # The signal begins a frame early, so a frame's start in it is the frame's end in the intervals.
        interval_starts = lengths.cumsum(axis=0) - lengths
        starts = interval_starts + np.arange(1, self._count + 1) * lengths // self._count
        frames = sliding_window_view(signal, size, axis=1).swapaxes(0, 1)[starts.ravel()]
        frames *= self._window
        return mean_rfft(frames).swapaxes(1, 2)
