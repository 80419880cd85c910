"""Processing of captured sound, and what is left of it afterwards."""

import math
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from audioloc.frontend.recording import open_recording
from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.output.folder import RESULT_FILES
from audioloc.output.talkers import degrees, source_name
from audioloc.pipeline.collection import Collector
from audioloc.pipeline.stream import Bearing, Stream, Update
from audioloc.result import Result
from audioloc.separation.base import Speech
from audioloc.support.aliases import Floats
from audioloc.support.staging import staged

LIVE_FILES = (*RESULT_FILES, "mix.wav", "array.toml")
LINGER_S = 10.0
_LOAD_MEMORY_S = 2.0


class Listener:
    """A Stream that remembers who was heard lately and how hard it works.

    keep: collect a result as well. options: those of `Stream`.
    """

    def __init__(self, array: Array, sample_rate: int, *, keep: bool, **options: Any) -> None:
        self.stream = Stream(array, sample_rate, **options)
        self.recent: dict[int, tuple[float, Bearing]] = {}
        """Talkers of the last LINGER_S: seconds since each was heard, and where. Another thread may read it."""
        self.load = 0.0
        """Seconds of work per second of sound, lately."""
        self._array, self._sample_rate, self._separate = array, sample_rate, self.stream.settings.separate
        self._collector = Collector(self.stream) if keep else None
        self._time_s = 0.0
        self.speech = Speech(0, 0, {})
        """The separated sound that the latest `push` or `close` made ready."""

    def push(self, block: Floats) -> list[Update]:
        """Process (samples, channels)."""
        started = time.perf_counter()
        updates = (self._collector or self.stream).push(block)
        self._take_speech()
        seconds = len(block) / self._sample_rate
        self.load = self.load * math.exp(-seconds / _LOAD_MEMORY_S) + (time.perf_counter() - started) / _LOAD_MEMORY_S
        return self._remembered(updates)

    def close(self) -> list[Update]:
        """End the sound, and return the updates that were still held back."""
        updates = (self._collector or self.stream).close()
        self._take_speech()
        return self._remembered(updates)

    def _remembered(self, updates: list[Update]) -> list[Update]:
        for update in updates:
            step, self._time_s = update.time_s - self._time_s, update.time_s
            older = {source: (age + step, bearing) for source, (age, bearing) in self.recent.items() if age < LINGER_S}
            self.recent = older | {bearing.source: (0.0, bearing) for bearing in update.sources}
        return updates

    def _take_speech(self) -> None:
        if self._separate:
            self.speech = self._collector.speech if self._collector else self.stream.read()

    def log_line(self, update: Update) -> str:
        """Return who spoke in the second that this update ends; nothing if it ends none, or nobody did."""
        heard = [
            f"{source_name(s, b.kind)} at {degrees(b.azimuth_deg)}"
            for s, (age, b) in sorted(self.recent.items())
            if age < 0.95
        ]
        return f"{update.time_s:7.0f} s  {', '.join(heard)}" if heard and update.time_s % 1 == 0 else ""

    def result(self, mix: Path, warnings: list[str], started_unix_s: float) -> Result:
        """End the stream, and return what it found in the sound that `mix` holds, with the capture's warnings."""
        assert self._collector is not None
        result = self._collector.result(open_recording(mix, self._array))
        started_at = datetime.fromtimestamp(round(started_unix_s, 3), UTC).astimezone()
        return replace(result, warnings=list(dict.fromkeys([*warnings, *result.warnings])), started_at=started_at)


def begin_folder(folder: Path, array: Array, *, force: bool, inputs: list[Path]) -> None:
    """Make way for a new capture. Its mix.wav is written in place, so that it outlives a killed process."""
    with staged(folder, LIVE_FILES, force=force, inputs=inputs) as scratch:
        (scratch / "array.toml").write_text(array_toml(array), encoding="utf-8")
