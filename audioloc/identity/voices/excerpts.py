"""Gathers each tracklet's sound into excerpts, and has a voice model turn those into embeddings."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from audioloc.identity.beams import FRAMES, Heard
from audioloc.identity.rows import Rows, is_clear
from audioloc.identity.spectra import BIN_HZ
from audioloc.identity.voices.base import RATE, Embedding, VoiceModel
from audioloc.identity.voices.builtin import HOP
from audioloc.support.aliases import Complexes, Floats
from audioloc.tracking.tracklets import PAUSE

SHORTEST, LONGEST = 20, 60  # frames: 0.5 s, under which a model tells little, and 1.5 s
LATENCY = 2  # intervals after which an embedding may be used; a stream waits for it then, however slow the machine


@dataclass
class _Gathered:
    frames: list[Complexes] = field(default_factory=list)
    intervals: list[int] = field(default_factory=list)
    speech: float = 0.0
    """The sum of its rows' log-odds."""
    last: int = -2
    """The interval in which its tracklet was last heard."""
    excerpts: int = 0
    """That the tracklet has had before."""


class Excerpts:
    """The model works on a thread of its own. What it is given, and when that counts, depend on the sound alone."""

    def __init__(self, model: VoiceModel) -> None:
        self._model, self._worker = model, ThreadPoolExecutor(1)
        self._gathered: dict[int, _Gathered] = {}
        self._pending: list[tuple[Embedding, Future[Floats]]] = []

    def add(self, rows: Rows, heard: Heard, now: int) -> None:
        """Take the rows of the intervals before `now`, and what was heard of each."""
        useful = np.flatnonzero(is_clear(rows) & ~rows["steady"] & (rows["direct"] > 1 / 2))
        for row, frames in zip(rows[useful], heard.spectra(useful), strict=True):
            tracklet, interval = int(row["tracklet"]), int(row["interval"])
            self._close_paused(interval)
            own = self._gathered.setdefault(tracklet, _Gathered())
            # A row also holds the interval before its own, which bridges a short gap.
            own.frames.extend(frames[FRAMES:] if interval == own.last + 1 else frames)
            own.intervals.append(interval)
            own.speech, own.last = own.speech + row["speech"], interval
            if len(own.frames) >= LONGEST:
                self._close(tracklet, interval)
                self._gathered[tracklet] = _Gathered(last=interval, excerpts=own.excerpts + 1)
        self._close_paused(now)

    def take(self, interval: int) -> list[Embedding]:
        """Return the new embeddings that are ready by this interval. It waits for the model if need be."""
        due = [(embedding, job) for embedding, job in self._pending if embedding.ready <= interval]
        self._pending = [(embedding, job) for embedding, job in self._pending if embedding.ready > interval]
        return [embedding._replace(vector=job.result()) for embedding, job in due]

    def finish(self) -> list[Embedding]:
        """End the sound, and return all that were not taken."""
        self._close_paused(last := np.iinfo(int).max)
        embeddings = self.take(last)
        self._worker.shutdown()
        return embeddings

    def _close_paused(self, now: int) -> None:
        for tracklet, own in list(self._gathered.items()):
            if now > own.last + PAUSE:
                self._close(tracklet, own.last + PAUSE)

    def _close(self, tracklet: int, interval: int) -> None:
        own = self._gathered.pop(tracklet)
        is_spared = own.excerpts > 1 and own.excerpts % 2 == 0  # every second one of a long turn is enough
        if len(own.frames) >= SHORTEST and own.speech > -len(own.intervals) and not is_spared:
            middle, seconds = own.intervals[len(own.intervals) // 2], len(own.frames) * HOP / RATE
            embedding = Embedding(tracklet, middle, interval + LATENCY, seconds, np.zeros(0))
            self._pending.append((embedding, self._worker.submit(self._model.embed, _overlap_add(own.frames))))


def _overlap_add(frames: Sequence[Complexes]) -> Floats:
    """Return (samples,) at RATE from spectra that lie HOP apart, by weighted overlap-add."""
    size = round(RATE / BIN_HZ)
    window = np.hanning(size + 1)[:-1]
    sound, coverage = np.zeros((2, (len(frames) - 1) * HOP + size))
    for n, frame in enumerate(np.fft.irfft(frames, size)):
        sound[n * HOP : n * HOP + size] += window * frame
        coverage[n * HOP : n * HOP + size] += window**2
    return (sound / np.maximum(coverage, 1 / 2))[HOP // 2 : -HOP // 2].astype(np.float32)
