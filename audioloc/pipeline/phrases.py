"""Cuts a stream's voices into phrases, for a recogniser."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from audioloc.geometry.directions import angles, unit_vectors
from audioloc.pipeline.updates import Bearing, Update
from audioloc.separation.base import Speech
from audioloc.support.aliases import Floats

PAUSE_S = 0.6  # of a talker's silence, which ends a phrase
LEAD_S, TRAIL_S = 1.0, 0.3  # kept before a talker is shown, which takes a while, and after they were last
LONGEST_S = 30.0  # as much as Whisper takes


@dataclass(frozen=True, eq=False)
class Phrase:
    """What one talker said between two pauses. The angles are their mean meanwhile."""

    source: int
    start_s: float
    end_s: float
    azimuth_deg: float
    elevation_deg: float
    samples: Floats = field(repr=False)
    """(samples,) float32, from `start_s` to `end_s` at the stream's rate."""
    name: str | None = None


@dataclass
class _Open:
    start: int
    """In samples."""
    last_s: float
    bearings: list[Bearing]


class PhraseCutter:
    """Takes a stream's updates and its separated sound, each in order."""

    def __init__(self, sample_rate: int) -> None:
        self.finished: list[Phrase] = []
        """The reader removes them."""
        self._rate = sample_rate
        self._open: dict[int, _Open] = {}
        self._ended: deque[tuple[_Open, int]] = deque()
        """Each with its last sample, for which it waits."""
        self._ends: dict[int, int] = {}
        self._sound: deque[Speech] = deque()
        self._samples, self._now_s = 0, 0.0

    def see(self, update: Update) -> None:
        self._now_s = update.time_s
        for bearing in update.sources:
            if bearing.kind == "speech" or bearing.source in self._open:
                start = max(round((update.time_s - LEAD_S) * self._rate), self._ends.get(bearing.source, 0))
                phrase = self._open.setdefault(bearing.source, _Open(start, update.time_s, []))
                phrase.last_s = update.time_s
                phrase.bearings.append(bearing)
        now = round(update.time_s * self._rate)
        for source, phrase in list(self._open.items()):
            if update.time_s - phrase.last_s > PAUSE_S - 1e-6 or now - phrase.start > (LONGEST_S - 0.1) * self._rate:
                self._end(source, now)

    def hear(self, speech: Speech) -> None:
        """Take the sound that goes with the updates so far."""
        if speech.length:
            self._sound.append(speech)
            self._samples = speech.start + speech.length
        while self._ended and self._ended[0][1] <= self._samples:
            self._cut(*self._ended.popleft())
        waiting = [*self._open.values(), *(phrase for phrase, _ in self._ended)]
        needed = min([(self._now_s - LEAD_S) * self._rate, *(phrase.start for phrase in waiting)])
        while self._sound and self._sound[0].start + self._sound[0].length <= needed:
            self._sound.popleft()

    def close(self) -> None:
        """End the phrases of those who were still speaking."""
        for source in list(self._open):
            self._end(source, self._samples)
        while self._ended:
            phrase, stop = self._ended.popleft()
            self._cut(phrase, min(stop, self._samples))

    def _end(self, source: int, latest: int) -> None:
        phrase = self._open.pop(source)
        self._ends[source] = min(round((phrase.last_s + TRAIL_S) * self._rate), latest)
        self._ended.append((phrase, self._ends[source]))

    def _cut(self, phrase: _Open, stop: int) -> None:
        last = phrase.bearings[-1]
        samples = np.zeros(max(stop - phrase.start, 0), np.float32)
        for piece in self._sound:
            if last.source in piece.voices and piece.start < stop:
                part = piece.voices[last.source][max(phrase.start - piece.start, 0) : stop - piece.start]
                samples[max(piece.start - phrase.start, 0) :][: len(part)] = part
        if last.kind != "speech" or not samples.any():
            return
        silence = int(np.flatnonzero(samples)[0])
        azimuths, elevations = np.transpose([(one.azimuth_deg, one.elevation_deg) for one in phrase.bearings])
        azimuth, elevation = angles(unit_vectors(azimuths, elevations).mean(axis=0))
        height = np.nan if np.isnan(last.elevation_deg) else float(elevation)
        times = (phrase.start + silence) / self._rate, stop / self._rate
        self.finished.append(Phrase(last.source, *times, float(azimuth), height, samples[silence:], last.name))
