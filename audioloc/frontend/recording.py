"""A recording and its array, surveyed once by the front end, and then read in blocks from any sample on."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.audio.alignment import HALF
from audioloc.audio.blocks import check_channel_count, cropped, in_blocks
from audioloc.audio.files import check_same_rate
from audioloc.audio.parts import refuse_likely_parts
from audioloc.audio.sources import Audio, SoundSource, Span, open_source, span_of
from audioloc.calibration.estimate import ENOUGH_S, estimate_array
from audioloc.errors import InputError
from audioloc.frontend.close import as_close
from audioloc.frontend.conditioning import BlockReader
from audioloc.frontend.health import Change
from audioloc.frontend.playback import WithoutPlayback
from audioloc.frontend.pose import Pose, on_the_sounds_clock, pose_path, read_pose
from audioloc.frontend.repair import repaired
from audioloc.frontend.residual import Residual
from audioloc.frontend.survey import Survey
from audioloc.geometry.array import NEEDS_GEOMETRY, Array, changed, channels_of, is_auto
from audioloc.support.aliases import Floats


@dataclass(frozen=True, eq=False)
class Recording:
    """What `open_recording` returns. It holds no open file, can be read any number of times, and can be pickled."""

    paths: list[Path]
    """Empty for samples in memory."""
    array: Array
    """The microphones in use: those of `given_array` that are neither dead nor doubled."""
    given_array: Array
    sample_rate: int
    length: int
    """In samples."""
    start_s: float
    """The time of sample 0 in the whole recording, if only a span was asked for."""
    asked: dict[str, Any]
    """`parts`, `end_s` and `pose`, where given: with `start_s`, what it takes to open the same sound again."""
    channel_count: int
    changes: list[Change]
    """The microphones' health over time."""
    warnings: list[str]
    file_warnings: list[str]
    """Those of `warnings` that a stream of the samples cannot give."""
    source: SoundSource = field(repr=False)
    _mics: list[int] = field(repr=False)
    _offsets: Floats = field(repr=False)
    _cancelled: WithoutPlayback | None = field(default=None, repr=False)
    pose: Pose | None = field(default=None, repr=False)
    """Of an array that moves, with times that count from sample 0."""

    @property
    def residuals(self) -> dict[int, Residual]:
        """What is left of the device's own playback, by tenth of a second."""
        return self._cancelled.residuals if self._cancelled else {}

    @property
    def channel_names(self) -> list[str | None]:
        """For each channel, the name that a field recorder gave its track in iXML."""
        files = self.source.files
        named = [file.track_names.get(channel) or None for file in files for channel in range(file.channels)]
        return named or [None] * self.channel_count

    def raw_blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, channels) float32 as a device would: every channel, with nothing mended."""
        return self._read(self.source, size, start, stop)

    def _read(self, source: SoundSource, size: int, start: int, stop: int | None) -> Iterator[Floats]:
        yield from source.blocks(size, start, stop)
        if self.source.length < self.length:
            raise InputError("The recording changed while it was being read. Run again once it is complete.")

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, mics) float32 for the microphones of `array`: finite, without offset, and repaired.

        They run from sample `start` up to `stop`, and do not depend on either. Only the last block is shorter.
        """
        stop = self.length if stop is None else min(stop, self.length)
        if self.changes:
            plan = [(change.sample, change.repair) for change in self.changes]
            pieces = repaired(lambda first, last: self._conditioned(size, first, last), plan, start, stop)
        else:
            pieces = self._conditioned(size, start, stop)
        if len(self._mics) < len(self.given_array):
            pieces = (piece.take(self._mics, axis=1) for piece in pieces)
        return in_blocks(pieces, size)

    def _conditioned(self, size: int, start: int, stop: int) -> Iterator[Floats]:
        """Yield all the microphones, with the array's own polarity and timing."""
        array = self.given_array
        # The aligner looks this far to either side of the sample that it gives.
        shifts = np.abs(array.delay_s) * self.sample_rate + np.abs(array.drift_ppm) * 1e-6 * stop
        margin = int(shifts.max()) + HALF + 2 if shifts.any() else 0
        first = max(start - margin, 0)

        def pieces() -> Iterator[Floats]:
            read = BlockReader(array, self.sample_rate, first)
            for block in self._read(self._cancelled or self.source, size, first, stop + margin):
                with np.errstate(invalid="ignore"):
                    centred = block - self._offsets if self._offsets.any() else block
                yield read(centred)
            yield read.flush()

        return cropped(pieces(), start - first, stop - first)


