"""Takes each source out of the last 0.2 s, by a beam and a spatial mask.

That is far rougher than the separator's voices, but it is causal and cheap, so files, streams and `track` all judge
by the same sound.
"""

from typing import NamedTuple

import numpy as np

from audioloc.detection.likelihood import FIT, diffuse_model
from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft
from audioloc.tracking.base import Sighting

BIN_HZ = 15.625  # a window of 64 ms, which resolves a deep voice's harmonics
BINS = 448  # to 7 kHz
FRAMES = 4  # to an interval
MOST_MICS = 6  # more make a narrower beam, which a head's movement colours
FLOOR_RISE = 1.02  # per frame, 3.5 dB a second


class Heard(NamedTuple):
    """The frames of an interval and of the one before."""

    own: Floats
    """(sources, frames, BINS): each source's power."""
    whole: Floats
    """(sources, frames): that of its beam, before the mask."""


class Beams:
    """Keeps the last two intervals of a long STFT."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self._mics)
        self._size = 2 * round(sample_rate / BIN_HZ / 2)
        self._window = self._size * np.hanning(self._size + 1)[:-1].astype(np.float32)
        self._frequencies = np.arange(min(BINS, self._size // 2)) * sample_rate / self._size
        inverse = diffuse_model(self._array, self._frequencies)[1].real
        self._inverse = inverse.transpose(1, 2, 0).repeat(2, axis=2).astype(np.float32)
        """G^-1, (mics, mics, bins), with each bin twice: for a real and an imaginary part."""
        self._sound = np.zeros((len(self._mics), self._size), np.float32)
        self._spectra = np.zeros((2 * FRAMES, len(self._mics), len(self._frequencies)), np.complex64)
        self._smooth = self._floor = np.zeros(len(self._frequencies))

    def step(self, samples: Floats, sightings: list[Sighting]) -> Heard:
        """Take the next interval, (samples, mics), and return what is heard of each source in it."""
        self._listen(samples)
        own = np.zeros((len(sightings), 2 * FRAMES, BINS))
        if not sightings:
            return Heard(own, own[..., 0])
        directions = np.array([seen.direction for seen in sightings])
        steering = response(self._array, directions, self._frequencies, single=True).transpose(1, 2, 0).copy()
        beams = _beam_power(steering, self._spectra) / len(self._mics) ** 2
        masks = beams / (beams + self._floor + 1e-300)
        if len(sightings) > 1:
            masks *= self._posteriors(steering, np.array([s.evidence.gain if s.evidence else 1 for s in sightings]))
        own[..., : beams.shape[2]] = masks * beams
        return Heard(own, beams.sum(axis=2))

    def _listen(self, samples: Floats) -> None:
        """Move the STFT and its noise floor on."""
        self._sound = np.concatenate([self._sound[:, -self._size :], samples.T[self._mics]], axis=1, dtype=np.float32)
        starts = np.arange(1, FRAMES + 1) * len(samples) // FRAMES
        frames = np.stack([self._sound[:, start : start + self._size] for start in starts]) * self._window
        self._spectra = np.concatenate([self._spectra[FRAMES:], mean_rfft(frames)[..., : len(self._frequencies)]])
        for power in np.square(abs(self._spectra[FRAMES:]), dtype=float).mean(axis=1):
            if not self._floor.all():  # the start, or the end of digital silence
                self._smooth = self._floor = power
            self._smooth = self._smooth + (power - self._smooth) / FRAMES
            self._floor = np.minimum(self._floor * FLOOR_RISE, self._smooth)

    def _posteriors(self, steering: Complexes, gains: Floats) -> Floats:
        """Return each source's share of each cell, (sources, frames, bins), by the detector's likelihood."""
        x = self._spectra / (abs(self._spectra).max() + 1e-30)
        whitened, norms = self._whitened(np.concatenate([steering, x]))
        cosines = _beam_power(whitened[: len(gains)], x) / (norms[: len(gains), None] * norms[len(gains) :] + 1e-30)
        misses = 1 - FIT * np.minimum(cosines, 1)
        ratios = gains[:, None, None] / (misses * misses * misses)
        return ratios / ratios.sum(axis=0)

    def _whitened(self, vectors: Complexes) -> tuple[Complexes, Floats]:
        """Return G^-1 v and v' G^-1 v, for (count, mics, bins)."""
        parts = vectors.view(np.float32)
        whitened = np.einsum("ijf,njf->nif", self._inverse, parts)
        norms = np.einsum("nif,nif->nf", whitened, parts)
        return whitened.view(np.complex64), norms[:, ::2] + norms[:, 1::2]


def _beam_power(weights: Complexes, x: Complexes) -> Floats:
    """Return |w' x|^2, (sources, frames, bins), for (sources, mics, bins) and (frames, mics, bins)."""
    return np.square(abs((weights.conj()[:, None] * x).sum(axis=2)), dtype=float)
