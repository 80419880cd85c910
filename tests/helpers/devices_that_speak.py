"""The echo of a device's own loudspeaker, built from the physics alone."""

import numpy as np
import soundfile as sf
import soxr
from scipy.signal import fftconvolve

from audioloc import Array
from audioloc.support.shipped import voices

RATE = 16000
POSITIONS = Array.load("circle:4:3.2cm").positions
LOUDSPEAKER = np.array([-0.06, 0.08, -0.03])  # at an azimuth of 127°


def speaker_array(references=1):
    return Array(POSITIONS, playback=list(range(4, 4 + references)))


def voice(name, seconds, rate=RATE):
    """Return a shipped voice that peaks at 0.5."""
    samples, own_rate = sf.read(voices()[name])
    samples = np.resize(soxr.resample(samples, own_rate, rate), round(seconds * rate))
    return 0.5 * samples / abs(samples).max()


def echo_of(played, delay_s, *, place=LOUDSPEAKER, drive=1.5, seed=0, rate=RATE):
    """Return (samples, 4): through a saturating loudspeaker, directly and by a tail 20 dB down (RT60 0.4 s)."""
    distances, taps = np.linalg.norm(POSITIONS - place, axis=1), np.arange(rate // 3)[:, None]
    arrivals = 16 + distances / 343 * rate
    direct = np.sinc(taps - arrivals) * np.exp(-(((taps - arrivals) / 8) ** 2)) * 0.1 / distances
    tail = (
        np.random.default_rng(seed).normal(size=direct.shape) * 10 ** (-3 * taps / (0.4 * rate)) * (taps > rate / 200)
    )
    response = direct + 0.1 * tail / np.linalg.norm(tail, axis=0)
    emitted = np.r_[np.zeros(round(delay_s * rate)), np.tanh(drive * played) / drive]
    return fftconvolve(emitted[:, None], response, axes=0)[: len(played)]


def decibels(sound, beside):
    return 10 * np.log10(np.sum(sound**2) / np.sum(beside**2))
