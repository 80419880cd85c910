"""Spectrograms of a fixed size, so that an hour costs no more memory, and no more of a page, than a second."""

import io

import numpy as np
from matplotlib.image import imsave

from audioloc.audio.spool import Spool
from audioloc.support.aliases import Floats
from audioloc.support.fourier import mean_rfft

COLUMNS = 1000
TOP_HZ = 8000
RANGE_DB = 65
_WINDOW_S = 0.02
_MOST_WINDOWS = 64  # in one column; more would not change its mean visibly
_BLOCK = 1 << 16  # samples that are read at once


def spectrogram(sound: Spool, length: int, sample_rate: int) -> Floats:
    """Return the mean power in dB, (bins up to TOP_HZ, COLUMNS), of the first `length` samples."""
    size = round(_WINDOW_S * sample_rate)
    window = size * np.hanning(size).astype(np.float32)
    bins = np.count_nonzero(np.fft.rfftfreq(size, 1 / sample_rate) <= TOP_HZ)
    span = max(length // COLUMNS, size)
    windows = np.arange(0, span - size + 1, max(size, span // _MOST_WINDOWS))[:, None] + np.arange(size)
    starts = np.maximum(((np.arange(COLUMNS) + 0.5) * length / COLUMNS - span / 2).astype(int), 0)
    power, step = np.zeros((bins, COLUMNS)), max(_BLOCK // span, 1)
    for first in range(0, COLUMNS, step):
        some = starts[first : first + step]
        samples = sound.read(some[0], some[-1] + span - some[0])
        if samples.any():  # most of a voice's file is silent
            frames = samples.take((some - some[0])[:, None, None] + windows, mode="clip")
            frames -= frames.mean(axis=2, keepdims=True)  # an offset would set the top of the colour scale
            spectra = mean_rfft(frames * window)[..., :bins]
            power[:, first : first + step] = np.square(abs(spectra), dtype=float).mean(axis=1).T
    return 10 * np.log10(power + 1e-30)


def jpeg_bytes(decibels: Floats, top_db: float) -> bytes:
    """Paint a spectrogram, with `top_db` as its brightest colour."""
    buffer = io.BytesIO()
    top_db = max(top_db, -200)  # so that silence is dark
    imsave(buffer, decibels, vmin=top_db - RANGE_DB, vmax=top_db, cmap="magma", origin="lower", format="jpeg")
    return buffer.getvalue()
