"""`--voices`: the separated voices as interleaved 16-bit PCM, a channel for each slot."""

import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from audioloc.errors import InputError
from audioloc.live.outlet import Outlet
from audioloc.live.slots import Slots
from audioloc.separation.base import Speech
from audioloc.support.staging import Paths, check_file, explain_write_errors
from audioloc.support.stdout import STDOUT, is_stdout
from audioloc.support.text import printable


def check_voices(path: Path, *, force: bool, inputs: Paths) -> None:
    """Raise InputError unless the voices can go there."""
    if is_stdout(path):
        if os.isatty(STDOUT):
            raise InputError("--voices - would write sound to the terminal. Pipe it into a program, or name a file.")
    elif not _is_stream(path):
        check_file(path, force=force, inputs=inputs)


def _is_stream(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(mode := path.stat().st_mode) or stat.S_ISCHR(mode)
    return False


class VoiceOutlet(Outlet):
    """Writes little-endian samples at the input's rate and level. Each has the place that it had in the input."""

    def __init__(self, path: Path, sample_rate: int, slots: Slots, may_wait: Callable[[], bool]) -> None:
        self.failure: str | None = None
        """Why the voices could not be written, if their reader did not simply leave."""
        self._path, self._slots, self._name = path, slots, "stdout" if is_stdout(path) else printable(path)
        self._descriptor: int | None = None
        if is_stdout(path):  # taken over whole, so that nothing that is printed can land among the samples
            self._descriptor = os.dup(STDOUT)
            os.dup2(os.open(os.devnull, os.O_WRONLY), STDOUT)
        elif not _is_stream(path):
            with explain_write_errors(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                self._open()
        super().__init__(2 * len(slots.holders) * sample_rate, may_wait)

    def hear(self, speech: Speech) -> None:
        """Take the next piece of separated sound."""
        channels = np.zeros((speech.length, len(self._slots.holders)), "<i2")
        for source, voice in speech.voices.items():
            if voice.any() and (slot := self._slots.reserve(source)) is not None:
                channels[:, slot] = np.clip(np.round(voice * 2**15), -(2**15), 2**15 - 1)
        if speech.length:
            self.send(channels.tobytes())

    def _open(self) -> int:
        """A named pipe opens only once it has a reader, so that is left to the outlet's thread."""
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags, 0o666)
        return self._descriptor

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[os.write(self._open(), rest) :]
        except OSError as error:
            self.gone = True
            if isinstance(error, BrokenPipeError) or (sys.platform == "win32" and not self._path.is_file()):
                self._warn(f"The reader of the voices on {self._name} went away, so they are no longer sent.")
            else:
                self.failure = f"Cannot go on writing the voices to {self._name}: {error.strerror}."
                self._warn(self.failure)

    def _stand_in(self, count: int) -> bytes:
        return bytes(count)

    def _too_slow(self) -> str:
        return (
            f"The reader of the voices on {self._name} did not keep up, and missed some of them: silence stands in, so "
            "that later sound keeps its place. With --out DIR they are all kept."
        )

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
