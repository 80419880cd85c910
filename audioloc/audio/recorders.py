"""Separate recorders, read as if they had one clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from audioloc.audio.alignment import HALF, interpolated
from audioloc.audio.blocks import LARGEST_SAMPLE
from audioloc.audio.files import AudioFile
from audioloc.support.aliases import Floats

READ_S = 10  # at a time


class Readable(Protocol):
    """A file, or any other source of sound."""

    sample_rate: int

    @property
    def length(self) -> int: ...

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]: ...


@dataclass(frozen=True, eq=False)
class Clock:
    """What the first recorder has at time t, this one has at t plus an offset, which is linear between knots."""

    times_s: Floats = field(default_factory=lambda: np.zeros(1))
    offsets_s: Floats = field(default_factory=lambda: np.zeros(1))

    def own_time_s(self, time_s: Floats) -> Floats:
        return time_s + np.interp(time_s, self.times_s, self.offsets_s)


@dataclass(frozen=True, eq=False)
class Recorder:
    """Channels that surely share a clock: those of one file, or a single one."""

    name: str
    sound: Readable
    channels: list[int]
    """Of `sound`."""
    clock: Clock = field(default_factory=Clock)

    @property
    def duration_s(self) -> float:
        return self.sound.length / self.sound.sample_rate

    def read(self, start: int, stop: int, sample_rate: int) -> Floats:
        """Return (samples, channels) by the first recorder's clock, at a rate that is no lower than its own."""
        if sample_rate == self.sound.sample_rate and not self.clock.offsets_s.any():
            return self._own(start, stop)
        places = self.clock.own_time_s(np.arange(start, stop) / sample_rate) * self.sound.sample_rate
        first = int(places.min()) - HALF - 1
        samples = self._own(first, int(places.max()) + HALF + 2)
        samples = np.where(abs(samples) <= LARGEST_SAMPLE, samples, 0)  # a filter would spread a NaN
        return np.column_stack([interpolated(channel, places, first) for channel in samples.T])

    def _own(self, start: int, stop: int) -> Floats:
        """Return its own samples, with silence before and after what it recorded."""
        samples, first = np.zeros((stop - start, len(self.channels)), np.float32), max(start, 0)
        for block in self.sound.blocks(stop - first, first, stop) if stop > first else ():
            samples[first - start :][: len(block)] = block[:, self.channels]
        return samples


class Recorders:
    """A SoundSource: their channels side by side, for as long as the first one ran, at the highest of their rates."""

    def __init__(self, recorders: Sequence[Recorder], files: list[AudioFile], name: str, notes: list[str]) -> None:
        self.recorders, self.files, self.name, self._notes = list(recorders), files, name, notes
        self.paths = [file.path for file in files]
        self.sample_rate = max(recorder.sound.sample_rate for recorder in recorders)
        self.channel_count = sum(len(recorder.channels) for recorder in recorders)

    @property
    def length(self) -> int:
        return round(self.recorders[0].duration_s * self.sample_rate)

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        stop = self.length if stop is None else min(stop, self.length)
        step = size * max(READ_S * self.sample_rate // size, 1)  # each read opens the files, and seeks in them
        for first in range(start, stop, step):
            last = min(first + step, stop)
            samples = np.hstack([recorder.read(first, last, self.sample_rate) for recorder in self.recorders])
            yield from (samples[at : at + size] for at in range(0, len(samples), size))

    def warnings(self) -> list[str]:
        return list(self._notes)


def recorder_of(file: AudioFile) -> Recorder:
    file.settle_length()
    return Recorder(file.name, file, list(range(file.channels)))
