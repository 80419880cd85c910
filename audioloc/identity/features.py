"""What a source sounds like in an interval: its pitch, its timbre, and how both move."""

from dataclasses import dataclass

import numpy as np

from audioloc.identity.beams import BIN_HZ, BINS, FRAMES
from audioloc.support.aliases import Floats
from audioloc.support.fourier import cosine_basis
from audioloc.support.lanes import TINY

LOW_BINS = 240  # to 3.75 kHz, which every recording holds; only the timbre goes higher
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
_CEPSTRA, _SHAPES = cosine_basis(_MEL.shape[1], TIMBRE), cosine_basis(_LOW_MEL.shape[1], 6)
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


def describe(own: Floats, whole: Floats) -> Features:
    """Take the fields of `Heard`, for at least one source. The sources may be of different intervals."""
    power = own.sum(axis=2) + TINY
    spectra = own * (1 / power.mean(axis=1))[:, None, None] + 1e-9
    level = np.log(spectra.sum(axis=2))
    loud = np.exp(level / 2)
    loud /= loud.sum(axis=1, keepdims=True)

    # The fine structure is the spectrum over its envelope, and a comb that matches it gives the pitch.
    magnitudes = np.sqrt(spectra[..., :LOW_BINS])
    envelope = _times(magnitudes, _BLUR)
    fine = (magnitudes - envelope) / np.sqrt(envelope)
    fine /= np.sqrt(np.vecdot(fine, fine))[..., None] + 1e-20
    salience = _times(fine, _COMBS)
    voicing, pitch = salience.max(axis=2).clip(1e-3), np.log(PITCHES_HZ)[salience.argmax(axis=2)]
    voiced = loud * voicing**2
    pairs, change = np.sqrt(voiced[:, 1:] * voiced[:, :-1]), abs(np.diff(pitch))
    shape = _times(np.log(_times(spectra, _LOW_MEL)), _SHAPES)
    mean_shape = (loud[:, None] @ shape)[:, 0]
    low_share = spectra[..., :LOW_BINS].sum(axis=(1, 2)) / spectra.sum(axis=(1, 2))
    purity = power / (whole + TINY)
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
        np.vecdot(loud, np.vecdot(fine * fine, fine * fine)) ** 0.5,
        np.vecdot(loud, voicing) - voicing.min(axis=1),
        np.vecdot(loud, np.log((spectra[..., 4:32].sum(axis=2) + 1e-4) / np.exp(level)).clip(-8, 0)),
    ]

    # Only the newer frames count for the voice, and those in which the source is loud and alone count most.
    clean = (np.minimum(np.exp(level), 1) * purity.clip(0, 1))[:, FRAMES:] + 1e-9
    low = salience[:, FRAMES:, PITCHES_HZ < HIGHEST_VOICE_HZ]
    pitched, pitch = clean * low.max(axis=2).clip(1e-3) ** 4, np.log(PITCHES_HZ)[low.argmax(axis=2)]
    timbre = _times(np.log(_times(spectra[:, FRAMES:], _MEL) + DEPTH), _CEPSTRA)
    voice = np.column_stack(
        [clean.sum(axis=1), pitched.sum(axis=1), np.vecdot(pitched, pitch), (clean[:, None] @ timbre)[:, 0]]
    )
    return Features(np.column_stack(manner), voice / FRAMES, power[:, FRAMES:].mean(axis=1), low_share)


def _times(frames: Floats, matrix: Floats) -> Floats:
    """Return `frames @ matrix` as one product, which is far quicker than one for each source."""
    return (frames.reshape(-1, len(matrix)) @ matrix).reshape(*frames.shape[:2], -1)
