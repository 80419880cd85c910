"""A way out for bytes, behind which no other program can hold up a device."""

import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

QUEUE_S = 30.0
PATIENCE_S = 5.0  # with a reader that takes nothing at all
_POLL_S = 0.2  # on Windows, signals are handled only between waits


class Outlet(ABC):
    """Queues what is sent, up to QUEUE_S of it, and writes it on a thread of its own.

    may_wait: tells whether the sound can wait for a slow reader. If not, a full queue is dropped.
    """

    def __init__(self, bytes_per_s: int, may_wait: Callable[[], bool]) -> None:
        self.warnings: list[str] = []
        self.gone = False
        """Nothing more will be written."""
        self._bytes_per_s, self._may_wait = bytes_per_s, may_wait
        self._queue: deque[bytes] = deque()
        self._queued = self._dropped = self._writes = 0
        self._finished = False
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        with self._change:
            while self._queued > QUEUE_S * self._bytes_per_s and not self.gone:
                if self._may_wait():
                    self._change.wait(_POLL_S)
                else:
                    self._dropped, self._queued = self._dropped + self._queued, 0
                    self._queue.clear()
                    self._warn(self._too_slow())
            if not self.gone:
                self._queue.append(data)
                self._queued += len(data)
                self._change.notify_all()

    def finish(self) -> None:
        """Nothing more will be sent: the reader gets the rest, and then the end."""
        with self._change:
            self._finished = True
            self._change.notify_all()

    def wait(self) -> None:
        """After `finish`, wait for as long as the reader goes on reading."""
        idle_s, writes = 0.0, self._writes
        while self._thread.is_alive():
            if idle_s >= PATIENCE_S and not self._may_wait():
                self._warn(self._too_slow())
                return
            self._thread.join(_POLL_S)
            idle_s, writes = (idle_s + _POLL_S) * (writes == self._writes), self._writes

    def _run(self) -> None:
        try:
            while not self.gone:
                with self._change:
                    self._change.wait_for(lambda: self._dropped or self._queue or self._finished)
                    if self._dropped:
                        count = min(self._dropped, self._bytes_per_s)
                        self._dropped -= count
                        data = self._stand_in(count)
                    elif self._queue:
                        self._queued -= len(data := self._queue.popleft())
                        self._change.notify_all()
                    else:
                        break
                self._write(data)
                self._writes += 1
        finally:
            self.gone = True
            self._close()

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @abstractmethod
    def _write(self, data: bytes) -> None:
        """Write it all, however long that takes, or set `gone`."""

    @abstractmethod
    def _stand_in(self, count: int) -> bytes:
        """Return what the reader gets for so many dropped bytes."""

    @abstractmethod
    def _too_slow(self) -> str:
        """Return the warning for that."""

    @abstractmethod
    def _close(self) -> None:
        """Let the reader see the end."""
