"""Compare what a sound file's header promises with what the file holds, and read past a wrong promise.

A recorder writes the sizes last. If it is killed, or the copy is cut short, libsndfile may then
read nothing, stop early or refuse the file, and it does not say so.
"""

import io
import os
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

MAX_CHUNKS = 10_000
SLACK = 4096  # bytes; less than this after the sound is padding, not sound


@dataclass(frozen=True)
class Extent:
    """Where the sound lies in a file."""

    start: int
    declared: int
    """Bytes of sound, by the header."""
    size_at: int
    size_format: str
    """Where the header's size stands, and its `struct` format."""
    size_counts: int = 0
    """Bytes that this size counts besides the sound."""


def find_extent(file: BinaryIO) -> Extent | None:
    """Return the extent of a WAV, RF64, W64, AIFF, CAF or AU file; None for others, or if it cannot be found."""
    head = _read(file, 0, 40)
    try:
        match head[:4]:
            case b"RIFF" | b"RIFX":
                return _find_chunk(file, b"data", 12, "<I" if head[:4] == b"RIFF" else ">I", align=2)
            case b"RF64":
                data = _find_chunk(file, b"data", 12, "<I", align=2)
                return data and Extent(data.start, struct.unpack_from("<q", head, 28)[0], 28, "<q")
            case b"riff":
                return _find_chunk(file, b"data", 40, "<q", align=8, name_bytes=16, counts_head=True)
            case b"FORM":
                return _find_chunk(file, b"SSND", 12, ">I", align=2, preamble=8)
            case b"caff":
                return _find_chunk(file, b"data", 8, ">q", align=1, preamble=4)
            case b".snd":
                start, declared = struct.unpack_from(">Ii", head, 4)
                return Extent(start, declared, 8, ">I")
    except (struct.error, OSError, OverflowError, ValueError):
        pass
    return None


def _find_chunk(
    file: BinaryIO,
    name: bytes,
    at: int,
    size_format: str,
    *,
    align: int,
    name_bytes: int = 4,
    counts_head: bool = False,
    preamble: int = 0,
) -> Extent | None:
    head_bytes = name_bytes + struct.calcsize(size_format)
    for _ in range(MAX_CHUNKS):
        head = _read(file, at, head_bytes)
        size = struct.unpack_from(size_format, head, name_bytes)[0] - counts_head * head_bytes
        if head.startswith(name):
            start = at + head_bytes + preamble
            return Extent(start, size - preamble, at + name_bytes, size_format, counts_head * head_bytes + preamble)
        at += head_bytes + size + -size % align
    return None


def is_wrong(file: BinaryIO, extent: Extent) -> bool:
    """Whether the sound ends before the header says, or goes on after it."""
    end = extent.start + max(extent.declared, 0)
    left = file.seek(0, os.SEEK_END) - end
    if left < SLACK:
        return left < 0
    following = _read(file, end, 32).lstrip(b"\0")
    if following.startswith((b"ID3", b"APETAGEX", b"LIST")):
        return False
    is_named = len(following) >= 20 and all(32 <= byte < 127 for byte in following[:4])
    size_at = 16 if extent.size_counts == 24 else 4  # W64 names its chunks with 16 bytes
    size_format = "<I" if extent.size_at == 28 else extent.size_format  # RF64's other chunks are those of WAV
    return not (is_named and 0 <= struct.unpack_from(size_format, following.ljust(32), size_at)[0] <= left)


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


class Mended(io.RawIOBase):
    """A file as it would be with the true size in its header; or, if `bare`, its sound without the header."""

    def __init__(self, file: BinaryIO, extent: Extent, *, bare: bool = False) -> None:
        self._file, self._origin, self._at = file, extent.start if bare else 0, 0
        self._end = file.seek(0, os.SEEK_END)
        size = max(self._end - extent.start, 0) + extent.size_counts
        self.overflows = size >= 256 ** struct.calcsize(extent.size_format)
        """The size does not fit its field, as in a WAV file of over 4 GiB."""
        self._size_at = extent.size_at
        self._size = struct.pack(extent.size_format, 2**31 if self.overflows else size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = min(max(offset + (0, self._at, self._end - self._origin)[whence], 0), self._end - self._origin)
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any) -> int:
        start = self._origin + self._at
        data = bytearray(_read(self._file, start, len(buffer)))
        for index, byte in enumerate(self._size, self._size_at - start):
            if 0 <= index < len(data):
                data[index] = byte
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)
