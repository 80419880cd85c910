"""Sound from files or from memory, behind one interface that can seek."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from audioloc.audio.blocks import as_float, checked_rate, checked_samples
from audioloc.audio.files import AudioFile, AudioFiles, rate_of
from audioloc.audio.parts import Parts, group_parts
from audioloc.audio.recorders import Recorders, recorder_of
from audioloc.errors import InputError
from audioloc.support.aliases import Floats
from audioloc.support.text import brief, printable

MIN_SECONDS = 0.25

Audio = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | np.ndarray


class SoundSource(Protocol):
    """Channels on one clock. Whatever joins, cuts or resamples files is one of these, and `open_source` makes it."""

    sample_rate: int
    channel_count: int
    name: str
    """What to call it at the start of a message."""
    files: list[AudioFile]
    """Those that stand side by side at its start; none for samples in memory."""
    paths: list[Path]

    @property
    def length(self) -> int:
        """In samples. It may shrink once `blocks` has run to the end."""

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, channels) float32 from sample `start` up to `stop`. Only the last block is shorter."""

    def warnings(self) -> list[str]:
        """What is amiss with the files themselves."""


class Samples:
    """(samples, channels) in memory."""

    def __init__(self, samples: np.ndarray, sample_rate: int) -> None:
        self._samples, self.sample_rate, self.name = samples, sample_rate, "The audio"
        self.length, self.channel_count = samples.shape
        self.files: list[AudioFile] = []
        self.paths: list[Path] = []

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        span = self._samples[start:stop]
        return (as_float(span[first : first + size]) for first in range(0, len(span), size))

    def warnings(self) -> list[str]:
        return []


class Span:
    """The samples of another source from `start` up to `stop`, numbered from 0."""

    def __init__(self, whole: SoundSource, start: int, stop: int) -> None:
        self._whole, self._start, self._stop = whole, start, stop
        self.sample_rate, self.channel_count = whole.sample_rate, whole.channel_count
        self.name, self.files, self.paths = whole.name, whole.files, whole.paths

    @property
    def length(self) -> int:
        return max(min(self._stop, self._whole.length) - self._start, 0)

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        stop = self.length if stop is None else min(stop, self.length)
        return self._whole.blocks(size, self._start + start, self._start + stop)

    def warnings(self) -> list[str]:
        return self._whole.warnings()


def open_source(audio: Audio, sample_rate: int | None, *, parts: bool = False, any_rates: bool = False) -> SoundSource:
    """Open the sound alone. parts: the files follow each other, which their own time stamps may also prove.

    any_rates: files of different rates are taken as separate recorders, and not refused.
    """
    source: SoundSource
    if names := _names(audio):
        names, notes = _without_mixes(names)
        groups = group_parts(names, asked=parts)
        if len(groups) > 1:
            source = Parts(groups, notes, asked=parts)
        elif any_rates and len({rate_of(file) for file in groups[0]}) > 1:
            name = f"The recording in these {len(groups[0])} files"
            source = Recorders([recorder_of(file) for file in groups[0]], groups[0], name, notes)
        else:
            source = AudioFiles(groups[0], notes)
        if sample_rate not in (None, source.sample_rate):
            raise InputError(
                f"{source.name} is at {source.sample_rate} Hz. Leave out sample_rate: files carry their own."
            )
    else:
        source = Samples(checked_samples(audio, None), checked_rate(sample_rate))
    check_length(source)
    return source


def span_of(source: SoundSource, start_s: float | None, end_s: float | None) -> tuple[SoundSource, int]:
    """Return the sound between these times, and the number of its first sample in the whole."""
    if start_s is None and end_s is None:
        return source, 0
    for name, time_s in ("start", start_s), ("end", end_s):
        if time_s is not None and not (isinstance(time_s, int | float | np.number) and 0 <= time_s < np.inf):
            raise InputError(f"The {name} must be a time in seconds from 0 on, not {brief(time_s)}.")
    start = round((start_s or 0) * source.sample_rate)
    stop = source.length if end_s is None else round(end_s * source.sample_rate)
    if not next(source.blocks(1, start), np.zeros(0)).size:
        raise InputError(
            f"{source.name} ends at {source.length / source.sample_rate:.1f} s, before {start_s or 0:g} s. "
            "Give an earlier --start."
        )
    if min(stop, source.length) - start < MIN_SECONDS * source.sample_rate:
        raise InputError(f"From --start to the end there must be at least {MIN_SECONDS:g} s. Give a longer span.")
    return Span(source, start, stop), start


def check_length(source: SoundSource) -> None:
    if not source.length:
        raise InputError(f"{source.name} is empty: it holds no samples. Record it, or copy it, again.")
    if (seconds := source.length / source.sample_rate) < MIN_SECONDS:
        raise InputError(f"{source.name} is too short: {seconds:.3g} s. Give at least {MIN_SECONDS:g} s of sound.")


def _without_mixes(names: list[str | os.PathLike[str]]) -> tuple[list[str | os.PathLike[str]], list[str]]:
    """Leave out a field recorder's mix and safety copies, which a glob catches with its tracks. Return a note too."""
    stems = [Path(name).stem for name in names]

    def is_extra(stem: str) -> bool:
        if mix := re.fullmatch(r"(.+_)(TrL_R|MIX)", stem):  # as Zoom and Tascam name it
            return sum(other.startswith(mix[1]) for other in stems) > 2
        return stem.endswith("_D") and bool(re.search(r"_Tr[0-9]+$", stem[:-2])) and stem[:-2] in stems

    extras = [name for name, stem in zip(names, stems, strict=True) if is_extra(stem)]
    listed = ", ".join(printable(Path(name).name) for name in extras)
    notes = [f"Left out as the recorder's mix or safety copy, by its name: {listed}."] if extras else []
    return [name for name in names if name not in extras], notes


def _names(audio: Any) -> list[str | os.PathLike[str]]:
    names = [audio] if isinstance(audio, str | os.PathLike) else audio
    if isinstance(names, list | tuple) and all(isinstance(name, str | os.PathLike) for name in names):
        if not names:
            raise InputError("No recording was given. Name a file, or one file per channel.")
        return list(names)
    return []
