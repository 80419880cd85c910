"""Steady noise that comes from one place, such as a fan or a motor beside the array.

Each bin keeps the spatial covariance of its quietest intervals (minimum statistics). Whitened by the diffuse field,
that of a room's usual noise has equal eigenvalues, and one source of noise lifts one of them above the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.detection.kernels.noise import QuietScatter, nulled_power
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.tiled import Spectra

MIN_QUIET_INTERVALS = 7.0  # of the last 3 s or so; speech seldom leaves so many at one level
TOLERATED = 3.0  # times the other eigenvalues: noise this directional does no harm beside speech's own reverberation
MAX_EXCESS = 1000.0  # a real array's errors fill any deeper null


@dataclass(frozen=True, eq=False)
class SteadyNoise:
    """In each bin, noise of covariance G + excess d d', where G is the diffuse field's."""

    responses: Complexes
    """(bins, mics): d, scaled so that d' G^-1 d = 1."""
    excess: Floats
    """(bins,), 0 where the noise is diffuse."""

    def suppressed_power(self, spectra: Spectra) -> Floats:
        """Return each cell's power, (frames, bins), with this noise turned down to the diffuse level."""
        return nulled_power(spectra, self._null)

    @cached_property
    def _null(self) -> Spectra:
        depth = self.excess / (1 + self.excess) / np.vecdot(self.responses, self.responses).real
        return Spectra.of(self.responses[None] * np.sqrt(depth)[:, None])


class NoiseEstimator:
    """coherence, inverse: as `diffuse_model` returns them. frames: to an interval."""

    def __init__(self, coherence: Complexes | Floats, inverse: Complexes | Floats, frames: int) -> None:
        bins, mics, _ = inverse.shape
        self._inverse, self._frames = inverse.astype(np.complex64), frames
        # The effective number of the other eigenvalues. In low bins the diffuse field itself fills few dimensions.
        dimensions = np.einsum("fij,fji->f", inverse, coherence).real
        self._other_dimensions = np.maximum(dimensions - 1, 1 / TOLERATED)
        self._scatter = QuietScatter(bins, mics, frames)
        self.noise = SteadyNoise(np.ones((bins, mics), np.complex64), np.zeros(bins))
        """It is estimated anew every second, and stays the same object until it changes."""
        self.intervals_left = INTERVALS_PER_S
        """Until the next estimate."""

    def learn(self, spectra: Spectra) -> bool:
        """Take whole intervals, at most `intervals_left`. Return whether it was time for an estimate."""
        self._scatter.add(spectra)
        self.intervals_left -= len(spectra) // self._frames
        if self.intervals_left:
            return False
        self.intervals_left = INTERVALS_PER_S
        noise = self._estimate()
        if noise.excess.any() or self.noise.excess.any():
            self.noise = noise
        return True

    def _estimate(self) -> SteadyNoise:
        scatter, quiet_intervals = self._scatter.totals()
        whitened = scatter @ self._inverse
        # The principal eigenvector by power iteration, from the column of the loudest microphone.
        loudest = np.einsum("fii->fi", scatter).real.argmax(axis=1)
        d = whitened[np.arange(len(whitened)), :, loudest, None] + 1e-12
        for _ in range(3):
            d = whitened @ d + 1e-12
            largest = np.sqrt((d.conj().mT @ self._inverse @ d).real[:, 0, 0])
            d /= largest[:, None, None]
        trace = np.einsum("fii->f", whitened).real
        others = np.maximum(trace - largest, 1e-6 * largest) / self._other_dimensions
        # By the Marchenko-Pastur law, chance alone lifts the largest eigenvalue this far above the others.
        snapshots = self._frames / 2 * quiet_intervals  # frames overlap, so about half are independent
        by_chance = (1 + np.sqrt(self._other_dimensions / (snapshots + 1))) ** 2
        excess = np.clip(largest / (others * by_chance * TOLERATED) - 1, 0, MAX_EXCESS)
        return SteadyNoise(d[..., 0], excess * (quiet_intervals > MIN_QUIET_INTERVALS))
