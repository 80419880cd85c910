"""Spectrograms of a fixed size, so that an hour costs no more memory, and no more of a page, than a second."""

import io

import numpy as np
from matplotlib.image import imsave
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.audio.spool import Spool
from audioloc.support.aliases import Floats

COLUMNS = 1000
TOP_HZ = 8000
RANGE_DB = 65
_WINDOW_S = 0.02
_MOST_WINDOWS = 64  # in one column; more would not change its mean visibly


def spectrogram(sound: Spool, length: int, sample_rate: int) -> Floats:
    """Return the mean power in dB, (bins up to TOP_HZ, COLUMNS), of the first `length` samples."""
    size = round(_WINDOW_S * sample_rate)
    window = np.hanning(size)
    bins = np.count_nonzero(np.fft.rfftfreq(size, 1 / sample_rate) <= TOP_HZ)
    span = max(length // COLUMNS, size)
    power = np.empty((bins, COLUMNS))
    for column in range(COLUMNS):
        samples = sound.read(max(int((column + 0.5) * length / COLUMNS - span / 2), 0), span)
        frames = sliding_window_view(np.pad(samples, (0, span - len(samples))), size)
        frames = frames[:: max(size // 2, span // _MOST_WINDOWS)]
        frames = frames - frames.mean(axis=1, keepdims=True)  # an offset would set the top of the colour scale
        power[:, column] = (np.abs(np.fft.rfft(frames * window)[:, :bins]) ** 2).mean(axis=0)
    return 10 * np.log10(power + 1e-30)


def jpeg_bytes(decibels: Floats, top_db: float) -> bytes:
    """Paint a spectrogram, with `top_db` as its brightest colour."""
    buffer = io.BytesIO()
    top_db = max(top_db, -200)  # so that silence is dark
    imsave(buffer, decibels, vmin=top_db - RANGE_DB, vmax=top_db, cmap="magma", origin="lower", format="jpeg")
    return buffer.getvalue()
