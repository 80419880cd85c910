"""The first of the three steps: sound in, evidence out. Files and streams go through the same stages."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from audioloc.calibration.patterns import ClosePicker
from audioloc.detection.intervals import INTERVALS_PER_S, Intervals
from audioloc.errors import InputError
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array, shape_of
from audioloc.geometry.keys import MAX_WIDTH
from audioloc.identity.beams import Beams
from audioloc.identity.evidence import Evidence
from audioloc.identity.observer import Observer
from audioloc.identity.rows import Rows, joined
from audioloc.identity.seats import OwnChannels
from audioloc.identity.voices.base import BUILTIN, Embedding
from audioloc.identity.voices.choice import open_voice_model
from audioloc.identity.voices.excerpts import Excerpts
from audioloc.pipeline.methods import METHODS, Method, find_method
from audioloc.pipeline.platform import Platform
from audioloc.pipeline.settings import Settings
from audioloc.support.aliases import Floats
from audioloc.support.threads import one_ahead
from audioloc.tracking.base import Sighting
from audioloc.tracking.close import SeatTracker

BATCH_S = 2  # of sound that is observed at a time; more would not stay in the processor's cache
RUN_IN_S = 6  # are heard before a span and then left out, so that the estimates of noise and gain have settled


class Stages:
    """A method's detector and tracker, and the observer that listens to what they find."""

    def __init__(
        self,
        array: Array,
        sample_rate: int,
        settings: Settings,
        first_interval: int = 0,
        platform: Platform | None = None,
    ) -> None:
        self._platform = platform or Platform(array)
        method = for_close_microphones(settings) if array.close else find_method(settings.method)
        if method.needs_plane_waves and (array.hearing or array.distances.max() > MAX_WIDTH):
            raise InputError(
                f"The method {settings.method} is for bare omnidirectional microphones within {MAX_WIDTH:g} m, "
                f"and this array is {shape_of(array)}. Use --method auto."
            )
        self._detector = method.detector and method.detector(array, sample_rate, settings.band_hz)
        band = {} if settings.band_hz is None or method.detector else {"band_hz": settings.band_hz}
        if band and "band_hz" not in inspect.signature(method.tracker).parameters:
            raise InputError(
                f"The method {settings.method} chooses its own band. Leave out --band, or use --method auto."
            )
        tracked = self._platform.array if self._detector else array
        self.tracker = method.tracker(tracked, sample_rate, settings.sources, **band)
        model = open_voice_model(settings.voice_model)
        self.trained_model = None if model.name == BUILTIN else model
        """The built-in one is always at work, within the observer."""
        self.excerpts = Excerpts(self.trained_model) if self.trained_model else None
        listener = (
            OwnChannels(array, sample_rate) if array.close else self._platform.listener(Beams(array, sample_rate))
        )
        self.observer = Observer(listener, self._platform.array.rank, first_interval, self.excerpts)

    def detect(self, intervals: Sequence[Floats]) -> Sequence[Any]:
        """Return what the tracker takes of each interval: its detections, or with no detector its sound."""
        return self._detector.detect(intervals) if self._detector else intervals

    def track(self, detected: Sequence[Any]) -> list[list[Sighting]]:
        if self._detector:
            return [self.tracker.step(self._platform.detections(one)) for one in detected]
        return [self._platform.sightings(self.tracker.step(one)) for one in detected]

    def last_embeddings(self) -> list[Embedding]:
        """End the sound, and return those that were not taken yet."""
        return self.excerpts.finish() if self.excerpts else []


def for_close_microphones(settings: Settings) -> Method:
    """Return the default method, with patterns across the channels in the place of directions."""
    method = find_method(settings.method)
    given = {f"--method {settings.method}": method is not METHODS["auto"], "--band": settings.band_hz}
    given |= {"--listen": settings.listen, "--ignore": settings.ignore}
    if option := next((option for option, value in given.items() if value), None):
        raise InputError(f"{option} is for finding directions, and a microphone each gives none. Leave it out.")
    return replace(
        method,
        detector=lambda array, sample_rate, band_hz: ClosePicker(sample_rate),
        tracker=lambda array, sample_rate, sources: SeatTracker(array, sources),
    )


def observe(
    recording: Recording,
    settings: Settings,
    span_s: tuple[int, int | None] = (0, None),
    *,
    progress: Callable[[float], None] = lambda done: None,
) -> tuple[Evidence, float | None]:
    """Return the evidence of a span, and the tracker's `restart_share`.

    span_s: from and to which whole second; None is the end.
    """
    rate = recording.sample_rate
    first_s = max(span_s[0] - RUN_IN_S, 0)
    start = first_s * rate
    stop = recording.length if span_s[1] is None else min(span_s[1] * rate, recording.length)
    first_interval = first_s * INTERVALS_PER_S
    stages = Stages(recording.array, rate, settings, first_interval, Platform.of(recording, first_interval))
    batches = batches_of(recording.blocks(BATCH_S * rate, start, stop), rate)
    parts: list[Rows] = []
    # Detection and tracking each work one batch ahead, on a thread of their own.
    with (
        one_ahead((batch, stages.detect(batch)) for batch in batches) as detected,
        one_ahead((batch, stages.track(found)) for batch, found in detected) as tracked,
    ):
        for intervals, sightings in tracked:
            progress(len(parts) * BATCH_S * rate / (stop - start))
            parts.append(stages.observer.observe(intervals, sightings))
    progress(1.0)
    span, embeddings = (span_s[0] * INTERVALS_PER_S, stages.observer.intervals), stages.last_embeddings()
    evidence = Evidence.of(joined(*parts), *span, embeddings, stages.trained_model)
    return evidence, restart_share(stages.tracker)


def restart_share(tracker: Any) -> float | None:
    """Return it as a Result has it: only the published methods' trackers have one."""
    return getattr(tracker, "restart_share", None)


def batches_of(blocks: Iterator[Floats], sample_rate: int) -> Iterator[list[Floats]]:
    """Yield the intervals of each block."""
    intervals = Intervals(sample_rate)
    for block in blocks:
        if batch := [interval for _, interval in intervals.split(block) if interval is not None]:
            yield batch
