"""Finds where an upsampled recording's true band ends.

Above half of the old rate, a resampler leaves mirror images of the spectrum below. An image has the conjugate phases
of its original, so it seems to come from elsewhere, and that is also how it is recognised.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

OLD_RATES = np.array([8000, 11025, 12000, 16000, 22050, 24000, 32000])
OFFSETS = np.arange(2, 10)  # bins from the mirror, within any resampler's transition band
LOOKS = 50  # intervals of sound that settle it
MIRRORED, MARGIN = 0.85, 0.05  # the mean squared cosine with the conjugate, and its lead over that with the original


class BandEdge:
    """frequencies: (bins,), hertz, evenly spaced."""

    def __init__(self, frequencies: Floats) -> None:
        mirrors = (OLD_RATES / 2 - frequencies[0]) / (frequencies[1] - frequencies[0])
        mirrors = mirrors[(mirrors > OFFSETS[-1]) & (mirrors < len(frequencies) - OFFSETS[-1] - 1)]
        self._below = mirrors.round().astype(int)[:, None] - OFFSETS
        self._above = (2 * mirrors[:, None] - self._below).round().astype(int)
        self._sums = np.zeros((3, len(mirrors)))
        self._looks = 0
        self.bins = self._all = len(frequencies)
        """How many bins hold true sound."""

    def step(self, spectra: Complexes, weights: Floats) -> None:
        """Take (frames, bins, mics), and the cells' weights."""
        if self._looks == LOOKS or not (weights := weights[:, self._above]).any():
            return
        self._looks += 1
        below, above = (spectra[:, bins].astype(complex) for bins in (self._below, self._above))
        scale = weights / (np.vecdot(below, below).real * np.vecdot(above, above).real + 1e-300)
        cosines = [scale * abs(np.vecdot(original, above)) ** 2 for original in (below.conj(), below)]
        self._sums += np.sum([*cosines, weights], axis=(1, 3))
        mirrored, direct = self._sums[:2] / (self._sums[2] + 1e-9)
        edges = self._below[(mirrored > MIRRORED) & (mirrored > direct + MARGIN), 0]
        self.bins = int(edges.min(initial=self._all))
