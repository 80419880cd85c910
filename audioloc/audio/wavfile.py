"""A WAV file that can be opened at any moment of its writing.

libsndfile settles a header only on closing, and has to choose between WAV and RF64 at the start. Here the header
follows every block, and a file that outgrows 32-bit sizes turns into RF64 in place (EBU Tech 3306).
"""

import struct
from pathlib import Path
from typing import Self

import numpy as np

from audioloc.support.aliases import Floats

_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")  # RIFF, JUNK or ds64, fmt, fact, data
_IEEE_FLOAT = 3
_TOO_BIG = 0xFFFFFFFF


class WavWriter:
    """Writes 32-bit floats, which hold any converter's samples exactly, to a file that must not exist yet."""

    def __init__(self, path: Path, sample_rate: int, channels: int) -> None:
        self.length = 0
        """Samples per channel that are safely in the file."""
        self._sample_rate, self._channels = sample_rate, channels
        self._frame_bytes = 4 * channels
        self._file = path.open("xb", buffering=0)
        try:
            self._put(0, self._header())
        except OSError:
            self._file.close()
            path.unlink()
            raise

    def write(self, block: Floats) -> None:
        """Append (samples, channels), or (samples,) to a mono file. After an OSError the earlier blocks stay whole."""
        end = _HEADER.size + self.length * self._frame_bytes
        try:
            self._put(end, np.asarray(block, "<f4").tobytes())
        except OSError:
            self._file.truncate(end)
            raise
        self.length += len(block)
        self._put(0, self._header())

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _put(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:  # a nearly full disk takes a part, and fails only on the next call
            rest = rest[self._file.write(rest) :]

    def _header(self) -> bytes:
        data_bytes = self.length * self._frame_bytes
        riff_bytes = _HEADER.size - 8 + data_bytes
        form = (_IEEE_FLOAT, self._channels, self._sample_rate, self._sample_rate * self._frame_bytes)
        fmt = (b"fmt ", 18, *form, self._frame_bytes, 32, 0)
        if riff_bytes < _TOO_BIG:
            start = (b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
            return _HEADER.pack(*start, *fmt, b"fact", 4, self.length, b"data", data_bytes)
        start = (b"RF64", _TOO_BIG, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, self.length, 0)
        return _HEADER.pack(*start, *fmt, b"fact", 4, _TOO_BIG, b"data", _TOO_BIG)
