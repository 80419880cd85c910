"""Interleaved PCM as pipes and headerless files carry it: `--raw`, and the header of a WAV stream."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from audioloc.audio.blocks import as_float, checked_rate
from audioloc.audio.headers import Extent, find_extent
from audioloc.errors import InputError, suggest
from audioloc.geometry.keys import MAX_CHANNELS
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

ENCODINGS = ("u8", "s8", *(kind + order for kind in ("s16", "s24", "s32", "f32", "f64") for order in ("le", "be")))
RAW_EXAMPLE = "--raw s16le:16000:6"
OPENING_BYTES = 12  # enough to tell a header from bare samples

_MAX_HEADER_BYTES = 1 << 24
# A writer that cannot seek back puts 0 for the size, or a number close to 2 or 4 GiB.
_PLACEHOLDER_BYTES = 0x7FF00000
_WAV_KINDS = {1: "s", 3: "f"}
_EXTENSIBLE = 0xFFFE


@dataclass(frozen=True)
class Pcm:
    """How bytes are to be read as sound. The encoding is one of ENCODINGS, which are ffmpeg's names."""

    encoding: str
    sample_rate: int
    channels: int

    def __str__(self) -> str:
        return f"{self.encoding}:{self.sample_rate}:{self.channels}"

    @property
    def frame_bytes(self) -> int:
        """The size of one sample of every channel."""
        return int(self.encoding[1:3]) // 8 * self.channels

    def decode(self, data: bytes) -> Floats:
        """Return (samples, channels) float32, where 1 is full scale. A last partial frame is left out."""
        width, order = self.frame_bytes // self.channels, ">" if self.encoding.endswith("be") else "<"
        octets = np.frombuffer(data, np.uint8, len(data) - len(data) % self.frame_bytes)
        if width == 3:  # NumPy has no such type, so each sample gets a fourth, least significant byte
            octets, width = np.pad(octets.reshape(-1, 3), ((0, 0), (1, 0) if order == "<" else (0, 1))), 4
        kind = self.encoding[0].replace("s", "i")
        return as_float(octets.view(f"{order}{kind}{width}").reshape(-1, self.channels))


def parse_raw(text: str) -> Pcm:
    """Return what `--raw ENCODING:RATE:CHANNELS` says. ALSA's spelling of an encoding, such as S16_LE, will do."""
    match = re.fullmatch(r"(\w+):([0-9]{1,9}):([0-9]{1,9})", text.strip())
    if not match:
        raise InputError(f"--raw {brief(text)} is not ENCODING:RATE:CHANNELS. Write it as in {RAW_EXAMPLE}.")
    name = match[1].lower().removeprefix("pcm_")
    if name.startswith("s24_") and not name.startswith("s24_3"):
        raise InputError(f"--raw: ALSA's {match[1]} pads each sample to four bytes. Record as S24_3LE or S32_LE.")
    name = name.replace("_3", "").replace("float64", "f64").replace("float", "f32").replace("_", "")
    if name not in ENCODINGS:
        raise InputError(f"--raw: the encoding {brief(match[1])} is unknown. {suggest('', ENCODINGS)}")
    if not 1 <= int(match[3]) <= MAX_CHANNELS:
        raise InputError(f"--raw gives {match[3]} channels. Give 1 to {MAX_CHANNELS}, last, as in {RAW_EXAMPLE}.")
    return Pcm(name, checked_rate(int(match[2])), int(match[3]))


def is_wav(opening: bytes) -> bool:
    return opening[:4] in (b"RIFF", b"RF64") and opening[8:12] == b"WAVE"


def has_header(opening: bytes) -> bool:
    """Whether these first bytes are beyond doubt those of a sound file, and so no samples."""
    marks = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"FORM", b"caff", b".snd", b"fLaC", b"OggS", b"\x1aE\xdf\xa3")
    return opening.startswith((*marks, b"ID3\x03\0", b"ID3\x04\0")) or opening[4:8] == b"ftyp"


def read_wav_header(read: Callable[[int], bytes]) -> tuple[Pcm, int | None] | None:
    """Read on from a WAV stream's opening to its first sample, without seeking.

    Returns the format, and the bytes of sound if the header knows them; or None if this is no plain PCM.
    """
    pcm, passed = None, 0
    while len(head := read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data":
            return None if pcm is None else (pcm, size if 0 < size < _PLACEHOLDER_BYTES else None)
        if (passed := passed + 8 + size) > _MAX_HEADER_BYTES:
            break
        chunk = read(size + size % 2)
        if name == b"fmt ":
            pcm = _wav_format(chunk.ljust(26, b"\0"))
    return None


def find_w64_floats(file: BinaryIO) -> tuple[Pcm, Extent] | None:
    """Return the format and extent of a W64 file of floats with an extensible header, which libsndfile misreads."""
    file.seek(0)
    head = file.read(104)  # the file's own chunk, and then that of the format
    if (head[:4], head[40:44], head[64:66]) != (b"riff", b"fmt ", _EXTENSIBLE.to_bytes(2, "little")):
        return None
    pcm, extent = _wav_format(head[64:].ljust(26, b"\0")), find_extent(file)
    return (pcm, extent) if pcm and extent and pcm.encoding.startswith("f") else None


def _wav_format(chunk: bytes) -> Pcm | None:
    tag, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", chunk)
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from("<H", chunk, 24)
    if tag not in _WAV_KINDS or not 1 <= channels <= MAX_CHANNELS or frame_bytes % channels:
        return None
    encoding = f"{_WAV_KINDS[tag]}{8 * frame_bytes // channels}le".replace("s8le", "u8")
    return Pcm(encoding, rate, channels) if encoding in ENCODINGS else None


def check_agreement(name: str, raw: Pcm, declared: Pcm | None) -> None:
    """Refuse `--raw` for sound with a header, unless both say the same: arecord writes one unless told not to."""
    if declared != raw:
        says = f", which says {declared}" if declared else ""
        raise InputError(f"{name} has a header{says}, so it is not --raw {raw}. Leave out --raw.")
