"""A mono signal of any length, kept on disk until it is wanted."""

import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np

from audioloc.support.aliases import Floats

_SAMPLE_BYTES = 4
_READ_SAMPLES = 1 << 20


class Spool:
    """Float32 samples in a temporary file that goes with the object. What was never written is silence.

    Threads and forked processes may read it at once. A copy or a pickle holds the samples themselves.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="audioloc-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._offset_lock = threading.Lock()
        self.length = 0
        self.peak = 0.0

    def write(self, start: int, samples: Floats) -> None:
        """Put (samples,) at sample `start`."""
        with self._offset_lock:
            self._file.seek(start * _SAMPLE_BYTES)
            self._file.write(samples.astype(np.float32).tobytes())
            self._file.flush()
        self.length = max(self.length, start + len(samples))
        self.peak = max(self.peak, float(np.abs(samples).max(initial=0)))

    def read(self, start: int = 0, count: int | None = None) -> Floats:
        """Return `count` samples from `start`, or as many as there are."""
        left = max(self.length - start, 0)
        samples = np.zeros(left if count is None else min(count, left), np.float32)
        for first in range(0, len(samples), _READ_SAMPLES):
            piece = samples[first : first + _READ_SAMPLES]
            stored = np.frombuffer(self._read_bytes((start + first) * _SAMPLE_BYTES, piece.nbytes), np.float32)
            piece[: len(stored)] = stored
        return samples

    def blocks(self, size: int = 1 << 16) -> Iterator[Floats]:
        """Yield the whole signal in pieces."""
        for start in range(0, self.length, size):
            yield self.read(start, size)

    def _read_bytes(self, offset: int, count: int) -> bytes:
        if sys.platform == "win32":  # which has no pread, and no fork
            with self._offset_lock:
                self._file.seek(offset)
                return self._file.read(count)
        return os.pread(self._file.fileno(), count, offset)  # forked processes share the file's own offset

    def __reduce__(self) -> tuple[object, ...]:
        return _spool_of, (self.read(),)


def _spool_of(samples: Floats) -> Spool:
    spool = Spool()
    spool.write(0, samples)
    return spool
