"""Makes read speech more like talk, and a few speakers into more."""

import numpy as np
import soxr
from scipy import fft, signal

from audioloc.support.aliases import Floats
from recipes.corpus import RATE

PITCH_SEMITONES = 1.8  # the standard deviation of one speaker's pitch from turn to turn in conversation
TILT_DB = 2.5  # and of the spectral tilt that goes with effort, between 500 Hz and 4 kHz
FRAME, ENVELOPE_QUEFRENCIES = 512, 26  # samples; the latter is under the period of a child's voice


def as_another_speaker(sound: Floats, octaves: float) -> Floats:
    """Speed perturbation: pitch and formants move together, as with a shorter or a longer vocal tract."""
    return soxr.resample(sound, RATE * 2**octaves, RATE, "LQ")


def excerpt(sound: Floats, seconds: float, rng: np.random.Generator) -> Floats:
    """Return that long a piece from anywhere, going round to the start if need be."""
    return sound.take(rng.integers(len(sound)) + np.arange(round(seconds * RATE)), mode="wrap")


def as_a_turn(sound: Floats, seconds: float, rng: np.random.Generator) -> Floats:
    """Return an excerpt of a voice with a pitch, a pace and an effort of its own. Now and then it is a murmur.

    Resampling moves pitch, pace and formants alike. A filter per frame then puts the formants back.
    """
    effort = rng.normal() - 2 * (rng.random() < 0.1)
    ratio = 2 ** (PITCH_SEMITONES * (0.5 * effort + 0.85 * rng.normal()) / 12)
    length = round(seconds * RATE)
    faster = soxr.resample(excerpt(sound, seconds * ratio + 0.1, rng), RATE * ratio, RATE, "LQ")
    _, _, spectra = signal.stft(faster, nperseg=FRAME)
    cepstra = fft.irfft(np.log(abs(spectra.T) + 1e-4))
    cepstra[:, ENVELOPE_QUEFRENCIES : 1 - ENVELOPE_QUEFRENCIES] = 0
    envelopes = fft.rfft(cepstra).real
    bins = np.arange(envelopes.shape[1])
    restored = envelopes[:, np.minimum(np.rint(bins * ratio), np.minimum(ratio, 1) * 0.92 * bins[-1]).astype(int)]
    octaves_up = np.log2(np.clip(bins * RATE / FRAME, 500, 4000) / 500)
    decibels = 2 * effort + TILT_DB * (0.7 * effort + 0.7 * rng.normal()) * octaves_up / 3
    gains = np.exp(np.clip(restored - envelopes, -2, 2)) * 10 ** (decibels / 20)
    return signal.istft(spectra * gains.T.astype(np.float32), nperseg=FRAME)[1][:length].astype(np.float32)


def coloured(sound: Floats, spread_db: float, rng: np.random.Generator) -> Floats:
    """Return it through another microphone or loudspeaker: a smooth random response, and a random low cut."""
    size = fft.next_fast_len(len(sound), real=True)
    spectrum = fft.rfft(sound, size)
    hertz = fft.rfftfreq(size, 1 / RATE)
    warped = (2 * hertz / RATE) ** 0.4
    decibels = np.interp(warped, np.linspace(0, 1, 8), rng.normal(0, spread_db, 8)) + rng.normal(0, spread_db) * warped
    low_cut_hz = 60 * spread_db * rng.random() ** 2
    decibels -= 10 * np.log10(1 + (low_cut_hz / (hertz + 1)) ** 4)
    return fft.irfft(spectrum * (10 ** (decibels / 20)).astype(np.float32), size)[: len(sound)]
