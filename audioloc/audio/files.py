"""Sound files as one source of blocks: a single file, or one for each channel. All sound on disk is read here."""

import itertools
import os
import re
import shutil
import stat
import sys
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from audioloc.audio import containers
from audioloc.audio.blocks import checked_rate
from audioloc.audio.bwf import read_notes
from audioloc.audio.decoders import UNKNOWN_LENGTH, Decoder, open_decoder
from audioloc.audio.headers import is_wrong
from audioloc.audio.pcm import (
    OPENING_BYTES,
    RAW_EXAMPLE,
    Pcm,
    check_agreement,
    find_w64_floats,
    has_header,
    is_wav,
    read_wav_header,
)
from audioloc.errors import InputError
from audioloc.support.aliases import Floats
from audioloc.support.staging import TEMPORARY, explain_write_errors, temporary_folder
from audioloc.support.text import printable, unreadable

STDIN = Path("-")
MAX_FILES = 128
LENGTH_SLACK_S = 0.05  # files that differ by less were merely stopped one after the other
LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC", "DWVW", "DPCM", "FLAC", "WAVPACK", "TRUEHD", "TTA", "WMALOSSLESS")
_BLOCK = 1 << 15
_INHERITED: list[ExitStack] = []  # scratch folders of the parent of a forked process, which it must not remove


class NotAudio(InputError):
    """No decoder knows the file."""


