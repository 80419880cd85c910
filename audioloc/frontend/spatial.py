"""What healthy sound looks like on an array: a spatial covariance per bin, learnt as the sound goes by.

Microphones within half a wavelength of each other predict one another, from whichever side the sound comes. A fault
breaks that. The model is a zero-mean complex Gaussian with a free variance per cell, and all figures are in nats.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.fit import STRETCH, spacing, wavenumbers
from audioloc.geometry.steering import diffuse_coherence
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft, previous_fast_length

FRAME_S = 0.032
LOWEST_HZ, HIGHEST_HZ = 120.0, 3500.0
WIDEST_PHASE = 2.5  # radians between neighbours, beyond which they no longer sound alike
MOST_BINS, FEWEST_BINS = 20, 6
ABOVE_FLOOR = 10.0  # a cell counts if its power is this many times the noise floor, which may be sensor noise
FLOOR_RISE = 1.01  # per frame
DIFFUSE_SHARE = 0.25  # of the model, so that a talker from a new side is no great surprise
SENSOR_NOISE = 0.004  # as a share of the power
FIRST_CELLS, MATURE_CELLS, ENOUGH_CELLS = 12, 80, 600  # per bin: to be used, to be trusted, and to stop learning


@dataclass(frozen=True)
class Cells:
    """The STFT cells that stand above the noise floor, scaled to unit length. The others are zero."""

    vectors: Complexes
    """(bins, frames, mics)."""
    counted: Floats
    """(bins, frames): 1 or 0."""

    @cached_property
    def scatter(self) -> Complexes:
        """(bins, mics, mics): the sum of the cells' outer products."""
        return self.vectors.mT @ self.vectors.conj()

    @cached_property
    def share(self) -> Floats:
        """(bins,): each bin's share of the cells."""
        return self.counted.sum(axis=1) / max(self.counted.sum(), 1)

    @cached_property
    def frames(self) -> float:
        """How many whole frames the cells are worth."""
        return float(self.counted.sum() / len(self.counted))


def joined(parts: Sequence[Cells]) -> Cells:
    if len(parts) == 1:
        return parts[0]
    return Cells(np.hstack([part.vectors for part in parts]), np.hstack([part.counted for part in parts]))


