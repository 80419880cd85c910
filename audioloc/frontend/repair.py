"""What is done to the microphones' signals to undo a fault: rewiring, retiming, and standing in for a bad one."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain

import numpy as np

from audioloc.audio.alignment import HALF, interpolated
from audioloc.support.aliases import Floats, Ints


class History:
    """The latest samples of a signal, (samples, mics), addressed by their numbers. Outside them it is silent."""

    def __init__(self, mics: int, start: int = 0) -> None:
        self.start = self.stop = start
        self._mics = mics
        self._pieces: deque[Floats] = deque()

    def append(self, samples: Floats) -> None:
        if len(samples):
            self._pieces.append(samples)
            self.stop += len(samples)

    def forget_before(self, sample: int) -> None:
        while self._pieces and self.start + len(self._pieces[0]) <= sample:
            self.start += len(self._pieces.popleft())

    def read(self, start: int, stop: int) -> Floats:
        samples, end = np.zeros((stop - start, self._mics), np.float32), self.stop
        for piece in reversed(self._pieces):
            if end <= start:
                break
            begin = end - len(piece)
            first, last = max(begin, start), min(end, stop)
            if first < last:
                samples[first - start : last - start] = piece[first - begin : last - begin]
            end = begin
        return samples


@dataclass(frozen=True, eq=False)
class StandIn:
    """A linear prediction of bad microphones from good ones."""

    bad: list[int]
    good: list[int]
    filters: Floats
    """(bad, good, taps), with an odd number of taps and no delay at the middle one."""

    @property
    def reach(self) -> int:
        return int(self.filters.shape[2] // 2)

    def applied(self, samples: Floats) -> Floats:
        """Take (samples, mics), and return them without `reach` samples at either end."""
        mended, signals = samples[self.reach : -self.reach].copy(), samples.T[self.good].astype(float)
        for mic, filters in zip(self.bad, self.filters, strict=True):
            mended[:, mic] = sum(np.convolve(*pair, "valid") for pair in zip(signals, filters, strict=True))
        return mended


@dataclass(frozen=True, eq=False)
class Repair:
    """Microphone m at sample n is `gain[m]` times signal `source[m]` at sample n + `delay[m]` + n * `drift[m]`."""

    source: Ints
    gain: Floats
    delay: Floats
    drift: Floats
    stand_in: StandIn | None = None

    @classmethod
    @cache
    def none(cls, mics: int) -> "Repair":
        return cls(np.arange(mics), np.ones(mics), np.zeros(mics), np.zeros(mics))

    @cached_property
    def is_timed(self) -> bool:
        return bool(self.delay.any() or self.drift.any())

    @cached_property
    def is_rewired(self) -> bool:
        return bool((self.source != np.arange(len(self.source))).any() or (self.gain != 1).any())

    @property
    def is_none(self) -> bool:
        return not (self.is_timed or self.is_rewired or self.stand_in)

    def then(self, other: "Repair") -> "Repair":
        """Return the repair that applies `other` to what this one gives. It keeps this one's stand-in."""
        taken = other.source
        delay, drift = self.delay[taken] + other.delay, self.drift[taken] + other.drift
        return Repair(self.source[taken], self.gain[taken] * other.gain, delay, drift, self.stand_in)

    def without_stand_in(self) -> "Repair":
        return replace(self, stand_in=None) if self.stand_in else self

    def reach(self, sample: int) -> int:
        """How many samples to either side are needed to give this one."""
        shift = int(abs(self.delay + self.drift * sample).max()) + HALF + 2 if self.is_timed else 0
        return shift + (self.stand_in.reach if self.stand_in else 0)

    def applied(self, history: History, start: int, stop: int) -> Floats:
        """Return (samples, mics) from `start` up to `stop`."""
        if self.stand_in and start < stop:
            margin = self.stand_in.reach
            return self.stand_in.applied(self.without_stand_in().applied(history, start - margin, stop + margin))
        margin = max(self.reach(start), self.reach(stop))
        samples = history.read(start - margin, stop + margin)
        if self.is_rewired:
            samples = samples[:, self.source] * self.gain.astype(np.float32)
        if not self.is_timed:
            return samples[margin : len(samples) - margin]
        numbers = np.arange(start, stop)
        places = self.delay[:, None] + (1 + self.drift[:, None]) * numbers
        return np.column_stack([interpolated(*pair, start - margin) for pair in zip(samples.T, places, strict=True)])


def repaired(
    read: Callable[[int, int], Iterator[Floats]], plan: list[tuple[int, Repair]], start: int, stop: int
) -> Iterator[Floats]:
    """Yield the samples from `start` up to `stop`, with each repair in force from its sample until the next one's.

    read: yields the unrepaired (samples, mics) between two sample numbers.
    """
    mics = len(plan[0][1].source)
    onsets = [0, *(sample for sample, _ in plan), stop]
    repairs = [Repair.none(mics), *(repair for _, repair in plan)]
    reach = max(max(repair.reach(start), repair.reach(stop)) for repair in repairs)
    history, done = History(mics, max(start - reach, 0)), start
    for piece in chain(read(history.start, stop + reach), [None]):
        if piece is not None:
            history.append(piece)
        ready = stop if piece is None else min(history.stop - reach, stop)
        while done < ready:
            current = bisect_right(onsets, done, hi=len(repairs)) - 1
            end = min(onsets[current + 1], ready)
            yield repairs[current].applied(history, done, end)
            done = end
        history.forget_before(done - reach)
