"""libsndfile, opened so that it reads all the sound that a file holds."""

import os
import shutil
import sys
import threading
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import soundfile

from audioloc.audio.headers import Mended, find_extent, is_wrong
from audioloc.support.aliases import Floats

UNKNOWN_LENGTH = 2**63 - 1  # libsndfile's
_SYSTEM_ERROR = 2


class Decoder(soundfile.SoundFile):
    """soundfile seeks after every read, which fails near the end of a damaged FLAC file. This one seeks on request."""

    damaged = False
    """The header's size was wrong, or the sound broke off."""

    descriptor: int | None = None
    """It is closed with the decoder. On Windows libsndfile would close only its handle, and leak the descriptor."""
    is_piped = False

    def close(self) -> None:
        super().close()
        descriptor, self.descriptor = self.descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def seekable(self) -> bool:
        return False

    def jump_to(self, sample: int) -> bool:
        """Seek, if that gives the very samples that reading through would. A lossy decoder depends on its past."""
        if not self.subtype.startswith(("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")):  # FLAC's subtypes are PCM's
            return False
        try:
            return bool(self.seek(sample) == sample)
        except soundfile.SoundFileError:
            return False

    def skip(self, count: int) -> int:
        """Decode and drop up to `count` samples. Return how many there were."""
        passed = 0
        while passed < count and (taken := len(self.take(min(count - passed, 1 << 15)))):
            passed += taken
        return passed

    def take(self, count: int) -> Floats:
        """Return up to `count` samples. A decoder that meets damage has filled in what came before it."""
        block = np.full((count, self.channels), np.nan, np.float32)
        try:
            return self.read(out=block)
        except soundfile.SoundFileError as error:
            # Windows reports the end of a pipe as a system error.
            self.damaged |= not (self.is_piped and getattr(error, "code", None) == _SYSTEM_ERROR)
            return block[: int(np.isfinite(block[:, -1]).sum())]


def open_decoder(file: BinaryIO) -> Decoder:
    """Open a file by its content, whatever its name, with a wrong size in its header put right."""
    if (start := _mpeg_start(file)) is not None:
        return _piped(file, start)
    extent = find_extent(file)
    if extent is None or not is_wrong(file, extent):
        file.seek(0)
        return _by_descriptor(os.dup(file.fileno()))
    mended = Mended(file, extent)
    sound = Decoder(mended)
    if mended.overflows:
        with sound:
            endian = sound.endian if sound.endian != "FILE" else "LITTLE" if "<" in extent.size_format else "BIG"
            layout = sound.samplerate, sound.channels, sound.subtype, endian
        sound = Decoder(Mended(file, extent, bare=True), "r", *layout, "RAW")
    sound.damaged = True
    return sound


def _mpeg_start(file: BinaryIO) -> int | None:
    """Return where the frames of an MP3 file begin, after its tags; None for another file."""
    start = 0
    while file.seek(start) == start and len(head := file.read(10)) == 10 and head.startswith(b"ID3"):
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(head[:5:-1]))
    if head[:2] < b"\xff\xe0":
        return None
    if head[1] & 6 == 6:  # Layer I, which nobody writes; but so begins headerless PCM whose first sample is -1
        raise ValueError("it only starts like MP3")
    return start


def _piped(file: BinaryIO, start: int) -> Decoder:
    """Where an MP3 has no length header, libsndfile guesses one from the size and stops there. Not so on a pipe."""
    file.seek(start)
    outlet, inlet = os.pipe()

    def feed() -> None:
        with suppress(OSError, ValueError), os.fdopen(inlet, "wb") as pipe:  # the decoder and the file may close first
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, daemon=True).start()
    sound = _by_descriptor(outlet)
    sound.is_piped = True
    return sound


def _by_descriptor(descriptor: int) -> Decoder:
    try:
        sound = Decoder(descriptor, closefd=False)
    except soundfile.SoundFileError:
        if sys.platform == "win32":  # elsewhere libsndfile closes it when it fails, whatever it was told
            with suppress(OSError):
                os.close(descriptor)
        raise
    sound.descriptor = descriptor
    return sound
