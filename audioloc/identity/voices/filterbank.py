"""Kaldi's log mel filter banks, as 3D-Speaker's and WeSpeaker's models were trained on them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.identity.spectra import mel_filters
from audioloc.identity.voices.base import RATE
from audioloc.support.aliases import Floats

BANDS, LOWEST_HZ = 80, 20.0
WINDOW, HOP, FFT = 400, 160, 512  # samples
PRE_EMPHASIS = 0.97

_POVEY_WINDOW = np.hanning(WINDOW) ** 0.85
_FILTERS = mel_filters(np.fft.rfftfreq(FFT, 1 / RATE), LOWEST_HZ, RATE / 2, BANDS)


def log_mel(sound: Floats) -> Floats:
    """Return (frames, BANDS) of (samples,) at RATE, without dither. No frame reaches beyond the sound."""
    frames = sliding_window_view(sound.astype(float), WINDOW)[::HOP]
    frames = frames - frames.mean(axis=1, keepdims=True)
    before = np.column_stack([frames[:, 0], frames[:, :-1]])
    spectra = np.fft.rfft((frames - PRE_EMPHASIS * before) * _POVEY_WINDOW, FFT)
    return np.log(np.maximum(abs(spectra) ** 2 @ _FILTERS, np.finfo(np.float32).eps)).astype(np.float32)
