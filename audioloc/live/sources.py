"""Where live sound comes from: a device, or a file played at its own pace."""

import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from audioloc.audio import devices
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array
from audioloc.live.clock import DropDetector
from audioloc.live.pipe import BLOCK_S
from audioloc.support.aliases import Floats
from audioloc.support.text import printable

STALL_S = 5.0
_POLL_S = 0.1


class DeviceLost(Exception):
    """The device stopped delivering. The message names cause and cure."""


@dataclass(frozen=True)
class Gap:
    """Sound that was dropped. Silence of this many samples keeps later sound at its true time."""

    length: int


class Source(Protocol):
    """Delivers every channel, unchanged, as it happens."""

    name: str
    sample_rate: int
    channels: int
    can_wait: bool
    """Whether the sound is held back, and not lost, while nobody takes it."""
    started_unix_s: float
    """The clock time of the first sample, once that has come."""

    def open(self) -> None:
        """Start capturing, or raise InputError."""

    def blocks(self) -> Iterator[Floats | Gap]:
        """Yield (samples, channels) float32. While nothing comes, empty blocks let the caller look up."""

    def close(self) -> None:
        """Let go of the device."""


class Replay:
    """A recording, delivered no faster than it was made."""

    can_wait = False
    started_unix_s = 0.0

    def __init__(self, recording: Recording) -> None:
        self.name = printable(recording.paths[0].name)
        self.sample_rate, self.channels = recording.sample_rate, recording.channel_count
        self._recording = recording

    def open(self) -> None:
        pass

    def blocks(self) -> Iterator[Floats | Gap]:
        due, self.started_unix_s = time.monotonic(), time.time()
        for block in self._recording.raw_blocks(round(BLOCK_S * self.sample_rate)):
            due += len(block) / self.sample_rate
            time.sleep(max(due - time.monotonic(), 0))
            yield block

    def close(self) -> None:
        pass


class Microphones:
    """A sound device, chosen and checked on construction. `open` takes hold of it."""

    can_wait = False
    started_unix_s = 0.0

    def __init__(self, array: Array, device: str | None = None, sample_rate: int | None = None) -> None:
        inputs = devices.list_inputs()
        self._device = devices.choose_device(inputs, array, device)
        self.name = printable(self._device.name)
        self.channels = devices.choose_channels(inputs, self._device, array)
        with muted_c_stderr():
            self.sample_rate = devices.choose_rate(self._device, self.channels, array, sample_rate)
        self._arrivals: queue.SimpleQueue[tuple[Floats, float, bool] | None] = queue.SimpleQueue()
        self._stream: Any = None

    def open(self) -> None:
        sounddevice = devices.portaudio()
        try:
            with muted_c_stderr():
                self._stream = sounddevice.InputStream(
                    device=self._device.index,
                    channels=self.channels,
                    samplerate=self.sample_rate,
                    dtype="float32",
                    latency=4 * BLOCK_S,  # PortAudio cuts its buffer into about four blocks
                    callback=self._on_block,
                    finished_callback=lambda: self._arrivals.put(None),
                )
                self._stream.start()
        except sounddevice.PortAudioError as error:
            self.close()
            raise devices.unavailable(self._device, error.args[0]) from error

    def _on_block(self, samples: Floats, count: int, times: Any, status: Any) -> None:
        self.started_unix_s = self.started_unix_s or time.time() - count / self.sample_rate
        self._arrivals.put((samples.copy(), time.monotonic(), status.input_overflow))

    def blocks(self) -> Iterator[Floats | Gap]:
        drops = DropDetector(self.sample_rate)
        # Polls are counted, not seconds, so that a process that was suspended does not blame the device.
        idle_polls = 0
        while idle_polls * _POLL_S < STALL_S:
            try:
                arrival = self._arrivals.get(timeout=_POLL_S)
            except queue.Empty:
                idle_polls += 1
                yield np.zeros((0, self.channels), np.float32)
                continue
            if arrival is None:
                raise DeviceLost(f"The input {self._device} went away. Check its cable, and start again.")
            idle_polls = 0
            block, arrival_s, overflow = arrival
            if (missing := drops.missing(len(block), arrival_s, overflow)) or overflow:
                yield Gap(missing)
            yield block
        raise DeviceLost(
            f"The input {self._device} stalled: it sent nothing for {STALL_S:g} s. Plug it in again, and start again."
        )

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            closer = threading.Thread(target=stream.close, daemon=True)  # a stalled driver may never answer
            closer.start()
            closer.join(2)


@contextmanager
def muted_c_stderr() -> Iterator[None]:
    """Hide what ALSA and PortAudio print by themselves on every refusal; the exception says the same."""
    with suppress(OSError, ValueError):
        sys.stderr.flush()
    saved, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(null)
