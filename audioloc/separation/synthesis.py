"""The voices' frames back to sound."""

import numpy as np

from audioloc.audio.stft import OverlapAdd, Stft
from audioloc.separation.base import Speech
from audioloc.support.aliases import Complexes


class Synthesis:
    """Overlap-add for voices that come and go, aligned with the input.

    start: the first sample wanted, a whole number of hops. The first frame to be pushed is the earliest that holds it.
    """

    def __init__(self, stft: Stft, start: int = 0) -> None:
        self._stft, self._start = stft, start
        self._adders: dict[int, OverlapAdd] = {}
        self._position = start - stft.lag

    def push(self, sources: tuple[int, ...], spectra: Complexes, end: int) -> Speech:
        """Take (frames, bins, sources). Sound before `start` and from sample `end` on is dropped."""
        sound = {}
        for source in set(self._adders) | set(sources):
            adder = self._adders.setdefault(source, OverlapAdd(self._stft))
            if source in sources:
                sound[source] = adder.push(spectra[..., sources.index(source)])
            else:  # let the last frames ring out
                sound[source] = adder.push(np.zeros(spectra.shape[:2], np.complex64))
                if not sound[source].any():
                    del self._adders[source]
        first = self._position
        self._position += len(spectra) * self._stft.hop
        start = max(first, self._start)
        length = max(min(self._position, end) - start, 0)
        return Speech(start, length, {source: voice[start - first :][:length] for source, voice in sound.items()})
