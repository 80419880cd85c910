"""What each source of an interval sounds like: its pitch, its timbre, and how both move.

A beam and a spatial mask take the source out of the last 0.2 s. That is far rougher than the separator's voices, but it
is causal and cheap, so files, streams and `track` all judge by the same clues.
"""

from dataclasses import dataclass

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
FRAMES = 4  # to an interval
MOST_MICS = 6  # more make a narrower beam, which a head's movement colours
BINS, LOW_BINS = 448, 240  # to 7 kHz for the timbre; to 3.75 kHz, which every recording holds, for all else
FLOOR_RISE = 1.02  # per frame, 3.5 dB a second
PITCHES_HZ = 65 * 2 ** (np.arange(190) / 48)  # to 1 kHz, as of a dog or a baby
HIGHEST_VOICE_HZ = 400.0
GLIDE = 0.005, 0.08  # a voice's pitch changes by a share between these from frame to frame; a note's by less
TREND = 0.88  # per interval, of the clues that are remembered
DEPTH = 1e-8  # of a frame's power: bands below it count as empty
TIMBRE = 19  # cepstral coefficients


@dataclass(frozen=True)
class Features:
    """The first axis is that of the sources."""

    manner: Floats
    """(sources, clues): what tells speech from other sounds."""
    voice: Floats
    """(sources, 3 + TIMBRE), sums that add up over time: two weights, the logarithm of the pitch times the second, and
    the mel cepstrum times the first, which is 1 for a whole interval of this source alone."""
    power: Floats
    low: Floats
    """The share of the power below LOW_BINS."""