class SpatialModel:
    """Its methods take `mics`, the microphones to consider, so that it serves any part of the array."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self.frame = previous_fast_length(round(FRAME_S * sample_rate))
        self._window = np.hanning(self.frame + 1)[:-1].astype(np.float32)
        hertz = np.fft.rfftfreq(self.frame, 1 / sample_rate)
        is_close = wavenumbers(hertz) * spacing(array.distances) < WIDEST_PHASE
        usable = np.flatnonzero(is_close & (hertz > LOWEST_HZ) & (hertz < HIGHEST_HZ))
        self._bins = usable[:: len(usable) // MOST_BINS + 1]
        self.radians = 2 * np.pi * self._bins / self.frame
        """(bins,): the phase of one sample's delay."""
        self.frequencies, self.sample_rate = hertz[self._bins], sample_rate
        self._diffuse = diffuse_coherence(STRETCH * array.distances, hertz[self._bins])
        self._floor = np.full(len(self._bins), np.inf, np.float32)
        self._scatter = np.zeros(self._diffuse.shape, complex)
        self._learnt = self._fitted = 0.0
        self._precisions: dict[tuple[int, ...], Complexes] = {}
        self.covariance = self.heard = self._scatter.copy()
        """(bins, mics, mics): the model, and the part of it that was heard."""

    @property
    def is_possible(self) -> bool:
        """Whether the microphones stand close enough."""
        return len(self._bins) >= FEWEST_BINS

    @property
    def is_ready(self) -> bool:
        return self._fitted > 0

    @property
    def is_mature(self) -> bool:
        return self._learnt >= MATURE_CELLS

    def spectra(self, samples: Floats) -> Complexes:
        """Return (bins, frames, mics) of the whole frames in (samples, mics). They do not overlap."""
        frames = samples[: len(samples) // self.frame * self.frame].T.reshape(samples.shape[1], -1, self.frame)
        return np.ascontiguousarray(mean_rfft(frames * self._window)[..., self._bins].T)

    def follow_floor(self, spectra: Complexes, mics: list[int]) -> None:
        """Minimum statistics: the floor falls at once and rises slowly. Digital silence is no floor."""
        power = _power(spectra[..., mics])
        quietest = np.where(power > 0, power, np.inf).min(axis=1)
        self._floor = np.minimum(self._floor * FLOOR_RISE ** power.shape[1], quietest)

    def cells(self, spectra: Complexes, mics: list[int], *, above_floor: bool = True) -> Cells:
        spectra = spectra[..., mics]
        power = _power(spectra)
        counted = power > (ABOVE_FLOOR * self._floor[:, None] if above_floor else 0)
        scale = counted / np.sqrt(np.maximum(power, 1e-36) * len(mics))
        return Cells(spectra * scale[..., None], counted.astype(np.float32))

    def learn(self, cells: Cells, mics: list[int]) -> None:
        """Take the cells of `mics` as healthy. The model is fitted anew whenever it has heard a fifth more."""
        if self._learnt >= ENOUGH_CELLS:
            return
        self._scatter[:, np.array(mics)[:, None], mics] += cells.scatter
        self._learnt += cells.frames
        if self._learnt > max(FIRST_CELLS, 1.2 * self._fitted):
            self._fitted, self._precisions = self._learnt, {}
            power = np.einsum("bii->bi", self._scatter).real
            levels = np.sqrt(power.sum(axis=0) / power.sum()) + 1e-6
            prior = self._diffuse * np.outer(levels, levels)
            # Four cells' worth of the prior serve the bins in which little has been heard.
            self.heard = (self._scatter + 4 * prior) / (power.sum(axis=1) + 4)[:, None, None]
            self.covariance = (1 - DIFFUSE_SHARE) * self.heard + DIFFUSE_SHARE * prior
            self.covariance += SENSOR_NOISE * np.diag(levels**2)

    def forget(self) -> None:
        self._scatter, self._learnt, self._fitted = np.zeros_like(self._scatter), 0.0, 0.0

    def precision(self, mics: list[int]) -> Complexes:
        """(bins, mics, mics): the inverse covariance, scaled so that the model's unit vectors have x^H P x = 1."""
        if (key := tuple(mics)) not in self._precisions:
            covariance = self.covariance[:, mics][:, :, mics]
            level = np.einsum("bii->b", covariance).real / len(mics)
            self._precisions[key] = np.linalg.inv(covariance / level[:, None, None]).astype(np.complex64)
        return self._precisions[key]

    def misfit(self, cells: Cells, mics: list[int]) -> float:
        """The log of the cells' mean Mahalanobis distance, averaged over the bins: near 0 for healthy sound."""
        total = np.vecdot(cells.vectors, cells.vectors @ self.precision(mics).mT).real.sum(axis=1)
        return float(cells.share @ np.log((total + 1e-9) / (cells.counted.sum(axis=1) + 1e-9)))

    def relatedness(self, cells: Cells, mics: list[int], mic: int) -> float:
        """How much a microphone keeps of its usual coherence with the others: about 1, or 0 if it is dead or hisses."""
        place, others = mics.index(mic), np.not_equal(mics, mic)
        usual = coherence_of(self.covariance[:, mics][:, :, mics])[:, place, others]
        heard = coherence_of(cells.scatter + 1e-6 * np.eye(len(mics)))[:, place, others]
        weights = cells.share[:, None] * abs(usual) ** 4  # the nearest microphones, in the lowest bins
        return float((weights * (heard * usual.conj()).real).sum() / ((weights * abs(usual) ** 2).sum() + 1e-12))

    def surprise(self, cells: Cells, mics: list[int], margin: float = 0.0) -> Floats:
        """(frames,): the log Mahalanobis distance beyond `margin`, summed over a frame's cells, per bin."""
        whitened = cells.vectors @ self.precision(mics).mT
        distance = np.vecdot(cells.vectors, whitened).real
        return ((np.log(np.maximum(distance, 1e-6)) - margin) * cells.counted).mean(axis=0)

    def straying(self, cells: Cells, mics: list[int], mic: int, margin: float = 0.0) -> Floats:
        """(frames,): likewise, the log of one microphone's squared prediction error over that of the others."""
        precision, place = self.precision(mics), mics.index(mic)
        whitened = cells.vectors @ precision.mT
        own = abs(whitened[..., place]) ** 2 / precision[:, [place], place].real
        others = (np.vecdot(cells.vectors, whitened).real - own) / (len(mics) - 1)
        return ((np.log((own + 1e-6) / np.maximum(others, 1e-6)) - margin) * cells.counted).mean(axis=0)


def coherence_of(covariance: Complexes) -> Complexes:
    level = np.sqrt(np.einsum("bii->bi", covariance).real)
    return covariance / level[:, :, None] / level[:, None]


def _power(spectra: Complexes) -> Floats:
    return np.vecdot(spectra, spectra).real / spectra.shape[-1]
