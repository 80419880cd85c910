"""A recording and its array, checked against each other and ready to be read in blocks."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.audio.alignment import HALF
from audioloc.audio.blocks import (
    BlockReader,
    as_float,
    check_channel_count,
    checked_rate,
    checked_samples,
    cropped,
    in_blocks,
)
from audioloc.audio.files import AudioFiles
from audioloc.audio.screen import Screen, name_channels
from audioloc.errors import InputError
from audioloc.geometry.array import NEEDS_GEOMETRY, Array, channels_of, is_auto, subarray
from audioloc.support.aliases import Floats

MIN_SECONDS = 0.25
SCAN_VALUES = 2**18  # samples of all channels together, read at once

Audio = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | np.ndarray


@dataclass(frozen=True, eq=False)
class Recording:
    """What `open_recording` returns. It holds no open file, and can be read any number of times."""

    paths: list[Path]
    """Empty for samples in memory."""
    array: Array
    """The microphones in use: those of `given_array` that are neither dead nor doubled."""
    given_array: Array
    sample_rate: int
    length: int
    """In samples."""
    channel_count: int
    warnings: list[str]
    file_warnings: list[str]
    """Those of `warnings` that the samples alone do not show."""
    _source: "AudioFiles | _Samples" = field(repr=False)
    _offsets: Floats = field(repr=False)

    def raw_blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, channels) float32 as a device would: every channel, with nothing mended."""
        yield from self._source.blocks(size, start, stop)
        if self._source.length < self.length:
            raise InputError("The recording changed while it was being read. Run again once it is complete.")

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, mics) float32 for the microphones of `array`: finite, upright, in step, and without offset.

        They run from sample `start` up to `stop`, and do not depend on either. Only the last block is shorter.
        """
        stop = self.length if stop is None else min(stop, self.length)
        # The aligner looks this far to either side of the sample that it gives.
        shifts = np.abs(self.array.delay_s) * self.sample_rate + np.abs(self.array.drift_ppm) * 1e-6 * stop
        margin = int(shifts.max()) + HALF + 2 if shifts.any() else 0
        first = max(start - margin, 0)
        return in_blocks(cropped(self._mended(size, first, stop + margin), start - first, stop - first), size)

    def _mended(self, size: int, start: int, stop: int) -> Iterator[Floats]:
        read = BlockReader(self.array, self.sample_rate, start)
        for block in self.raw_blocks(size, start, stop):
            with np.errstate(invalid="ignore"):
                centred = block - self._offsets if self._offsets.any() else block
            yield read(centred)
        yield read.flush()


class _Samples:
    """Samples in memory, behind the face of `AudioFiles`."""

    def __init__(self, samples: np.ndarray, sample_rate: int) -> None:
        self._samples, self.sample_rate = samples, sample_rate
        self.length, self.channel_count = samples.shape

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        span = self._samples[start:stop]
        return (as_float(span[first : first + size]) for first in range(0, len(span), size))

    def warnings(self) -> list[str]:
        return []


SoundSource = AudioFiles | _Samples


def open_source(audio: Audio, sample_rate: int | None) -> tuple[SoundSource, str]:
    """Open the sound alone. Return it, and what to call it in a message."""
    source: SoundSource
    if names := _names(audio):
        source = AudioFiles(names)
        subject = source.files[0].name if len(names) == 1 else f"The recording in these {len(names)} files"
        if sample_rate not in (None, source.sample_rate):
            raise InputError(f"{subject} is at {source.sample_rate} Hz. Leave out sample_rate: files carry their own.")
    else:
        subject, source = "The audio", _Samples(checked_samples(audio, None), checked_rate(sample_rate))
    _check_length(source, subject)
    return source, subject


def open_recording(
    audio: Audio,
    array: Any = None,
    *,
    sample_rate: int | None = None,
    refuse_dead: bool = True,
    estimate: Callable[[SoundSource, str], Array] | None = None,
) -> Recording:
    """Open a file, one file per channel, or (samples, channels) at `sample_rate`, and read it through once.

    array: whatever `Array.load` takes, or None for the array.toml beside the recording.
    refuse_dead: refuse a recording in which one microphone alone works.
    estimate: finds the array from what `open_source` returns, if the array is "auto" or there is none.
    """
    source, subject = open_source(audio, sample_rate)
    paths = [*map(Path, _names(audio))]
    if array is None and paths and (beside := paths[0].parent / "array.toml").exists():
        array = beside
    if array is None and paths and not estimate:
        raise InputError(f"No array was given, and there is no array.toml beside {subject}. {NEEDS_GEOMETRY}")
    array = estimate(source, subject) if estimate and (array is None or is_auto(array)) else Array.load(array)
    if isinstance(source, AudioFiles) and len(paths) > 1 and source.files[0].channels > max(channels_of(array)):
        raise InputError(
            f"Several files are taken as the channels of one recording, but {source.files[0].name} alone has "
            f"{source.files[0].channels}. Give one recording at a time, or use `audioloc batch` on their folder."
        )
    check_channel_count(source.channel_count, array, subject)

    screen, offsets, warnings = _scan(source, array, subject)
    if screen.hopeless and refuse_dead:
        raise InputError(f"{subject} is mono in effect. {screen.warnings()[0]}")
    return Recording(
        paths=paths,
        array=subarray(array, screen.mics),
        given_array=array,
        sample_rate=source.sample_rate,
        length=source.length,
        channel_count=source.channel_count,
        warnings=source.warnings() + warnings,
        file_warnings=source.warnings(),
        _source=source,
        _offsets=offsets,
    )


def _scan(source: SoundSource, array: Array, subject: str) -> tuple[Screen, Floats, list[str]]:
    """Read everything once. Return the verdict on the microphones, each channel's DC offset, and the warnings."""
    read, screen, anything = BlockReader(array), Screen(array, source.sample_rate), False
    for block in source.blocks(SCAN_VALUES // source.channel_count):
        screen.push(read(block))
        anything = anything or bool((block != 0).any())
    screen.finish()
    _check_length(source, subject)
    if read.broken > source.length * len(array) / 2:
        raise InputError(f"{subject} is mostly NaN or infinite, not sound. Check what produced it.")
    warnings = read.warnings + screen.warnings()
    if anything and not screen.meter.peak.any() and not read.broken:
        warnings.append(
            f"The microphones' {name_channels(channels_of(array))} are silent, though other channels are not. "
            "Switch them on in the device's mixer, or correct the array's `channels`."
        )
    # Any sound has some mean. A small one is left alone, so that clean samples pass unchanged.
    mean, offsets = screen.meter.mean, np.zeros(source.channel_count, np.float32)
    offsets[channels_of(array)] = np.where(mean**2 > 1e-3 * screen.meter.variance, mean * array.polarity, 0)
    return screen, offsets, warnings


def _check_length(source: SoundSource, subject: str) -> None:
    if not source.length:
        raise InputError(f"{subject} is empty: it holds no samples. Record it, or copy it, again.")
    if (seconds := source.length / source.sample_rate) < MIN_SECONDS:
        raise InputError(f"{subject} is too short: {seconds:.3g} s. Give at least {MIN_SECONDS:g} s of sound.")


def _names(audio: Any) -> list[str | os.PathLike[str]]:
    names = [audio] if isinstance(audio, str | os.PathLike) else audio
    if isinstance(names, list | tuple) and all(isinstance(name, str | os.PathLike) for name in names):
        if not names:
            raise InputError("No recording was given. Name a file, or one file per channel.")
        return list(names)
    return []
