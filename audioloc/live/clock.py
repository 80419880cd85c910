"""How much sound a device dropped. Drivers report an overflow without its size, and sound servers not at all."""

import math

WINDOW_S = 1.0
STEADY_S = 0.1  # blocks that arrive within this of their pace are on time
UNREPORTED_S = 0.25  # a smaller step in lateness may be a sound server's change of buffer


class DropDetector:
    """Compares the samples that came with the time that passed.

    Lateness is a block's time of arrival less the length of all sound up to its end. It is constant but for jitter and
    the slow drift between two clocks. A delay raises it until the backlog has come through; a drop raises it for good.
    """

    def __init__(self, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        self._samples = 0
        self._usual = math.inf
        self._window: list[tuple[float, float]] = []

    def missing(self, count: int, arrival_s: float, overflow: bool) -> int:
        """Take a block's length and time of arrival, and return how many samples of silence belong before it."""
        self._samples += count
        lateness = arrival_s - self._samples / self._sample_rate
        self._usual = min(self._usual, lateness)
        if overflow:
            return self._fill(lateness)
        self._window.append((arrival_s, lateness))
        if arrival_s - self._window[0][0] < WINDOW_S:
            return 0
        recent, self._window = [late for _, late in self._window], []
        if max(recent) - min(recent) > STEADY_S:
            return 0
        if min(recent) - self._usual > UNREPORTED_S:
            return self._fill(min(recent))
        self._usual = min(recent)
        return 0

    def _fill(self, lateness: float) -> int:
        count = round((lateness - self._usual) * self._sample_rate)
        self._samples += count
        self._window = []
        return count
