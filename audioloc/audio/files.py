"""Sound files as one source of blocks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from audioloc.aliases import Floats
from audioloc.audio.blocks import checked_rate
from audioloc.errors import InputError
from audioloc.text import printable


class AudioFiles:
    """One file, or several whose channels stand side by side."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        try:
            infos = [soundfile.info(path) for path in paths]
        except RuntimeError as error:
            raise InputError(printable(error)) from None
        self.sample_rate = checked_rate(infos[0].samplerate)
        self.length = min(info.frames for info in infos)
        self.channel_count = sum(info.channels for info in infos)
        self.warnings: list[str] = []

    def blocks(self, size: int) -> Iterator[Floats]:
        """Yield (samples, channels) float32."""
        parts = [soundfile.blocks(p, size, frames=self.length, dtype="float32", always_2d=True) for p in self._paths]
        for blocks in zip(*parts, strict=True):
            yield np.hstack(blocks)