class AudioFile(os.PathLike[str]):
    """One file, or a pipe, that can be read any number of times. It can stand wherever its path can.

    raw: the format of headerless samples. What comes through a pipe, or out of a video, waits in a temporary file.
    """

    sample_rate: int
    channels: int
    length: int
    """In samples: by the header at first, and for certain once `blocks` has run to the end."""
    codec: str

    def __init__(self, path: Path, raw: Pcm | None = None) -> None:
        self.path, self.name = path, "stdin" if path == STDIN else printable(path)
        self.damaged = False
        """It is cut short, or its header was never finished."""
        self.order_note = self.stream_note = ""
        self._store = path.absolute()
        self._container: Path | None = None  # the file from which `_store` was unpacked
        self._bare: tuple[Pcm, int] | None = None  # the format and the first byte of plain samples
        self._order: list[int] | None = None
        self._piped = self._is_pipe()
        with explain_write_errors(TEMPORARY):
            if self._piped:
                self._drain()
            self._identify(raw)

    def __fspath__(self) -> str:
        return str(self.path)

    def __getstate__(self) -> dict[str, Any]:
        """The scratch folder goes with this object. So a copy takes piped bytes along, and unpacks a video anew."""
        state = {key: value for key, value in vars(self).items() if key != "_scratch"}
        return state | {"piped_bytes": self._store.read_bytes() if self._piped else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        piped_bytes = state.pop("piped_bytes")
        vars(self).update(state)
        if piped_bytes is not None:
            self._store = self._scratch / "piped"
            self._store.write_bytes(piped_bytes)

    def blocks(self, size: int = _BLOCK, start: int = 0, stop: int | None = None) -> Generator[Floats, None, None]:
        """Yield (samples, channels) float32 from sample `start` up to `stop`, as far as the file can be decoded.

        Only the last block is shorter than `size`.
        """
        done, stop = start, self.length if stop is None else min(stop, self.length)
        if start >= stop:
            return
        with self._reader(start) as take:
            while (count := min(size, min(stop, self.length) - done)) > 0:
                block = take(count)
                done += len(block)
                if len(block) < count:
                    self.length = done
                    self.damaged |= not self._open_ended
                if len(block):
                    yield block if self._order is None else block[:, self._order]

    def measured_length(self) -> int:
        """Return the length for certain, by reading the file through."""
        return sum(map(len, self.blocks()))

    def settle_length(self) -> None:
        """Make `length` certain. The file is read through only if it ends before its header says."""
        if self.length == UNKNOWN_LENGTH or not list(self.blocks(1, max(self.length - 1, 0))):
            self.measured_length()

    def _is_pipe(self) -> bool:
        try:
            mode = (os.fstat(0) if self.path == STDIN else self._store.stat()).st_mode
        except (OSError, ValueError) as error:
            raise unreadable(self.path, error) from None
        if stat.S_ISDIR(mode):
            raise InputError(f"{self.name} is a folder. Name a recording in it, or use `audioloc batch` for them all.")
        if stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            raise InputError(
                f"{self.name} is a terminal or a device. Name a file, pipe sound in, or use `audioloc live`."
            )
        return self.path == STDIN or not stat.S_ISREG(mode)

    @cached_property
    def _scratch(self) -> Path:
        """A folder that goes with this object."""
        stack, owner = ExitStack(), os.getpid()
        weakref.finalize(self, lambda: stack.close() if os.getpid() == owner else _INHERITED.append(stack))
        return stack.enter_context(temporary_folder())

    def _drain(self) -> None:
        with ExitStack() as stack:
            pipe = sys.stdin.buffer if self.path == STDIN else stack.enter_context(self._open())
            self._store = self._scratch / "piped"
            shutil.copyfileobj(pipe, stack.enter_context(self._store.open("wb")))

    def _identify(self, raw: Pcm | None) -> None:
        with self._open() as file:
            head = file.read(containers.HEAD_BYTES)
            file.seek(OPENING_BYTES)
            wav = read_wav_header(file.read) if is_wav(head) and (raw or self._piped) else None
            start = file.tell()
            notes, floats = read_notes(file), find_w64_floats(file)
        self.time_reference, self.track_names = notes.time_reference, notes.track_names
        if not head:
            cure = "Check the command that feeds the pipe." if self._piped else "Record it, or copy it, again."
            raise InputError(f"{self.name} is empty. {cure}")
        if raw and has_header(head):
            check_agreement(self.name, raw, wav and wav[0])
        if wav and wav[1] is None:  # a stream's header cannot know its length, and that is no damage
            self._use_bare(wav[0], start)
        elif raw and not wav:
            self._use_bare(raw, 0)
        elif floats:
            pcm, extent = floats
            self._use_bare(pcm, extent.start)
            if not self._piped:
                with self._open() as file:
                    self.damaged = is_wrong(file, extent)
                self.length = self.length if self.damaged else extent.declared // pcm.frame_bytes
        elif containers.is_container(head):
            self._container = self._store
            self._unpack(self._container)
        else:
            self._use_decoder(head)

    def _unpack(self, container: Path) -> None:
        self._store = self._scratch / "unpacked"
        pcm, codec, self.damaged, self.stream_note = containers.unpack(container, self._store, self.path)
        self._use_bare(pcm, 0, codec)

    def _use_bare(self, pcm: Pcm, start: int, codec: str = "PCM") -> None:
        self._bare, self._open_ended = (pcm, start), False
        self.sample_rate, self.channels, self.codec = pcm.sample_rate, pcm.channels, codec
        self.length, rest = divmod(self._store.stat().st_size - start, pcm.frame_bytes)
        self.damaged |= rest > 0 and not start

    def _use_decoder(self, head: bytes) -> None:
        with self._decoder() as sound:
            self.sample_rate, self.channels, self.length = sound.samplerate, sound.channels, sound.frames
            self.codec, is_mpeg = sound.subtype, sound.format == "MP3"
            self._open_ended = sound.frames == UNKNOWN_LENGTH and (is_mpeg or self._piped)
            streamed = self._piped and not is_wav(head)  # as AIFF or CAF, whose sizes a pipe's writer cannot fill in
            self.damaged = (sound.damaged and not streamed) or "lacks an end-of-stream" in sound.extra_info
            if sound.format == "OGG":
                self._order, self.order_note = containers.ogg_order(head, self.channels)
            # Headerless samples can look like a frame of MPEG, but not for long.
            if is_mpeg and self._open_ended and len(sound.take(self.sample_rate)) < self.sample_rate and sound.damaged:
                raise self._not_audio("it only starts like MP3")

    @contextmanager
    def _reader(self, start: int) -> Iterator[Callable[[int], Floats]]:
        """Yield a function that returns up to so many of the next samples, from sample `start` on."""
        if self._container and not self._store.exists():
            self._unpack(self._container)
        if self._bare is not None:
            pcm, first_byte = self._bare
            with self._open(buffering=-1) as file:
                file.seek(first_byte + start * pcm.frame_bytes)
                yield lambda count: pcm.decode(file.read(count * pcm.frame_bytes))
            return
        with ExitStack() as stack:
            sound = stack.enter_context(self._decoder())
            if start and not sound.jump_to(start):
                sound = stack.enter_context(self._decoder())  # a failed seek leaves a decoder useless
                self.length = self.length if (passed := sound.skip(start)) == start else passed
            yield sound.take
            self.damaged |= sound.damaged and self._open_ended

    def _open(self, buffering: int = 0) -> BinaryIO:
        try:
            return self._store.open("rb", buffering)
        except (OSError, ValueError) as error:
            raise unreadable(self.path, error) from None

    @contextmanager
    def _decoder(self) -> Iterator[Decoder]:
        with self._open() as file:
            try:
                sound = open_decoder(file)
            except (soundfile.SoundFileError, ValueError) as error:
                file.seek(0)
                reason = printable(getattr(error, "error_string", error)).rstrip(". ")
                raise self._not_audio(reason, has_header(file.read(OPENING_BYTES))) from None
            with sound:
                yield sound

    def _not_audio(self, reason: str, headed: bool = False) -> InputError:
        cure = (
            "Copy it again, or export it as WAV or FLAC from the program that made it."
            if headed
            else f"If it is headerless PCM, give its encoding, rate and channels, as in {RAW_EXAMPLE}. "
            "Otherwise export it as WAV or FLAC."
        )
        return NotAudio(f"{self.name} is not audio that can be read ({reason}). {cure}")


class AudioFiles:
    """Files whose channels stand side by side, in the order given. notes: to be given with the warnings."""

    def __init__(self, names: Sequence[str | os.PathLike[str]], notes: Sequence[str] = ()) -> None:
        self._notes = list(notes)
        if len(names) > MAX_FILES:
            raise InputError(f"{len(names)} files are over the limit of {MAX_FILES}. Give those of one recording.")
        self.files = [name if isinstance(name, AudioFile) else AudioFile(Path(name)) for name in names]
        self.paths = [file.path for file in self.files]
        self.name = self.files[0].name if len(names) == 1 else f"The recording in these {len(names)} files"
        first = self.files[0]
        for file in self.files:
            check_same_rate(first, file)
        self.sample_rate = rate_of(first)
        self.channel_count = sum(file.channels for file in self.files)

    @property
    def length(self) -> int:
        """Samples in the shortest file: by its header at first, and for certain once `blocks` has run to the end."""
        return min(file.length for file in self.files)

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        """Yield (samples, channels) float32 from sample `start` up to `stop`, as far as every file can be decoded."""
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(file.blocks(size, start, stop))) for file in self.files]
            for parts in zip(*readers, strict=False):
                count = min(len(part) for part in parts)
                yield parts[0] if len(parts) == 1 else np.hstack([part[:count] for part in parts])

    def notes(self) -> list[str]:
        """Those of the warnings that also hold if each file is a recorder of its own."""
        cut = [f"{file.name} is cut short, or its header was never finished." for file in self.files if file.damaged]
        return self._notes + cut + [file.stream_note for file in self.files if file.stream_note]

    def warnings(self) -> list[str]:
        """What is amiss with the files themselves."""
        found = [
            f"{file.name} is cut short, or its header was never finished. The {self.length / self.sample_rate:.2f} s "
            "that can be read are used."
            for file in self.files
            if file.damaged
        ]
        known = [file for file in self.files if file.length != UNKNOWN_LENGTH] or self.files
        shortest, *_, longest = sorted(known * 2, key=lambda file: file.length)
        gap_s = (longest.length - shortest.length) / self.sample_rate
        if gap_s > LENGTH_SLACK_S and not found:
            found.append(
                f"{shortest.name} is {gap_s:.2f} s shorter than {longest.name}, so all files are cut to its length. "
                "Check that they started together."
            )
        if lossy := next((file for file in self.files if not file.codec.startswith(LOSSLESS)), None):
            found.append(
                f"{lossy.name} has a lossy codec ({lossy.codec}), which blurs the delays between channels. "
                f"Use the original WAV or FLAC if there is one. {lossy.order_note}".rstrip()
            )
        found += [file.stream_note for file in self.files if file.stream_note]
        if _sorted_as_text(self.paths):
            found.append(
                f"The files are in alphabetical order, not in the order of their numbers: "
                f"{', '.join(printable(path.name) for path in self.paths[:4])}... They are taken as the channels "
                "in that order. If that is not meant, list them by number."
            )
        return self._notes + found


def rate_of(file: AudioFile) -> int:
    """Return its sample rate, or refuse the file by name."""
    try:
        return checked_rate(file.sample_rate)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def check_same_rate(first: AudioFile, file: AudioFile) -> None:
    if file.sample_rate != first.sample_rate:
        raise InputError(
            f"{first.name} is at {first.sample_rate} Hz, but {file.name} at {file.sample_rate} Hz. The channels of "
            "an array share one rate: check that these files belong together. For a microphone each, add --array close."
        )


def _sorted_as_text(paths: list[Path]) -> bool:
    """Whether a shell's glob has put 10 before 2, or in some locales before 1."""
    numbered = [re.split(r"(\d+)", str(path).lower()) for path in paths]
    for before, after in itertools.pairwise(numbered):
        first, second = next(((a, b) for a, b in zip(before, after, strict=False) if a != b), ("", ""))
        if first.isdecimal() and second.isdecimal() and first < f"{second}~" and int(first) > int(second):
            return True
    return False
