"""`track` and `separate`: the stages, wired together for a whole recording."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from audioloc.aliases import Floats, Progress
from audioloc.audio.recording import Audio, Recording, open_recording
from audioloc.audio.spool import Spool
from audioloc.geometry.array import Array
from audioloc.geometry.directions import reported_angles, unit_vectors
from audioloc.methods import find_method
from audioloc.result import Result, Source
from audioloc.separation.drivers import Piece, separate_file
from audioloc.stream import Stream, Update
from audioloc.tracking.base import Sighting, Track
from audioloc.tracking.hindsight import revise
from audioloc.tracking.history import History
from audioloc.tracking.intervals import Intervals
from audioloc.wiring import Monitor


def track(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Find who spoke when, and from where.

    audio: a file, a list with one file per channel, or (samples, channels) with their `sample_rate`.
    array: an Array or whatever `Array.load` takes; None means the array.toml beside the file.
    sources: the number of talkers, if it is known. causal: go the way of `Stream`, with no look at the future.
    progress: called with a stage's name and the share of it that is done.
    """
    return _run(audio, array, sample_rate, progress, method=method, separate=False, causal=causal, sources=sources)


def separate(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
) -> Result:
    """As `track`, and give each source its voice as heard at the first microphone, without late reverberation."""
    return _run(audio, array, sample_rate, progress, method=method, separate=True, causal=causal, sources=sources)


class Collector:
    """Feeds a Stream and keeps what comes out of it, with the voices on disk."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._history = History()
        self._voices: dict[int, Spool] = defaultdict(Spool)

    def push(self, block: ArrayLike) -> list[Update]:
        """As `Stream.push`."""
        updates = self._stream.push(block)
        for update in updates:
            self._history.add(
                [Sighting(b.source, unit_vectors(b.azimuth_deg, b.elevation_deg), b.confidence) for b in update.sources]
            )
        self._spool()
        return updates

    def result(self, recording: Recording) -> Result:
        """Close the stream. recording: the sound that it was given."""
        self._stream.close()
        self._spool()
        warnings = recording.file_warnings + self._stream.warnings
        return _result(
            recording, self._stream._array, self._history.as_seen(), self._voices, self._stream._settings, warnings
        )

    def _spool(self) -> None:
        if self._stream._settings["separate"]:
            speech = self._stream.read()
            for source, voice in speech.voices.items():
                self._voices[source].write(speech.start, voice)


def _run(audio: Audio, array: Any, sample_rate: int | None, progress: Progress | None, **settings: Any) -> Result:
    method, sources = find_method(settings["method"], settings["sources"]), settings["sources"]
    recording = open_recording(audio, array, sample_rate=sample_rate)
    rate, report = recording.sample_rate, progress or (lambda stage, done: None)

    def watched(blocks: Iterator[Floats], stage: str) -> Iterator[Floats]:
        done = 0
        for block in blocks:
            report(stage, done / recording.length)
            yield block
            done += len(block)
        report(stage, 1.0)

    if settings["causal"]:
        stream = Stream(
            recording.given_array, rate, method=settings["method"], separate=settings["separate"], sources=sources
        )
        collector = Collector(stream)
        for block in watched(recording.raw_blocks(rate), "listening"):
            collector.push(block)
        return collector.result(recording)

    array = recording.array
    tracker, monitor = method.tracker(array, rate, sources), Monitor(array, rate)
    voices: dict[int, Spool] = defaultdict(Spool)

    def find_tracks() -> list[Track]:
        intervals, history = Intervals(rate), History()
        for block in watched(recording.blocks(rate), "tracking"):
            monitor.push(block)
            for _, interval in intervals.split(block):
                if interval is not None:
                    history.add(tracker.step(interval))
        tracks = revise(history, array, sources)
        if tracks and settings["separate"]:
            report("separating", 0.0)
        return tracks

    def keep(piece: Piece) -> None:
        start, length, sound = piece
        for source, voice in sound.items():
            voices[source].write(start, voice)
        report("separating", (start + length) / recording.length)

    if settings["separate"]:
        tracks = separate_file(lambda: method.separator(array, False), recording, find_tracks, keep)
    else:
        tracks = find_tracks()
    return _result(recording, array, tracks, voices, settings, recording.warnings + monitor.warnings())


def _result(
    recording: Recording,
    array: Array,
    tracks: list[Track],
    voices: Mapping[int, Spool],
    settings: Mapping[str, Any],
    warnings: list[str],
) -> Result:
    sources = []
    for found in tracks:
        voice = voices[found.id] if settings["separate"] else None
        if voice is not None:
            voice.length = recording.length
        sources.append(
            Source(found.id, found.time_s, *reported_angles(array, found.directions), found.confidence, voice)
        )
    asked = {name: settings[name] for name in ("separate", "causal", "sources")}
    duration_s = recording.length / recording.sample_rate
    return Result(
        sources, array, recording.sample_rate, duration_s, settings["method"].lower(), asked, warnings, recording
    )
