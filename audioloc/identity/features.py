"""What a source sounds like in an interval: its pitch, its timbre, and how both move."""

from typing import NamedTuple

import numpy as np

from audioloc.identity.beams import BIN_HZ, BINS, FRAMES
from audioloc.support.aliases import Floats
from audioloc.support.fourier import cosine_basis
from audioloc.support.lanes import TINY

LOW_BINS = 240  # to 3.75 kHz, which every recording holds; only the timbre goes higher
PITCHES_HZ = 65 * 2 ** (np.arange(190) / 48)  # to 1 kHz, as of a dog or a baby
HIGHEST_VOICE_HZ = 400.0  # of an adult's pitch
HARMONICS = 8  # that stand clear of each other in a voice whose pitch moves
GLIDE = 0.005, 0.08  # a voice's pitch changes by a share between these from frame to frame; a note's by less
DEPTH = 1e-8  # of a frame's power: bands below it count as empty
BANDS, LOW_BANDS = 48, 12  # of the mel scale: for the timbre, and for the manner
TIMBRE = 19  # cepstral coefficients


class Features(NamedTuple):
    """The first axis is that of the sources."""

    manner: Floats
    """(sources, clues): what tells speech from other sounds."""
    voice: Floats
    """(sources, 3 + TIMBRE), sums that add up over time: two weights, the logarithm of the pitch times the second, and
    the mel cepstrum times the first, which is 1 for a whole interval of this source alone."""
    power: Floats


def _mel_bands(bins: int, count: int) -> Floats:
    """Return (BINS, count) triangles from 80 Hz, each of unit area."""
    mel = np.log1p(np.arange(BINS) * BIN_HZ / 700)
    edges = np.linspace(mel[5], mel[bins - 1], count + 2)
    bands = np.maximum(1 - abs(mel[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)
    return (bands / bands.sum(axis=0)).astype(np.float32)


def _combs() -> Floats:
    """Return (LOW_BINS, pitches), of unit length: cosines with a crest on each harmonic, fading towards the top."""
    hertz = np.arange(LOW_BINS)[:, None] * BIN_HZ
    combs = np.cos(2 * np.pi * hertz / PITCHES_HZ) * (hertz > PITCHES_HZ / 4)
    combs /= 1 + (hertz / (HARMONICS * PITCHES_HZ)) ** 2
    return (combs / np.linalg.norm(combs, axis=0)).astype(np.float32)


_MEL, _LOW_MEL, _COMBS = _mel_bands(BINS, BANDS), _mel_bands(LOW_BINS, LOW_BANDS), _combs()
_CEPSTRA = cosine_basis(_MEL.shape[1], TIMBRE)
_BLUR = np.maximum(1 - abs(np.arange(LOW_BINS)[:, None] - np.arange(LOW_BINS)) * BIN_HZ / HIGHEST_VOICE_HZ, 0)
_BLUR = (_BLUR / _BLUR.sum(axis=0)).astype(np.float32)


def describe(own: Floats, whole: Floats) -> Features:
    """Take the fields of `Heard`, for at least one source. The sources may be of different intervals."""
    power = own.sum(axis=2) + TINY
    spectra = own * (1 / power.mean(axis=1))[:, None, None] + DEPTH / BINS
    level = spectra.sum(axis=2)
    loud = np.sqrt(level)
    loud /= loud.sum(axis=1, keepdims=True)

    # The fine structure is the spectrum over its envelope, and a comb that matches it gives the pitch.
    magnitudes = np.sqrt(spectra[..., :LOW_BINS])
    envelope = _times(magnitudes, _BLUR)
    fine = (magnitudes - envelope) / np.sqrt(envelope)
    fine /= np.sqrt(np.vecdot(fine, fine))[..., None] + TINY
    salience = _times(fine, _COMBS)
    voicing, pitch = salience.max(axis=2).clip(DEPTH), np.log(PITCHES_HZ)[salience.argmax(axis=2)]
    voiced = loud * voicing**2
    pairs, change = np.sqrt(voiced[:, 1:] * voiced[:, :-1]), abs(np.diff(pitch))
    bands = np.cbrt(np.sqrt(_times(spectra, _LOW_MEL)))
    purity = np.minimum(power / (whole + TINY), 1)
    manner = [
        voiced.sum(axis=1),
        voicing.max(axis=1),
        np.vecdot(voiced, pitch) / voiced.sum(axis=1),
        np.vecdot(voiced, pitch > np.log(HIGHEST_VOICE_HZ)),
        np.vecdot(pairs, change < GLIDE[0]),
        np.vecdot(pairs, (change > GLIDE[0]) & (change < GLIDE[1])),
        *(np.vecdot(loud[:, lag:], np.vecdot(fine[:, lag:], fine[:, :-lag])) for lag in (1, 2, FRAMES)),
        np.vecdot(loud, purity),
        np.sqrt(np.vecdot(loud, np.vecdot(fine * fine, fine * fine))),
        np.vecdot(loud, voicing) - voicing.min(axis=1),
        bands.reshape(len(bands), -1),
        np.log(abs(np.diff(bands, axis=1)).mean(axis=1) / bands.mean(axis=1) + GLIDE[0]),
    ]

    # Only the newer frames count for the voice, and those in which the source is loud and alone count most.
    clean = (np.minimum(level, 1) * purity)[:, FRAMES:] + DEPTH
    low = salience[:, FRAMES:, PITCHES_HZ < HIGHEST_VOICE_HZ]
    pitched, pitch = clean * low.max(axis=2).clip(0) ** 4 + DEPTH**2, np.log(PITCHES_HZ)[low.argmax(axis=2)]
    timbre = _times(np.log(_times(spectra[:, FRAMES:], _MEL) + DEPTH), _CEPSTRA)
    voice = np.column_stack(
        [clean.sum(axis=1), pitched.sum(axis=1), np.vecdot(pitched, pitch), (clean[:, None] @ timbre)[:, 0]]
    )
    return Features(np.column_stack(manner), voice / FRAMES, power[:, FRAMES:].mean(axis=1))


def _times(frames: Floats, matrix: Floats) -> Floats:
    """Return `frames @ matrix` as one product, which is far quicker than one for each source."""
    return (frames.reshape(-1, len(matrix)) @ matrix).reshape(*frames.shape[:2], -1)
