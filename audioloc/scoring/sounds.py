"""The sound files of cases and results."""

import os
from pathlib import Path

import numpy as np

from audioloc.audio.decoders import UNKNOWN_LENGTH
from audioloc.audio.files import AudioFile
from audioloc.errors import InputError
from audioloc.scoring.voices import Sound
from audioloc.support.aliases import Floats
from audioloc.support.text import printable

SUFFIXES = (".flac", ".wav")


def held(samples: Floats) -> Sound:
    """Return samples in memory as a Sound."""
    return lambda: samples


def numbered(folder: Path, stem: str) -> list[Path]:
    """Return the files such as source-1.wav, one for each number."""
    paths = sorted(folder.glob(f"{stem}-*")) if os.path.isdir(folder) else []  # noqa: PTH112
    fitting = (path for path in paths if path.suffix in SUFFIXES and path.stem[len(stem) + 1 :].isdecimal())
    return list({path.stem: path for path in fitting}.values())


def opened(path: Path) -> AudioFile:
    try:
        return AudioFile(path)
    except InputError:
        raise _damaged(path) from None


def rates_of(paths: list[Path]) -> set[int]:
    return {opened(path).sample_rate for path in paths}


def read_channel(path: Path, channel: int = 0) -> Floats:
    file = opened(path)
    if channel >= file.channels:
        raise _damaged(path)
    promised = file.length
    samples = np.concatenate([np.zeros(0, np.float32), *(block[:, channel].copy() for block in file.blocks())])
    if promised not in (len(samples), UNKNOWN_LENGTH) or not np.isfinite(samples).all():
        raise _damaged(path)
    return samples


def _damaged(path: Path) -> InputError:
    return InputError(f"{printable(path)} is damaged, or is not the sound that its name says. Replace or remove it.")
