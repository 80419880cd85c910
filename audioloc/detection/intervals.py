"""Cuts blocks of any length into the intervals that trackers take."""

from collections.abc import Iterator

import numpy as np

from audioloc.support.aliases import Floats

INTERVALS_PER_S = 10
INTERVAL_S = 1 / INTERVALS_PER_S


class Intervals:
    """Interval k ends at sample floor((k + 1) * rate / 10), so that time stays true at any rate."""

    def __init__(self, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        self._parts: list[Floats] = []
        self._samples = self._done = 0

    def split(self, samples: Floats) -> Iterator[tuple[Floats, Floats | None]]:
        """Yield the block in pieces that cross no boundary, each with the interval that it completes, if any."""
        while len(samples):
            room = (self._done + 1) * self._sample_rate // INTERVALS_PER_S - self._samples
            piece, samples = samples[:room], samples[room:]
            self._parts.append(piece)
            self._samples += len(piece)
            interval = None
            if len(piece) == room:
                interval, self._parts = np.concatenate(self._parts), []
                self._done += 1
            yield piece, interval
