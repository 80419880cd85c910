"""`live --pose`: rows from a file that grows, or from a named pipe. Nothing here ever waits."""

import math
import os
import re
from pathlib import Path
from typing import Protocol

import numpy as np

from audioloc.errors import InputError
from audioloc.frontend.pose import UNIX_TIME_S, PoseRow, column_names, is_pose_column, pose_rows
from audioloc.support.text import brief, printable, to_number

AHEAD_S = 5.0  # of the sound, as far as a file that is already whole is read
PATIENCE_S = 3.0  # of sound without any pose, before a warning
SAME_DAY_S = 86_400.0  # clock times further from the sound's are those of an earlier recording
_READ_BYTES = 1 << 14
_MOST_READS = 16  # at a time, so that no writer can keep the sound waiting


class PoseSource(Protocol):
    @property
    def warnings(self) -> list[str]:
        """What has gone wrong so far."""

    def rows(self, now_s: float, started_unix_s: float) -> list[PoseRow]:
        """Return those that have come, timed from the first sample. now_s: the time of the latest sound."""


class SoundClock:
    """Takes a pose's times to those of the sound. name: of the pose, to begin a sentence."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._zero_s: float | None = None
        self.warnings: list[str] = []

    def time_s(self, stamp_s: float, started_unix_s: float) -> float:
        """Take a Unix time."""
        if self._zero_s is None:
            self._zero_s = started_unix_s
            if abs(stamp_s - started_unix_s) > SAME_DAY_S:
                self._zero_s = stamp_s
                self.warnings.append(
                    f"{self._name} is not timed by this computer's clock, so its first row is taken for the first "
                    "sample. If that is wrong, directions lag or lead in a turn: stamp it with the time of day."
                )
        return stamp_s - self._zero_s


class PoseFollower:
    """Reads the lines of a pose.csv, or of TUM's format, as they are written. A writer may leave, and another come."""

    def __init__(self, path: Path) -> None:
        self._name = printable(path)
        try:
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            self._descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0))
        except OSError as error:
            raise InputError(
                f"Cannot read the pose from {self._name}: {error.strerror}. Start its writer first, or make a named "
                "pipe with mkfifo."
            ) from None
        self._findings: dict[str, str] = {}
        self._header: list[str] = []
        self._unread = b""
        self._clock = SoundClock(self._name)
        self._latest_s = -math.inf

    @property
    def warnings(self) -> list[str]:
        return [*self._findings.values(), *self._clock.warnings]

    def rows(self, now_s: float, started_unix_s: float) -> list[PoseRow]:
        rows: list[PoseRow] = []
        for _ in range(_MOST_READS):
            if self._latest_s > now_s + AHEAD_S or not (data := self._read()):
                break
            *lines, rest = re.split(rb"[\r\n]", self._unread + data)
            self._unread = rest[:_READ_BYTES]
            for row in (row for line in lines for row in self._parsed(line)):
                is_unix = row.time_s > UNIX_TIME_S
                rows.append(row._replace(time_s=self._clock.time_s(row.time_s, started_unix_s)) if is_unix else row)
            self._latest_s = rows[-1].time_s if rows else self._latest_s
        if now_s > PATIENCE_S and self._latest_s == -math.inf:
            self._findings["none"] = (
                f"No pose has come from {self._name}, so directions lie along the array's own axes until one does. "
                "Check that its writer runs, and flushes each line."
            )
        return rows

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self) -> bytes:
        try:
            return os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""

    def _parsed(self, data: bytes) -> list[PoseRow]:
        """Return the row that a line holds, if any."""
        line = data.decode("utf-8-sig", "replace").strip().replace('"', "")
        if not line or line.startswith("#"):
            return []
        cells = re.split(r"\s*;\s*" if ";" in line else r"\s*,\s*" if "," in line else r"\s+", line)
        numbers = [to_number(cell) for cell in cells]
        try:
            if all(number is None for number in numbers):
                self._header = column_names([cell.lower() for cell in cells], len(cells), self._name)
                return []
            names = column_names(self._header, len(cells), self._name)
        except InputError as error:
            self._findings.setdefault("line", f"{error} It has the line {brief(line)}.")
            return []
        values = dict.fromkeys(names) | dict(zip(names, numbers, strict=False))
        table = pose_rows({name: np.array([value], float) for name, value in values.items() if is_pose_column(name)})
        if not len(table):
            self._findings.setdefault("line", f"{self._name} has lines that are no pose, such as {brief(line)}.")
        return [PoseRow(*row) for row in table.tolist()]
