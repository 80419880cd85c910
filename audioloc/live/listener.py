"""Processing of captured sound, and what is left of it afterwards."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from audioloc.frontend.pose import PoseRow
from audioloc.frontend.recording import open_recording
from audioloc.geometry.array import Array
from audioloc.geometry.files import array_toml
from audioloc.output.folder import RESULT_FILES
from audioloc.output.talkers import degrees, source_name
from audioloc.pipeline.collection import Collector
from audioloc.pipeline.stream import Stream
from audioloc.pipeline.updates import Bearing, Update
from audioloc.result import Result
from audioloc.separation.base import Speech
from audioloc.support.aliases import Floats
from audioloc.support.staging import staged
from audioloc.support.text import printable

LIVE_FILES = (*RESULT_FILES, "mix.wav", "array.toml")
POSE_FILE, POSE_HEADER = "pose.csv", ",".join(PoseRow._fields) + "\n"
LINGER_S = 10.0
_LOAD_MEMORY_S = 2.0


class Listener:
    """A Stream that remembers who was heard lately and how hard it works.

    keep: collect a result as well. pose_file: where to write down the pose. options: those of `Stream`.
    """

    def __init__(
        self, array: Array, sample_rate: int, *, keep: bool, pose_file: Path | None = None, **options: Any
    ) -> None:
        self.stream = Stream(array, sample_rate, **options)
        self.recent: dict[int, tuple[float, Bearing]] = {}
        """Talkers of the last LINGER_S: seconds since each was heard, and where. Another thread may read it."""
        self.load = 0.0
        """Seconds of work per second of sound, lately."""
        self._array, self._sample_rate, self._separate = array, sample_rate, self.stream.settings.separate
        self._collector = Collector(self.stream) if keep else None
        self._time_s, self._pose_file, self._has_moved = 0.0, pose_file, False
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

    def move(self, rows: list[PoseRow]) -> None:
        """Take the next rows of the array's pose."""
        for row in rows:
            self.stream.odometry.add(row)
        if rows and self._pose_file:
            with self._pose_file.open("a", encoding="utf-8") as file:
                file.write(POSE_HEADER * (not self._has_moved))
                file.writelines(",".join(map(str, row)) + "\n" for row in rows)
        self._has_moved |= bool(rows)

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
            (printable(b.name) if b.name else source_name(s, b.kind))
            + ("" if self.stream.array.close else f" at {degrees(b.azimuth_deg)}")
            for s, (age, b) in sorted(self.recent.items())
            if age < 0.95
        ]
        return f"{update.time_s:7.0f} s  {', '.join(heard)}" if heard and update.time_s % 1 == 0 else ""

    def result(self, mix: Path, warnings: list[str], started_unix_s: float) -> Result:
        """End the stream, and return what it found in the sound that `mix` holds, with the capture's warnings."""
        assert self._collector is not None
        result = self._collector.result(open_recording(mix, self._array, pose=self._has_moved and self._pose_file))
        started_at = datetime.fromtimestamp(round(started_unix_s, 3), UTC).astimezone()
        return replace(result, warnings=list(dict.fromkeys([*warnings, *result.warnings])), started_at=started_at)


def live_files(folder: Path, moves: bool) -> tuple[str, ...]:
    """Return the files that a run replaces. An earlier run's pose must go, or it would be taken for the new sound's."""
    with suppress(OSError):
        if not moves and (folder / POSE_FILE).is_file():
            with (folder / POSE_FILE).open(errors="replace") as file:
                moves = file.readline(100) == POSE_HEADER and (folder / "mix.wav").exists()
    return (*LIVE_FILES, POSE_FILE) if moves else LIVE_FILES


def begin_folder(
    folder: Path, array: Array, files: tuple[str, ...] = LIVE_FILES, *, force: bool, inputs: list[Path]
) -> None:
    """Make way for a new capture. Its mix.wav is written in place, so that it outlives a killed process."""
    with staged(folder, files, force=force, inputs=inputs) as scratch:
        (scratch / "array.toml").write_text(array_toml(array), encoding="utf-8")
