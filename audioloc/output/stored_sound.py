"""A result folder's sound, read where it lies."""

import os
import shutil
from pathlib import Path

import numpy as np

from audioloc.audio.files import AudioFile
from audioloc.audio.spool import Spool
from audioloc.support.aliases import Floats

CEILING = 0.99  # of full scale; what a player makes of a higher sample is clipping


class StoredSound(Spool):
    """A mono file in the place of a Spool, at the input's level. gain: the factor that it was written with."""

    def __init__(self, path: Path, gain: float) -> None:
        self.file, self.gain = AudioFile(path), gain
        self.length = self.file.length
        self.peak = CEILING / gain  # at most; with this, a folder that is written again keeps its gain

    def read(self, start: int = 0, count: int | None = None) -> Floats:
        stop = self.length if count is None else min(start + count, self.length)
        blocks = self.file.blocks(stop - start, start, stop) if start < stop else ()
        return np.concatenate([np.zeros(0, np.float32), *(block[:, 0] / np.float32(self.gain) for block in blocks)])

    def copied(self) -> Spool:
        """Return it in a temporary file, which outlives the folder."""
        spool = Spool()
        for block in self.file.blocks():
            spool.write(spool.length, block[:, 0] / self.gain)
        return spool


def link(origin: str | Path, goal: str | Path) -> None:
    """Give a file that will not change a second name, which takes no time; where the disk cannot, copy it."""
    try:
        os.link(origin, goal)
    except OSError:
        shutil.copyfile(origin, goal)
