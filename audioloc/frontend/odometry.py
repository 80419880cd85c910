"""A stream's pose, which arrives a row at a time, and what has been found wrong with it."""

from collections import deque

import numpy as np

from audioloc.frontend.pose import Pose, PoseRow
from audioloc.frontend.pose_faults import GAP_ROWS, GAP_S, gap_warnings, turn_warnings, usual_step_s

MEMORY_S = 60.0
CHECK_S = 5.0  # between two comparisons of the pose with the sound


class Odometry:
    """Keeps the last minute. whole: a pose that is known in advance."""

    def __init__(self, whole: Pose | None = None) -> None:
        self.pose = whole
        """As of the last `advance`; None until there is a row."""
        self.is_whole = whole is not None
        self._arrivals: deque[PoseRow] = deque()
        self._rows = np.zeros((0, len(PoseRow._fields)))
        self._heard: deque[tuple[float, float]] = deque()
        self._checked_s = 0.0
        self._findings: dict[str, list[str]] = {}

    @property
    def warnings(self) -> list[str]:
        """The first finding of each kind, so that their words do not change."""
        return [warning for some in self._findings.values() for warning in some]

    def add(self, row: PoseRow) -> None:
        """Any thread may call this."""
        self._arrivals.append(row)

    def hear(self, time_s: float, azimuth_deg: float) -> None:
        """Take an interval's clearest direction, along the array's own axes."""
        self._heard.append((time_s, azimuth_deg))
        while self._heard[0][0] < time_s - MEMORY_S:
            self._heard.popleft()

    def advance(self, now_s: float) -> None:
        """Take in the rows that have arrived. now_s: the time of the latest sound."""
        if arrived := [self._arrivals.popleft() for _ in range(len(self._arrivals))]:
            self._rows = np.vstack([self._rows[self._rows[:, 0] > now_s - MEMORY_S], arrived])
            self.pose = Pose.of(self._rows)
        if self.pose is None:
            return
        time_s = self.pose.time_s
        is_stale = now_s - time_s[-1] > max(GAP_S, GAP_ROWS * usual_step_s(time_s[-9:]))
        if is_stale and len(time_s) > 1 and not self.is_whole:
            stale = (
                f"The pose comes late or has stopped: at {now_s:.1f} s of sound its latest row was of "
                f"{time_s[-1]:.1f} s, and that row holds. Send each row at once, with a time that counts from the "
                "first sample."
            )
            self._findings.setdefault("late", [stale])
        if now_s - self._checked_s >= CHECK_S:
            self.check(now_s)

    def check(self, now_s: float) -> None:
        """Look for faults in the last minute. Call it at the end, too."""
        self._checked_s = now_s
        if self.pose is None:
            return
        if not self._findings.get("gap"):
            end_s = now_s if self.is_whole or self.pose.time_s[0] > now_s else min(now_s, self.pose.time_s[-1])
            start_s = max(now_s - MEMORY_S / 2, 0)
            self._findings["gap"] = gap_warnings(self.pose, start_s, end_s) if end_s > start_s else []
        if not self._findings.get("turn") and self._heard:
            self._findings["turn"] = turn_warnings(self.pose, *np.transpose(self._heard))
