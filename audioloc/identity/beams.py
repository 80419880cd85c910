"""Takes each source out of the last 0.2 s, by a beam and a spatial mask.

That is far rougher than the separator's voices, but it is causal and cheap, so files, streams and `track` all judge
by the same sound.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from audioloc.detection.likelihood import FIT, diffuse_model
from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import kernel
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
        self._window = np.hanning(self._size + 1)[:-1].astype(np.float32)
        self._frequencies = np.arange(min(BINS, self._size // 2)) * sample_rate / self._size
        self._inverse = diffuse_model(self._array, self._frequencies)[1].real.transpose(1, 2, 0).astype(np.float32, "C")
        self._sound = np.zeros((len(self._mics), self._size), np.float32)
        self._spectra = np.zeros((2 * FRAMES, len(self._mics), len(self._frequencies)), np.complex64)
        self._floor = np.zeros((2, len(self._frequencies)))

    def step(self, samples: Floats, sightings: list[Sighting]) -> Heard:
        """Take the next interval, (samples, mics), and return what is heard of each source in it."""
        directions = np.reshape([seen.direction for seen in sightings], (-1, 3))
        shares = np.array([seen.evidence.gain if seen.evidence else 1.0 for seen in sightings])
        self._sound = np.concatenate([self._sound[:, -self._size :], samples.T[self._mics]], axis=1, dtype=np.float32)
        starts = np.arange(1, FRAMES + 1) * len(samples) // FRAMES
        frames = np.stack([self._sound[:, start : start + self._size] for start in starts]) * self._window
        self._spectra = np.concatenate([self._spectra[FRAMES:], fft.rfft(frames)[..., : len(self._frequencies)]])
        steering = response(self._array, directions, self._frequencies, single=True).transpose(1, 2, 0)
        return Heard(*_masked_power(self._spectra, np.ascontiguousarray(steering), shares, self._inverse, self._floor))


@kernel
def _masked_power(
    x: Complexes, steering: Complexes, shares: Floats, inverse: Floats, floor: Floats
) -> tuple[Floats, Floats]:
    """Return the fields of `Heard`.

    x: (frames, mics, bins). steering: (sources, mics, bins). inverse: G^-1, (mics, mics, bins).
    floor: the smoothed power and its minimum, (2, bins), which the newer half of the frames update in place.
    """
    (frames, mics, bins), sources = x.shape, len(steering)
    for t in range(FRAMES, frames):
        for f in range(bins):
            power = 0.0
            for m in range(mics):
                power += (np.float64(x[t, m, f].real) ** 2 + np.float64(x[t, m, f].imag) ** 2) / mics
            floor[0, f] += (power - floor[0, f]) / FRAMES if floor[0, f] else power
            floor[1, f] = min(floor[1, f] * FLOOR_RISE, floor[0, f]) if floor[1, f] else power
    own, whole = np.zeros((sources, frames, BINS)), np.zeros((sources, frames))
    norms, lengths = np.zeros((sources, bins)), np.zeros((frames, bins))
    whitened = np.zeros((sources, mics, bins), np.complex64)
    for i in range(mics if sources > 1 else 0):
        for j in range(mics):
            for t in range(frames):
                for f in range(bins):
                    lengths[t, f] += inverse[i, j, f] * (
                        np.float64(x[t, i, f].real) * x[t, j, f].real + np.float64(x[t, i, f].imag) * x[t, j, f].imag
                    )
            for k in range(sources):
                for f in range(bins):
                    whitened[k, i, f] += inverse[i, j, f] * steering[k, j, f]
                    norms[k, f] += inverse[i, j, f] * (steering[k, i, f].conjugate() * steering[k, j, f]).real
    ratios = np.empty(sources)
    for t in range(frames):
        for f in range(bins):
            total = 0.0
            for k in range(sources):
                beam = fit = 0j
                for m in range(mics):
                    beam += steering[k, m, f].conjugate() * x[t, m, f] / mics
                    fit += whitened[k, m, f].conjugate() * x[t, m, f]
                miss = 1 - FIT * min((fit.real**2 + fit.imag**2) / (norms[k, f] * lengths[t, f] + 1e-300), 1.0)
                ratios[k], own[k, t, f] = shares[k] / (miss * miss * miss), beam.real**2 + beam.imag**2
                total += ratios[k]
                whole[k, t] += own[k, t, f]
            for k in range(sources):
                own[k, t, f] *= ratios[k] / total * own[k, t, f] / (own[k, t, f] + floor[1, f] + 1e-300)
    return own, whole
