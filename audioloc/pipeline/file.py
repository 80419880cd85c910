"""`track` and `separate`: the way of a whole recording."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from os import PathLike

from audioloc.audio.recording import Audio, Recording
from audioloc.calibration import Monitor
from audioloc.calibration.estimate import open_or_estimate
from audioloc.detection.intervals import Intervals
from audioloc.geometry.array import Array
from audioloc.identity.hindsight import Hindsight
from audioloc.pipeline.collection import Collector, Voices, assemble
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.settings import Settings
from audioloc.pipeline.stream import Stream
from audioloc.result import Result
from audioloc.separation import FileSeparator
from audioloc.support.aliases import Floats, Progress
from audioloc.support.threads import meanwhile, one_ahead
from audioloc.tracking.base import Sighting, Tracker
from audioloc.tracking.tracklets import DefaultTracker

BATCH_S = 2  # of sound that is tracked at a time; more would not stay in the processor's cache


def track(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
    band_hz: tuple[float, float] | None = None,
    delay_s: float | None = None,
) -> Result:
    """Find who spoke when, and from where.

    audio: a file, a list with one file per channel, or (samples, channels) with their `sample_rate`.
    array: an Array or whatever `Array.load` takes; None means the array.toml beside the file. Without one, or with
        "auto", the geometry is estimated from the sound.
    sources: the number of talkers, if it is known. causal: go the way of `Stream`, with no look at the future.
    progress: called with a stage's name and the share of it that is done.
    band_hz: the lowest and the highest frequency in which to look for directions, if not those of speech.
    delay_s: with `causal`, how far it may look ahead.
    """
    settings = Settings(method=method, separate=False, causal=causal, sources=sources, band_hz=band_hz, delay_s=delay_s)
    return _process(open_or_estimate(audio, array, sample_rate=sample_rate), settings, progress)


def separate(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
    band_hz: tuple[float, float] | None = None,
    delay_s: float | None = None,
) -> Result:
    """As `track`, and give each source its voice as heard at the first microphone, without late reverberation."""
    settings = Settings(method=method, separate=True, causal=causal, sources=sources, band_hz=band_hz, delay_s=delay_s)
    return _process(open_or_estimate(audio, array, sample_rate=sample_rate), settings, progress)


def _process(recording: Recording, settings: Settings, progress: Progress | None) -> Result:
    way = _as_stream if settings.causal else _with_hindsight
    return way(recording, settings, progress or (lambda stage, done: None))


def _with_hindsight(recording: Recording, settings: Settings, progress: Progress) -> Result:
    method, array, rate = find_method(settings.method), recording.array, recording.sample_rate
    tracker, monitor = settings.tracker(array, rate), Monitor(array, rate)
    hindsight, voices = Hindsight(array, rate), Voices()
    # Dereverberation needs no tracks, so the separator starts on another thread at once.
    with FileSeparator(method.separator, recording) if settings.separate else nullcontext() as separator:
        with _followed(tracker, _batches(recording, monitor)) as batches:
            for n, (intervals, sightings) in enumerate(batches):
                progress("tracking", n * BATCH_S * rate / recording.length)
                hindsight.add(intervals, sightings)
        progress("tracking", 1.0)

        with meanwhile(monitor.warnings) as warnings:
            tracks = hindsight.tracks(settings.sources)

        if separator and tracks:
            progress("separating", 0.0)
            for speech in separator.separate(tracks):
                voices.add(speech)
                progress("separating", (speech.start + speech.length) / recording.length)
    return assemble(recording, array, settings, tracks, voices, recording.warnings + warnings(), tracker)


def _batches(recording: Recording, monitor: Monitor) -> Iterator[list[Floats]]:
    """Yield the recording's intervals, BATCH_S at a time. The monitor listens in."""
    intervals = Intervals(recording.sample_rate)
    for block in recording.blocks(BATCH_S * recording.sample_rate):
        monitor.push(block)
        if batch := [interval for _, interval in intervals.split(block) if interval is not None]:
            yield batch


@contextmanager
def _followed(
    tracker: Tracker, batches: Iterator[list[Floats]]
) -> Iterator[Iterator[tuple[list[Floats], list[list[Sighting]]]]]:
    """Give each batch with its sightings. The default tracker's two stages each work ahead, on a thread."""
    if isinstance(tracker, DefaultTracker):
        with (
            one_ahead((batch, tracker.picker.steps(batch)) for batch in batches) as picked,
            one_ahead((batch, [*map(tracker.follow, cells)]) for batch, cells in picked) as followed,
        ):
            yield followed
    else:
        yield ((batch, [*map(tracker.step, batch)]) for batch in batches)


def _as_stream(recording: Recording, settings: Settings, progress: Progress) -> Result:
    rate, options = recording.sample_rate, asdict(settings)
    del options["causal"]
    collector = Collector(Stream(recording.given_array, rate, **options))
    for n, block in enumerate(recording.raw_blocks(rate)):
        progress("listening", n * rate / recording.length)
        collector.push(block)
    progress("listening", 1.0)
    return collector.result(recording)