def _mel_bands(bins: int, count: int) -> Floats:
    """Return (BINS, count) triangles from 80 Hz, each of unit area."""
    mel = np.log1p(np.arange(BINS) * BIN_HZ / 700)
    edges = np.linspace(mel[5], mel[bins - 1], count + 2)
    bands = np.maximum(1 - abs(mel[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)
    return (bands / bands.sum(axis=0)).astype(np.float32)


def _combs() -> Floats:
    """Return (LOW_BINS, pitches), of unit length: cosines with a crest on each harmonic, fading towards the top."""
    hertz = np.arange(LOW_BINS)[:, None] * BIN_HZ
    combs = np.cos(2 * np.pi * hertz / PITCHES_HZ) * (hertz > PITCHES_HZ / 4) / (1 + (hertz / (8 * PITCHES_HZ)) ** 2)
    return (combs / np.linalg.norm(combs, axis=0)).astype(np.float32)


_MEL, _LOW_MEL, _COMBS = _mel_bands(BINS, 48), _mel_bands(LOW_BINS, 12), _combs()
_BLUR = np.maximum(1 - abs(np.arange(LOW_BINS)[:, None] - np.arange(LOW_BINS)) * BIN_HZ / HIGHEST_VOICE_HZ, 0)
_BLUR = (_BLUR / _BLUR.sum(axis=0)).astype(np.float32)


class Trend:
    """One tracklet's clues over the last second. Speech changes from syllable to syllable, as little else does."""

    def __init__(self) -> None:
        self._sums: Floats | float = 0.0
        self._weight = 0.0

    def step(self, manner: Floats, power: float) -> Floats:
        """Return the interval's clues, their recent means, their recent spreads, and how short the tracklet is."""
        now = np.append(manner, np.log(power))
        self._sums, self._weight = TREND * self._sums + np.array([now, now * now]), TREND * self._weight + 1
        mean, square = self._sums / self._weight
        return np.concatenate([manner, mean[:-1], np.sqrt(abs(square - mean * mean)), [1 / self._weight]])


class Describer:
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

    def step(self, samples: Floats, sightings: list[Sighting]) -> Features:
        """Take the next interval, (samples, mics), and the sources in it."""
        directions = np.reshape([seen.direction for seen in sightings], (-1, 3))
        shares = np.array([seen.evidence.gain if seen.evidence else 1.0 for seen in sightings])
        self._sound = np.concatenate([self._sound[:, -self._size :], samples.T[self._mics]], axis=1, dtype=np.float32)
        starts = np.arange(1, FRAMES + 1) * len(samples) // FRAMES
        frames = np.stack([self._sound[:, start : start + self._size] for start in starts]) * self._window
        self._spectra = np.concatenate([self._spectra[FRAMES:], fft.rfft(frames)[..., : len(self._frequencies)]])
        steering = response(self._array, directions, self._frequencies, single=True).transpose(1, 2, 0)
        own, whole = _masked_power(self._spectra, np.ascontiguousarray(steering), shares, self._inverse, self._floor)
        return _describe(own, whole) if sightings else Features(*np.zeros((4, 0)))


@kernel
def _masked_power(
    x: Complexes, steering: Complexes, shares: Floats, inverse: Floats, floor: Floats
) -> tuple[Floats, Floats]:
    """Return each source's power, (sources, frames, BINS), and that of its beam before the mask, (sources, frames).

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


def _describe(own: Floats, whole: Floats) -> Features:
    power = own.sum(axis=2) + 1e-300
    spectra = (own / power.mean(axis=1)[:, None, None] + 1e-9).astype(np.float32)
    level = np.log(spectra.sum(axis=2))
    loud = np.exp(level / 2)
    loud /= loud.sum(axis=1, keepdims=True)

    # The fine structure is the spectrum over its envelope, and a comb that matches it gives the pitch.
    magnitudes = np.sqrt(spectra[..., :LOW_BINS])
    envelope = magnitudes @ _BLUR
    fine = (magnitudes - envelope) / np.sqrt(envelope)
    fine /= np.sqrt(np.vecdot(fine, fine))[..., None] + 1e-20
    salience = fine @ _COMBS
    voicing, pitch = salience.max(axis=2).clip(1e-3), np.log(PITCHES_HZ)[salience.argmax(axis=2)]
    voiced = loud * voicing**2
    pairs, change = np.sqrt(voiced[:, 1:] * voiced[:, :-1]), abs(np.diff(pitch))
    shape = fft.dct(np.log(spectra @ _LOW_MEL), norm="ortho")[..., 1:7]
    mean_shape = (loud[:, None] @ shape)[:, 0]
    low_share = spectra[..., :LOW_BINS].sum(axis=(1, 2)) / spectra.sum(axis=(1, 2))
    purity = power / (whole + 1e-300)
    manner = [
        voiced.sum(axis=1),
        voicing.max(axis=1),
        np.vecdot(voiced, pitch) / voiced.sum(axis=1),
        np.vecdot(voiced, pitch > np.log(HIGHEST_VOICE_HZ)),
        np.vecdot(pairs, change < GLIDE[0]),
        np.vecdot(pairs, (change > GLIDE[0]) & (change < GLIDE[1])),
        *(np.vecdot(loud[:, lag:], np.vecdot(fine[:, lag:], fine[:, :-lag])) for lag in (1, 2, FRAMES)),
        np.log(level.std(axis=1) + 1e-2),
        np.diff(level).max(axis=1).clip(0, 6),
        np.vecdot(loud, np.linalg.norm(shape - mean_shape[:, None], axis=2)),
        np.vecdot(loud, purity.clip(0, 1)),
        *mean_shape.T,
        np.log(loud.max(axis=1)),
        np.vecdot(loud, fine**4 @ np.ones(LOW_BINS, np.float32)) ** 0.5,
        np.vecdot(loud, voicing) - voicing.min(axis=1),
        np.vecdot(loud, np.log((spectra[..., 4:32].sum(axis=2) + 1e-4) / np.exp(level)).clip(-8, 0)),
    ]

    # Only the newer frames count for the voice, and those in which the source is loud and alone count most.
    clean = (np.minimum(np.exp(level), 1) * purity.clip(0, 1))[:, FRAMES:] + 1e-9
    low = salience[:, FRAMES:, PITCHES_HZ < HIGHEST_VOICE_HZ]
    pitched, pitch = clean * low.max(axis=2).clip(1e-3) ** 4, np.log(PITCHES_HZ)[low.argmax(axis=2)]
    timbre = fft.dct(np.log(spectra[:, FRAMES:] @ _MEL + DEPTH), norm="ortho")[..., 1 : 1 + TIMBRE]
    voice = np.column_stack(
        [clean.sum(axis=1), pitched.sum(axis=1), np.vecdot(pitched, pitch), (clean[:, None] @ timbre)[:, 0]]
    )
    return Features(np.column_stack(manner), voice / FRAMES, power[:, FRAMES:].mean(axis=1), low_share)
