"""Live sound from another program, on stdin."""

import os
import queue
import threading
import time
from collections.abc import Iterator

import numpy as np

from audioloc.audio.blocks import checked_rate
from audioloc.audio.pcm import OPENING_BYTES, RAW_EXAMPLE, Pcm, check_agreement, has_header, is_wav, read_wav_header
from audioloc.errors import InputError
from audioloc.support.aliases import Floats

BLOCK_S = 0.02
AHEAD_S = 60.0  # held in memory, so that a recorder need not wait while a first run compiles
_POLL_S = 0.1
_READ_BYTES = 1 << 16


class Pipe:
    """A WAV stream, or headerless samples in the format `raw`. Reading starts at once, on a thread of its own."""

    name = "stdin"
    can_wait = True

    def __init__(self, raw: Pcm | None, descriptor: int = 0) -> None:
        if os.isatty(descriptor):
            raise InputError("--stdin takes sound from another program. Pipe it in: ... | audioloc live --stdin")
        self._descriptor, self._unread = descriptor, bytearray()
        self._pcm, self._left = self._read_header(raw)
        self.sample_rate, self.channels = checked_rate(self._pcm.sample_rate), self._pcm.channels
        self._block_bytes = round(BLOCK_S * self.sample_rate) * self._pcm.frame_bytes
        self.started_unix_s = time.time()
        self._arrivals: queue.Queue[bytes] = queue.Queue(round(AHEAD_S / BLOCK_S))
        threading.Thread(target=self._run, name="stdin", daemon=True).start()

    def open(self) -> None:
        pass

    def blocks(self) -> Iterator[Floats]:
        """The blocks are of one length, however the writer cuts the sound."""
        while True:
            try:
                data = self._arrivals.get(timeout=_POLL_S)
            except queue.Empty:
                yield np.zeros((0, self.channels), np.float32)
                continue
            if not data:
                return
            yield self._pcm.decode(data)

    def close(self) -> None:
        pass

    def _read_header(self, raw: Pcm | None) -> tuple[Pcm, int | None]:
        opening = self._read(OPENING_BYTES)
        if not opening:
            raise InputError("stdin ended before any sound came. Check the command that feeds the pipe.")
        wav = read_wav_header(self._read) if is_wav(opening) else None
        if raw and has_header(opening):
            check_agreement(self.name, raw, wav and wav[0])
        if wav:
            return wav
        if raw is None:
            raise InputError(
                "stdin is no WAV stream of plain PCM. Have its writer send one (ffmpeg: -f wav -; sox: -t wav -). "
                f"If it is headerless PCM, give its encoding, rate and channels, as in {RAW_EXAMPLE}."
            )
        self._unread[:0] = opening
        return raw, None

    def _run(self) -> None:
        try:
            self._fill(self._block_bytes)
            # What waits in the pipe was recorded before now.
            self.started_unix_s = time.time() - len(self._unread) / self._pcm.frame_bytes / self.sample_rate
            left = self._left
            while data := self._read(self._block_bytes if left is None else min(self._block_bytes, left)):
                left = left and left - len(data)
                self._arrivals.put(data)
            while self._read(_READ_BYTES):  # chunks after the sound; the writer must not find the pipe broken
                pass
        finally:
            self._arrivals.put(b"")

    def _read(self, count: int) -> bytes:
        """Return `count` bytes, or fewer at the end."""
        self._fill(count)
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def _fill(self, count: int) -> None:
        # Not sys.stdin: a thread that waits in its buffer holds a lock that Python needs in order to exit.
        while len(self._unread) < count:
            try:
                data = os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:  # some parents hand over a pipe that does not block
                time.sleep(BLOCK_S)
                continue
            except OSError:
                return
            if not data:
                return
            self._unread += data
