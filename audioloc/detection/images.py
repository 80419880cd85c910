"""Finds where an upsampled recording's true band ends.

Above half of the old rate, a resampler leaves mirror images of the spectrum below. An image has the conjugate phases
of its original, so it seems to come from elsewhere, and that is also how it is recognised.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

OLD_RATES = np.array([8000, 11025, 12000, 16000, 22050, 24000, 32000])
OFFSETS = np.arange(2, 10)  # bins from the mirror, within any resampler's transition band
MAX_INTERVALS = 50  # of sound, which settle it
# Thresholds on the mean squared cosine with the conjugate, and on its lead over that with the original.
MIN_COSINE, MIN_LEAD = 0.85, 0.05


class BandEdge:
    """Tests each usual old rate for a mirror at half of it. frequencies: (bins,), hertz, evenly spaced."""

    def __init__(self, frequencies: Floats) -> None:
        mirrors = (OLD_RATES / 2 - frequencies[0]) / (frequencies[1] - frequencies[0])  # in bins
        mirrors = mirrors[(mirrors > OFFSETS[-1]) & (mirrors < len(frequencies) - OFFSETS[-1] - 1)]
        self._below = mirrors.round().astype(int)[:, None] - OFFSETS
        self._above = (2 * mirrors[:, None] - self._below).round().astype(int)
        """(mirrors, offsets): where the images of the bins below would lie."""
        self._sums = np.zeros((3, len(mirrors)))
        """The weighted squared cosines with the conjugate and with the original, and the weights."""
        self._intervals = 0
        self.bins = self._all_bins = len(frequencies)
        """How many bins hold true sound."""

    def step(self, spectra: Complexes, weights: Floats) -> None:
        """Take (frames, bins, mics), and the cells' weights."""
        if self._intervals == MAX_INTERVALS:
            return
        weights = weights[:, self._above]
        if not weights.any():
            return
        self._intervals += 1
        below, above = spectra[:, self._below].astype(complex), spectra[:, self._above].astype(complex)
        scale = weights / (np.vecdot(below, below).real * np.vecdot(above, above).real + 1e-300)
        with_conjugate = scale * abs(np.vecdot(below.conj(), above)) ** 2
        with_original = scale * abs(np.vecdot(below, above)) ** 2
        self._sums += np.sum([with_conjugate, with_original, weights], axis=(1, 3))
        mirrored, direct = self._sums[:2] / (self._sums[2] + 1e-9)
        is_mirror = (mirrored > MIN_COSINE) & (mirrored > direct + MIN_LEAD)
        self.bins = int(self._below[is_mirror, 0].min(initial=self._all_bins))
