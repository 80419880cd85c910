"""A file without the sound of the device's own playback."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from audioloc.audio.sources import SoundSource
from audioloc.audio.spool import Spool
from audioloc.frontend.canceller import Canceller
from audioloc.geometry.array import Array, channels_of
from audioloc.support.aliases import Floats

REHEARSAL_STEPS = 300  # of playback, 30 s, that the filter learns from before it starts again at the first sample


class WithoutPlayback:
    """A SoundSource. An adaptive filter cannot seek, so it runs once, and the echo that it finds waits on disk."""

    def __init__(self, whole: SoundSource, array: Array) -> None:
        self._whole, self._mics = whole, channels_of(array)
        self.sample_rate, self.channel_count = whole.sample_rate, whole.channel_count
        self.name, self.files, self.paths = whole.name, whole.files, whole.paths
        canceller = Canceller(array, whole.sample_rate)
        for block in whole.blocks(whole.sample_rate):
            canceller.push(block)
            if len(canceller.residuals) >= REHEARSAL_STEPS:
                break
        canceller.rewind()
        self._echoes = self._echoes_of(canceller) if canceller.has_found_echo else []
        self.residuals, self._warnings = canceller.residuals, canceller.warnings

    @property
    def length(self) -> int:
        return self._whole.length

    def blocks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        for block in self._whole.blocks(size, start, stop):
            cancelled = block.copy() if self._echoes else block
            for mic, spool in zip(self._mics, self._echoes, strict=False):
                echo = spool.read(start, len(block))
                cancelled[: len(echo), mic] -= echo
            start += len(block)
            yield cancelled

    def warnings(self) -> list[str]:
        return self._whole.warnings() + self._warnings

    def _echoes_of(self, canceller: Canceller) -> list[Spool]:
        spools, start = [Spool() for _ in self._mics], 0
        waiting = np.zeros((0, len(self._mics)), np.float32)
        for block in chain(self._whole.blocks(self.sample_rate), [None]):
            if block is not None:
                waiting = np.concatenate([waiting, block[:, self._mics]])
            for done in canceller.flush() if block is None else [canceller.push(block)]:
                with np.errstate(invalid="ignore"):
                    echoes = np.nan_to_num(waiting[: len(done)] - done[:, self._mics])
                for spool, echo in zip(spools, echoes.T, strict=True):
                    if echo.any():
                        spool.write(start, echo)
                start, waiting = start + len(done), waiting[len(done) :]
        return spools