def open_or_estimate(audio: Audio, array: Any, **options: Any) -> Recording:
    """As `open_recording`, but estimate the array if it is "auto", or if there is none."""
    return open_recording(audio, array, estimate=True, **options)


def open_recording(
    audio: Audio,
    array: Any = None,
    *,
    sample_rate: int | None = None,
    parts: bool = False,
    start_s: float | None = None,
    end_s: float | None = None,
    mend: bool = True,
    estimate: bool = False,
    pose: Any = "none",
) -> Recording:
    """Open a file, one file per channel, or (samples, channels) at `sample_rate`, and read it through once.

    array: whatever `Array.load` takes, or None for the array.toml beside the recording.
    parts: the files follow each other. start_s, end_s: read only this span.
    pose: as `pose_path` takes it.
    mend: False is for an examination. It leaves faults from the start as they are, and takes one live microphone.
    """
    whole = open_source(audio, sample_rate, parts=parts, any_rates=True)
    source, start = span_of(whole, start_s, end_s)
    if array is None and source.paths and (beside := source.paths[0].parent / "array.toml").exists():
        array = beside
    if array is None and source.paths and not estimate:
        raise InputError(f"No array was given, and there is no array.toml beside {source.name}. {NEEDS_GEOMETRY}")
    array = None if estimate and (array is None or is_auto(array)) else Array.load(array)
    if close := as_close(whole, array, source):
        (source, start), array = span_of(close[0], start_s, end_s), close[1]
    else:
        for file in source.files:
            check_same_rate(source.files[0], file)
        refuse_likely_parts(source.files)
    start_s, is_estimated = start / source.sample_rate, array is None
    array = estimate_array(source) if array is None else from_time(array, start_s)
    if len(source.files) > 1 and source.files[0].channels > max(channels_of(array)):
        raise InputError(
            f"Several files are taken as the channels of one recording, but {source.files[0].name} alone has "
            f"{source.files[0].channels}. If they follow each other, add --parts. Otherwise give one recording at a "
            "time, or use `audioloc batch` on their folder."
        )
    check_channel_count(source.channel_count, array, source.name)

    moves: Pose | None = None
    pose_warnings: list[str] = []
    if path := pose_path("none" if array.close else pose, source.paths):
        moves, pose_warnings = on_the_sounds_clock(read_pose(path), path)
    cancelled = WithoutPlayback(source, array) if array.playback else None
    survey = Survey(cancelled or source, array, mend, start_s)
    if is_estimated and survey.first_change > ENOUGH_S * source.sample_rate:
        array = estimate_array(Span(source, 0, survey.first_change))  # from the sound before the fault alone
        survey = Survey(source, array, mend, start_s)
    front = survey.front
    if front.screen.hopeless and mend:
        raise InputError(f"{source.name} is mono in effect. {front.screen.warnings()[0]}")
    file_warnings = (cancelled or source).warnings() + survey.coarseness() + pose_warnings
    asked = {"parts": bool(parts), "end_s": end_s, "pose": path and str(path.absolute())}
    return Recording(
        paths=source.paths,
        array=front.array,
        given_array=array,
        sample_rate=source.sample_rate,
        length=source.length,
        start_s=start_s,
        asked={key: value for key, value in asked.items() if value},
        channel_count=source.channel_count,
        changes=front.changes,
        warnings=file_warnings + front.warnings(start_s) + survey.warnings,
        file_warnings=file_warnings,
        source=source,
        _mics=front.mics,
        _offsets=survey.offsets,
        _cancelled=cancelled,
        pose=moves and moves.since(start_s),
    )


def from_time(array: Array, start_s: float) -> Array:
    """Return the array for sound that begins at `start_s`, by when a drift has added to its delays."""
    if not (start_s and any(array.drift_ppm)):
        return array
    return changed(array, delay_s=np.add(array.delay_s, np.multiply(array.drift_ppm, 1e-6 * start_s)))
