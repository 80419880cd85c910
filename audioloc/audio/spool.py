"""A mono signal of any length, kept on disk until it is wanted."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from audioloc.support.aliases import Floats

_SAMPLE_BYTES = 4


class Spool:
    """Float32 samples in a temporary file that goes with the object. What was never written is silence."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="audioloc-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.length = 0
        self.peak = 0.0

    def write(self, start: int, samples: Floats) -> None:
        """Put (samples,) at sample `start`."""
        self._file.seek(start * _SAMPLE_BYTES)
        self._file.write(samples.astype(np.float32).tobytes())
        self.length = max(self.length, start + len(samples))
        self.peak = max(self.peak, float(np.abs(samples).max(initial=0)))

    def read(self, start: int = 0, count: int | None = None) -> Floats:
        """Return `count` samples from `start`, or as many as there are."""
        left = max(self.length - start, 0)
        samples = np.zeros(left if count is None else min(count, left), np.float32)
        self._file.seek(start * _SAMPLE_BYTES)
        self._file.readinto(samples.data.cast("B"))
        return samples

    def blocks(self, size: int = 1 << 16) -> Iterator[Floats]:
        """Yield the whole signal in pieces."""
        for start in range(0, self.length, size):
            yield self.read(start, size)
