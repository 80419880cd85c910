"""Sound files as one source of blocks: a single file, or one for each channel."""

import itertools
import os
import re
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from audioloc.audio.blocks import checked_rate
from audioloc.audio.headers import Mended, find_extent, is_wrong
from audioloc.errors import InputError
from audioloc.support.aliases import Floats
from audioloc.support.text import printable, shell_word, unreadable

MAX_FILES = 128
LENGTH_SLACK_S = 0.05  # files that differ by less were merely stopped one after the other
LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC", "DWVW", "DPCM")


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read, which fails near the end of a damaged FLAC file. This one never seeks."""

    def seekable(self) -> bool:
        return False


class AudioFile:
    """What one file's header says. It is opened anew for each reading."""

    def __init__(self, path: Path) -> None:
        self.name = printable(path)
        self._given, self._path = path, path.absolute()
        self.damaged = False
        """It is cut short, or its header was never finished."""
        with self.open() as sound:
            self.sample_rate: int = sound.samplerate
            self.channels: int = sound.channels
            self.length: int = sound.frames
            self.subtype: str = sound.subtype
            self.damaged |= "lacks an end-of-stream" in sound.extra_info

    @contextmanager
    def open(self) -> Iterator[soundfile.SoundFile]:
        """Yield the file, known by its content whatever its name, with a wrong size in its header put right."""
        with ExitStack() as stack:
            try:
                self._check_kind(self._path.stat())
                file = stack.enter_context(self._path.open("rb", buffering=0))
            except InputError:
                raise
            except (OSError, ValueError) as error:
                raise unreadable(self._given, error) from None
            try:
                sound = stack.enter_context(self._decode(file))
            except (soundfile.SoundFileError, ValueError) as error:
                reason = printable(getattr(error, "error_string", error)).rstrip(". ")
                raise InputError(
                    f"{self.name} is not audio that can be read ({reason}). Give WAV, FLAC, AIFF or CAF; to convert "
                    f"another format with all its channels: ffmpeg -i {shell_word(self._given)} converted.wav"
                ) from None
            yield sound

    def _check_kind(self, status: os.stat_result) -> None:
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{self.name} is a folder. Name a recording in it, or use `audioloc batch` for them all.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{self.name} is a pipe or a device. Save the sound to a file, or use `audioloc live`.")
        if not status.st_size:
            raise InputError(f"{self.name} is empty. Record it, or copy it, again.")

    def _decode(self, file: BinaryIO) -> soundfile.SoundFile:
        extent = find_extent(file)
        if extent is None or not is_wrong(file, extent):
            file.seek(0)
            return _Sequential(os.dup(file.fileno()))  # libsndfile closes it, even when it fails
        self.damaged = True
        mended = Mended(file, extent)
        sound = _Sequential(mended)
        if not mended.overflows:
            return sound
        with sound:
            endian = sound.endian if sound.endian != "FILE" else "LITTLE" if "<" in extent.size_format else "BIG"
            layout = sound.samplerate, sound.channels, sound.subtype, endian
        return _Sequential(Mended(file, extent, bare=True), "r", *layout, "RAW")


class AudioFiles:
    """Files whose channels stand side by side, in the order given."""

    def __init__(self, paths: list[Path]) -> None:
        if len(paths) > MAX_FILES:
            raise InputError(f"{len(paths)} files are over the limit of {MAX_FILES}. Give those of one recording.")
        self._paths = paths
        self.files = [AudioFile(path) for path in paths]
        first = self.files[0]
        for file in self.files:
            if file.sample_rate != first.sample_rate:
                raise InputError(
                    f"{first.name} is at {first.sample_rate} Hz, but {file.name} at {file.sample_rate} Hz. "
                    "The channels of one recording share one rate: check that these files belong together."
                )
        try:
            self.sample_rate = checked_rate(first.sample_rate)
        except InputError as error:
            raise InputError(f"{first.name}: {error}") from None
        self.channel_count = sum(file.channels for file in self.files)

    @property
    def length(self) -> int:
        """Samples in the shortest file: by its header at first, and for certain once `blocks` has run to the end."""
        return min(file.length for file in self.files)

    def blocks(self, size: int) -> Iterator[Floats]:
        """Yield (samples, channels) float32, as far as every file can be decoded."""
        with ExitStack() as stack:
            sounds = [stack.enter_context(file.open()) for file in self.files]
            done = 0
            while (count := min(size, self.length - done)) > 0:
                parts = [_read(sound, count) for sound in sounds]
                for file, part in zip(self.files, parts, strict=True):
                    if len(part) < count:
                        file.length, file.damaged = done + len(part), True
                count = min(len(part) for part in parts)
                done += count
                if count:
                    yield parts[0] if len(parts) == 1 else np.hstack([part[:count] for part in parts])

    def warnings(self) -> list[str]:
        """What is amiss with the files themselves."""
        found = [
            f"{file.name} is cut short, or its header was never finished. The {self.length / self.sample_rate:.2f} s "
            "that can be read are used."
            for file in self.files
            if file.damaged
        ]
        shortest, *_, longest = sorted(self.files * 2, key=lambda file: file.length)
        gap_s = (longest.length - shortest.length) / self.sample_rate
        if gap_s > LENGTH_SLACK_S and not found:
            found.append(
                f"{shortest.name} is {gap_s:.2f} s shorter than {longest.name}, so all files are cut to its length. "
                "Check that they started together."
            )
        if lossy := next((file for file in self.files if not file.subtype.startswith(LOSSLESS)), None):
            found.append(
                f"{lossy.name} has a lossy codec ({lossy.subtype}), which blurs the delays between channels. "
                "Use the original WAV or FLAC if there is one."
            )
        if _sorted_as_text(self._paths):
            found.append(
                f"The files are in alphabetical order, not in the order of their numbers: "
                f"{', '.join(printable(path.name) for path in self._paths[:4])}... They are taken as the channels "
                "in that order. If that is not meant, list them by number."
            )
        return found


def _read(sound: soundfile.SoundFile, count: int) -> Floats:
    """Return up to `count` samples. A decoder that meets damage has filled in what came before it."""
    block = np.full((count, sound.channels), np.nan, np.float32)
    try:
        return sound.read(out=block)
    except soundfile.SoundFileError:
        return block[: int(np.isfinite(block[:, -1]).sum())]


def _sorted_as_text(paths: list[Path]) -> bool:
    """Whether a shell's glob has put 10 before 2, or in some locales before 1."""
    numbered = [re.split(r"(\d+)", str(path).lower()) for path in paths]
    for before, after in itertools.pairwise(numbered):
        first, second = next(((a, b) for a, b in zip(before, after, strict=False) if a != b), ("", ""))
        if first.isdecimal() and second.isdecimal() and first < f"{second}~" and int(first) > int(second):
            return True
    return False
