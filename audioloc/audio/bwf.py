"""What a field recorder notes in a Broadcast WAV file: when it began (`bext`), and its tracks' names (iXML)."""

import html
import re
import struct
from dataclasses import dataclass, field
from typing import BinaryIO

from audioloc.audio.headers import find_extent
from audioloc.support.text import printable

MAX_CHUNKS = 200
MAX_XML_BYTES = 1 << 18
_TIME_REFERENCE = 338  # its place in `bext` (EBU Tech 3285)


@dataclass(frozen=True)
class Notes:
    time_reference: int | None = None
    """Samples from midnight to the first one."""
    track_names: dict[int, str] = field(default_factory=dict)
    """By channel, counted from 0."""


def read_notes(file: BinaryIO) -> Notes:
    """Return empty notes for any other kind of file."""
    file.seek(0)
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE" or (sound := find_extent(file)) is None:
        return Notes()
    time_reference, names, at = None, {}, 12
    for _ in range(MAX_CHUNKS):
        file.seek(at)
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        if name == b"bext" and len(chunk := file.read(min(size, _TIME_REFERENCE + 8))) == _TIME_REFERENCE + 8:
            (time_reference,) = struct.unpack_from("<Q", chunk, _TIME_REFERENCE)
        elif name == b"iXML":
            names = _track_names(file.read(min(size, MAX_XML_BYTES)).decode(errors="replace"))
        elif name == b"data":
            size = min(max(sound.declared, 0), 2**60)  # RF64 keeps it elsewhere
        at += 8 + size + size % 2
    return Notes(time_reference, names)


def _track_names(xml: str) -> dict[int, str]:
    """Recorders pad the chunk and leave ampersands bare, which an XML parser would refuse."""
    names = {}
    for place, track in enumerate(xml.split("<TRACK>")[1:]):
        track = track.partition("</TRACK>")[0]
        index = re.search(r"<INTERLEAVE_INDEX>\s*([0-9]{1,4})\s*<", track)
        if name := re.search(r"<NAME>([^<]{1,200})<", track):
            names[int(index[1]) - 1 if index else place] = printable(html.unescape(name[1]).strip())
    return names
