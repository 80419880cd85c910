"""The default separator: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter."""

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.separation.base import SPEECH_HZ, Scene, Separator
from audioloc.separation.batch import BatchBand
from audioloc.separation.dereverberation import Dereverberator
from audioloc.separation.hermitian import LANES
from audioloc.separation.online import OnlineSeparator
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.threads import map_threads

BAND_BINS = 3 * LANES  # 2 kHz; bands do not depend on each other, so they can run side by side
MOST_MICS = 12  # the cost grows with the cube of their number, and a few seconds of speech cannot train more


def default_separator(array: Array, causal: bool) -> Separator:
    """Return the separator for a stream, or that for a file."""
    return OnlineSeparator(array) if causal else DefaultSeparator(array)


class DefaultSeparator:
    """For files. Its window holds a room's early reflections."""

    window_s, hop_s = 0.096, 0.032

    def __init__(self, array: Array) -> None:
        self.mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self.mics)
        self._dereverberator = Dereverberator(len(self.mics))
        self._bands: list[tuple[slice, BatchBand]] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        """Return the bins below SPEECH_HZ."""
        edge = int(np.searchsorted(frequencies[:-1], SPEECH_HZ))
        return self._dereverberator.process(spectra[:, :edge])

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources)."""
        bins = len(frequencies) - 1  # nothing sounds at exactly half the sample rate
        if not self._bands:
            for band in (slice(first, min(first + BAND_BINS, bins)) for first in range(0, bins, BAND_BINS)):
                self._bands.append((band, BatchBand(self._array, _whole_tiles(frequencies[None, band])[0])))
        voices = np.zeros((*spectra.shape[:2], len(scene.sources)), np.complex64)

        def run(job: tuple[slice, BatchBand]) -> None:
            band, separator = job
            wet, treated = spectra[:, band], dry[:, band]
            if treated.shape != wet.shape:  # it reaches above SPEECH_HZ
                treated = np.concatenate([treated, wet[:, treated.shape[1] :]], axis=1)
            parts = separator.process(_whole_tiles(wet), _whole_tiles(treated), scene)
            voices[:, band] = parts[:, : band.stop - band.start]

        map_threads(run, self._bands)
        return voices


def _whole_tiles(values: np.ndarray) -> np.ndarray:
    """Repeat the last bin, along axis 1, up to a multiple of LANES."""
    bins = values.shape[1]
    return values.take(np.arange(bins + -bins % LANES), axis=1, mode="clip") if bins % LANES else values
