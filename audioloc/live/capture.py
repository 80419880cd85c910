"""The thread that takes sound from a source to the disk, whatever becomes of its processing."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from audioloc.audio.wavfile import WavWriter
from audioloc.errors import InputError
from audioloc.geometry.array import Array, channels_of
from audioloc.live.sources import DeviceLost, Gap, Source
from audioloc.support.aliases import Floats
from audioloc.support.staging import explain_write_errors
from audioloc.support.text import printable

BACKLOG_S = 30.0
PIPE_BACKLOG_S = 5.0  # what is left to process after Ctrl-C
MUTE_S = 3.0
_METER_FALL_S = 0.25

_ALL_ZERO = (
    "The microphones deliver only zeros. Unmute the input and raise its level (on Linux in alsamixer: a ReSpeaker "
    "XVF3800's raw channels start switched off); on macOS and Windows, allow this terminal to use the microphone."
)


class Capture:
    """Captures from an opened source between `with` and its end. Iterating yields the sound as it comes.

    path: a new WAV file for every channel. seconds: where to stop; None goes on until `stop` or the source's end.
    Dropped sound is replaced by silence, so a sample's place always tells its time.
    """

    def __init__(self, source: Source, array: Array, path: Path | None = None, seconds: float | None = None) -> None:
        self.source, self.path = source, path
        self.mic_channels = list(channels_of(array))
        self.length = 0
        """Samples captured so far, with those that were lost."""
        self.lost = 0
        self.overflows = 0
        self.skipped = 0
        """Samples that were captured, but that the reader got as silence since it was too far behind."""
        self.peaks = np.zeros(source.channels)
        """Each channel's recent peak, where 1 is full scale."""
        self.failure: str | None = None
        """Why capture ended before its time."""
        self._limit = math.inf if seconds is None else round(seconds * source.sample_rate)
        self._heard = False
        self._stopping = self._ended = False
        self._crash: BaseException | None = None
        self._backlog: deque[Floats] = deque()
        self._waiting = 0  # samples in the backlog
        self._owed = 0  # samples of silence that come before it
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)
        self._writer: WavWriter | None = None

    def __enter__(self) -> Self:
        if self.path is not None:
            with explain_write_errors(self.path):
                self._writer = WavWriter(self.path, self.source.sample_rate, self.source.channels)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopping |= not self._ended
        self._thread.join()
        if self._crash is not None:
            raise self._crash

    def stop(self) -> None:
        """End the capture; what was captured is still delivered. Takes no lock, so a signal handler may call it."""
        self._stopping = True

    @property
    def is_stopping(self) -> bool:
        return self._stopping

    def may_wait(self) -> bool:
        """Whether a slow reader may hold up the sound: only a pipe's, and not once the user has asked to stop."""
        return self.source.can_wait and not self._stopping

    @property
    def seconds(self) -> float:
        return self.length / self.source.sample_rate

    @property
    def behind_s(self) -> float:
        """How much captured sound the reader has yet to take."""
        return (self._waiting + self._owed) / self.source.sample_rate

    def warnings(self) -> dict[str, str]:
        """Return what has gone wrong so far, by kind. The figures in the texts grow."""
        found, rate = {}, self.source.sample_rate
        if not self._heard and self.length > self.lost and (self._ended or self.length - self.lost >= MUTE_S * rate):
            found["zeros"] = _ALL_ZERO
        if self.overflows:
            found["lost"] = (
                f"The input overflowed {self.overflows} time{'s' * (self.overflows > 1)}: {self.lost} samples "
                f"({self.lost / rate:.2f} s) were lost, and silence stands in for them. Close other busy programs."
            )
        if self.skipped:
            cure = "The recording is whole: process it afterwards." if self.path else "Record first, then process."
            found["skipped"] = f"Processing fell behind and left out {self.skipped / rate:.0f} s of sound. {cure}"
        return found

    def __iter__(self) -> Iterator[Floats]:
        while True:
            with self._change:
                if self._owed:
                    count = min(self._owed, self.source.sample_rate)
                    self._owed -= count
                    block = self._silence(count)
                elif self._backlog:
                    block = self._backlog.popleft()
                    self._waiting -= len(block)
                    self._change.notify()
                elif self._ended:
                    return
                else:
                    self._change.wait(0.2)  # on Windows, signals are handled only between waits
                    continue
            yield block

    def _run(self) -> None:
        try:
            for item in self.source.blocks():
                if isinstance(item, Gap):
                    self._fill(item)
                elif len(item):
                    self._take(item[: int(min(len(item), self._limit - self.length))])
                if self._stopping or self.length >= self._limit:
                    break
        except (DeviceLost, InputError) as error:
            self.failure = str(error)
        except OSError as error:
            self.failure = f"Cannot go on writing {printable(self.path)}: {error.strerror}. Free some space."
        except BaseException as error:
            self._crash = error
        finally:
            with self._change:
                self._ended = True
                self._change.notify()
            if self._writer is not None:
                self._writer.close()

    def _fill(self, gap: Gap) -> None:
        length, second = int(min(gap.length, self._limit - self.length)), self.source.sample_rate
        self.overflows += 1
        self.lost += length
        for start in range(0, length, second):
            self._take(self._silence(min(second, length - start)))

    def _take(self, block: Floats) -> None:
        if self._writer is not None:
            self._writer.write(block)
        self.length += len(block)
        peaks = np.nan_to_num(np.abs(block).max(axis=0, initial=0))
        self._heard = self._heard or bool(peaks[self.mic_channels].any())
        self.peaks = np.maximum(peaks, self.peaks * math.exp(-len(block) / self.source.sample_rate / _METER_FALL_S))
        with self._change:
            while self._waiting > PIPE_BACKLOG_S * self.source.sample_rate and self.may_wait():
                self._change.wait(0.2)
            if self._waiting > BACKLOG_S * self.source.sample_rate:
                # Directions this old are of no use, and memory must not grow: the reader jumps to the present.
                self.skipped += self._waiting
                self._owed += self._waiting
                self._waiting = 0
                self._backlog.clear()
            self._backlog.append(block)
            self._waiting += len(block)
            self._change.notify()

    def _silence(self, count: int) -> Floats:
        return np.zeros((count, self.source.channels), np.float32)
