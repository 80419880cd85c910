"""A take that a recorder split into consecutive files."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from audioloc.audio.blocks import in_blocks
from audioloc.audio.bwf import read_notes
from audioloc.audio.files import MAX_FILES, AudioFile, AudioFiles
from audioloc.errors import InputError
from audioloc.support.aliases import Floats

DAY_S = 24 * 3600
LIKENESS_S = 30  # of sound, in which files that stand side by side must share something
UNRELATED = 0.1  # of the likeness of the channels within a file


class Parts:
    """Groups of files that follow each other. Within a group they stand side by side. asked: the user said so."""

    def __init__(self, groups: list[list[AudioFile]], notes: list[str], *, asked: bool) -> None:
        self._notes = notes
        self._parts, self._asked = [AudioFiles(group) for group in groups], asked
        first = self._parts[0]
        self.sample_rate, self.channel_count, self.files = first.sample_rate, first.channel_count, first.files
        self.paths = [path for part in self._parts for path in part.paths]
        self.name = f"The recording in these {len(groups)} parts"
        for part in self._parts:
            if (part.sample_rate, part.channel_count) != (self.sample_rate, self.channel_count):
                raise InputError(
                    f"{first.files[0].name} has {self.channel_count} channels at {self.sample_rate} Hz, but "
                    f"{part.files[0].name} has {part.channel_count} at {part.sample_rate} Hz. The parts of one take "
                    "are alike: check that these files belong together."
                )
        for file in (file for group in groups for file in group):
            file.settle_length()

    @property
    def length(self) -> int:
        return sum(part.length for part in self._parts)

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        return in_blocks(self._pieces(size, start, self.length if stop is None else stop), size)

    def _pieces(self, size: int, start: int, stop: int) -> Iterator[Floats]:
        for part in self._parts:
            yield from part.blocks(size, max(start, 0), max(stop, 0))
            start, stop = start - part.length, stop - part.length

    def warnings(self) -> list[str]:
        found = self._notes + [warning for part in self._parts for warning in part.warnings()]
        firsts = [part.files[0] for part in self._parts]
        if not self._asked:
            found.append(f"The files are read as {len(firsts)} parts of one take, as their time stamps say they are.")
        for before, after in pairwise(firsts):
            if before.time_reference and after.time_reference and (gap := _gap(before, after)):
                found.append(
                    f"By their time stamps {after.name} starts {gap / self.sample_rate:+.2f} s from the end of "
                    f"{before.name}. They are joined as given, so check their order, and that none is missing."
                )
        return found


def group_parts(names: Sequence[str | os.PathLike[str]], *, asked: bool) -> list[list[AudioFile]]:
    """Return the files of each part, in the order of time: one group, unless they are parts. asked: they are."""
    if len(names) > MAX_FILES:
        raise InputError(f"{len(names)} files are over the limit of {MAX_FILES}. Give those of one recording.")
    files = [name if isinstance(name, AudioFile) else AudioFile(Path(name)) for name in names]
    if all(file.time_reference is not None for file in files):
        stamped = sorted(files, key=lambda file: _gap(files[0], file))
        groups = [list(group) for _, group in groupby(stamped, key=lambda file: file.time_reference)]
        if len(groups) > 1 and all(follows(before[0], after[0]) for before, after in pairwise(groups)):
            return groups
    if not asked:
        return [files]
    # Mono files are a microphone each, so a part is as many as have one length in a row.
    groups = [list(group) for _, group in groupby(files, key=lambda file: file.length)]
    is_mono = all(file.channels == 1 for file in files)
    width = math.gcd(*map(len, groups)) if is_mono and len(groups) > 1 else 1
    return [files[first : first + width] for first in range(0, len(files), width)]


def follows(before: AudioFile, after: AudioFile) -> bool:
    """Whether the time stamps of two BWF files prove that one goes on where the other ends."""
    is_alike = (before.sample_rate, before.channels) == (after.sample_rate, after.channels)
    return is_alike and None not in (before.time_reference, after.time_reference) and not _gap(before, after)


def takes(paths: Sequence[Path]) -> list[list[Path]]:
    """Group the files of a folder, so that the proven parts of each take come together, in their order."""
    found: list[list[Path]] = []
    awaited: dict[tuple[Path, int, int, int], list[list[Path]]] = {}  # takes, by what their next part would be
    for path in paths:
        take, file = [path], _stamped(path)
        if file is None or file.time_reference is None:
            found.append(take)
            continue
        kind, day = (path.parent, file.sample_rate, file.channels), DAY_S * file.sample_rate
        if earlier := awaited.get((*kind, file.time_reference % day)):
            take = earlier.pop(0)
            take.append(path)
        else:
            found.append(take)
        awaited.setdefault((*kind, (file.time_reference + file.length) % day), []).append(take)
    return found


def _stamped(path: Path) -> AudioFile | None:
    with suppress(InputError, OSError):  # its own run will say what is wrong
        if path.is_file():
            with path.open("rb") as stream:
                return None if read_notes(stream).time_reference is None else AudioFile(path)
    return None


def refuse_likely_parts(files: list[AudioFile]) -> None:
    """Refuse files of several channels that were given as standing side by side, but look like consecutive parts."""
    if len(files) < 2 or {file.channels for file in files} != {files[0].channels} or files[0].channels == 1:
        return
    first, second = files[:2]
    if _are_unrelated(first, second):
        raise InputError(
            f"Several files are taken as the channels of one recording, but {first.name} and {second.name} share no "
            "sound. If they follow each other, as a recorder's parts do, add --parts. Otherwise give one recording at "
            "a time, or use `audioloc batch` on their folder."
        )


def _are_unrelated(first: AudioFile, second: AudioFile) -> bool:
    """Whether the channels within the first file hear one sound, and the second file, at any delay, another."""
    count = min(LIKENESS_S * first.sample_rate, first.length, second.length)
    one, other = (np.nan_to_num(next(file.blocks(count), np.zeros((1, 2)))) for file in (first, second))
    return _likeness(one[:, 0], other[:, 0], 2 * count) < UNRELATED * _likeness(one[:, 0], one[:, 1], 2 * count)


def _likeness(first: Floats, second: Floats, size: int) -> float:
    """The peak of GCC-PHAT over the lowest eighth of the band, from 0 to 1."""
    size = 1 << size.bit_length()
    cross = (np.fft.rfft(first, size) * np.fft.rfft(second, size).conj())[: size // 16]
    return float(2 * abs(np.fft.ifft(cross / (abs(cross) + 1e-30), 2 * len(cross))).max())


def _gap(before: AudioFile, after: AudioFile) -> int:
    """Samples from the end of one to the start of the other. The stamps may start again at midnight."""
    day = DAY_S * before.sample_rate
    gap = (after.time_reference or 0) - (before.time_reference or 0) - before.length
    return (gap + day // 2) % day - day // 2
