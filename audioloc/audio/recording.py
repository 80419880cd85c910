"""A recording and its array, checked against each other and ready to be read in blocks."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.aliases import Floats
from audioloc.audio.blocks import BlockReader, as_float, check_channel_count, checked_rate, checked_samples
from audioloc.audio.files import AudioFiles
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.text import printable

MIN_SECONDS = 0.25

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
    _source: AudioFiles | np.ndarray = field(repr=False)

    def raw_blocks(self, size: int) -> Iterator[Floats]:
        """Yield (samples, channels) float32 as a device would: every channel, with nothing mended."""
        if isinstance(self._source, AudioFiles):
            yield from self._source.blocks(size)
        else:
            for start in range(0, self.length, size):
                yield as_float(self._source[start : start + size])

    def blocks(self, size: int) -> Iterator[Floats]:
        """Yield (samples, mics) float32, finite, for the microphones of `array`. Only the last block is shorter."""
        read = BlockReader(self.array)
        for block in self.raw_blocks(size):
            yield read(block)


def open_recording(audio: Audio, array: Any = None, *, sample_rate: int | None = None) -> Recording:
    """Open a file, one file per channel, or (samples, channels) at `sample_rate`.

    array: whatever `Array.load` takes, or None for the array.toml beside the recording.
    """
    paths = _paths(audio)
    source: AudioFiles | np.ndarray
    if paths:
        source = AudioFiles(paths)
        subject = printable(paths[0]) if len(paths) == 1 else f"The recording in these {len(paths)} files"
        if sample_rate not in (None, source.sample_rate):
            raise InputError(f"{subject} is at {source.sample_rate} Hz. Leave out sample_rate: files carry their own.")
        array = Array.load(_array_beside(paths[0]) if array is None else array)
        check_channel_count(source.channel_count, array, subject)
        rate, length, count, warnings = source.sample_rate, source.length, source.channel_count, source.warnings
    else:
        if array is None:
            raise InputError('Samples need their array. Pass one, such as array="respeaker-usb-4mic".')
        subject, array = "The audio", Array.load(array)
        source = checked_samples(audio, array, whole=True)
        rate, (length, count), warnings = checked_rate(sample_rate), source.shape, []
    if length < MIN_SECONDS * rate:
        raise InputError(f"{subject} is too short: {length / rate:.3g} s. Give at least {MIN_SECONDS:g} s of sound.")
    return Recording(paths, array, array, rate, length, count, warnings, source)


def _paths(audio: Any) -> list[Path]:
    names = [audio] if isinstance(audio, str | os.PathLike) else audio
    if isinstance(names, list | tuple) and all(isinstance(name, str | os.PathLike) for name in names):
        if not names:
            raise InputError("No recording was given. Name a file, or one file per channel.")
        return [Path(name) for name in names]
    return []


def _array_beside(path: Path) -> Path:
    beside = path.parent / "array.toml"
    if not beside.is_file():
        raise InputError(
            f"No array was given, and there is no array.toml beside {printable(path)}. Name one with --array: "
            "a preset (`audioloc arrays` lists them), a shorthand such as circle:6:4.3cm, or a geometry file."
        )
    return beside
