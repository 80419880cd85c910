"""Whether a live run still hears anything, in words for the page and the terminal."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from audioloc.live.capture import Capture

STALL_S = 1.5  # longer than the blocks that recorders write to a pipe
BEHIND_S = 1.0
SILENT_PEAK = 1e-6  # -120 dB of full scale: any working microphone has more noise of its own
_CHECK_S = 0.25

State = Literal["starting", "listening", "behind", "muted", "stalled", "ended", "failed"]


@dataclass(frozen=True)
class Status:
    """A state, its explanation, and the run's warnings so far."""

    state: State
    text: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def is_hearing(self) -> bool:
        """Whether the latest update tells of the room. If not, nobody may be shown as speaking, nor as silent."""
        return self.state in ("listening", "behind")


class Watch:
    """Keeps `status` current between `with` and its end. It has a thread, since a stall is when nothing else runs.

    warnings: a list that grows. on_change: called from that thread with the first status of each new state.
    """

    def __init__(
        self, capture: Capture, warnings: Sequence[str], on_change: Callable[[Status], None] | None = None
    ) -> None:
        self.status = Status("starting")
        self._capture, self._warnings, self._on_change = capture, warnings, on_change
        self._progress = (0, 0.0)  # samples captured, and seconds of them still to process
        self._progress_at = time.monotonic()
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watch", daemon=True)

    def __enter__(self) -> Self:
        self._progress_at = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self._over.set()
        self._thread.join(1)  # `on_change` may be stuck on a terminal
        self.end(self._capture.failure or ("audioloc was cut short. See its terminal." if kind else None))

    def end(self, failure: str | None) -> None:
        """Set the last status."""
        self.status = Status("failed" if failure else "ended", failure or "", tuple(self._warnings))

    def check(self, now_s: float) -> Status:
        """Return the status at a time of the monotonic clock."""
        capture = self._capture
        if (progress := (capture.length, capture.behind_s)) != self._progress:
            self._progress, self._progress_at = progress, now_s
        idle_s, warnings = now_s - self._progress_at, tuple(self._warnings)
        if idle_s > STALL_S and capture.behind_s:
            return Status("stalled", f"Processing has been held up for {idle_s:.0f} s.", warnings)
        if idle_s > STALL_S:
            return Status(
                "stalled", f"No sound has come in for {idle_s:.0f} s. Check the device or the pipe.", warnings
            )
        if not capture.length:
            return Status("starting", "", warnings)
        if capture.behind_s > BEHIND_S:
            return Status("behind", f"What is shown was heard {capture.behind_s:.0f} s ago.", warnings)
        if capture.peaks[capture.mic_channels].max() < SILENT_PEAK:
            return Status("muted", "The microphones deliver no signal, not even noise. Unmute the input.", warnings)
        return Status("listening", "", warnings)

    def _run(self) -> None:
        while not self._over.wait(_CHECK_S):
            before, self.status = self.status, self.check(time.monotonic())
            if self._on_change and self.status.state != before.state:
                self._on_change(self.status)
