"""Separated voices against their references, by BSS Eval's SDR (Vincent, Gribonval and Févotte, 2006)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.ndimage import maximum_filter1d
from scipy.optimize import linear_sum_assignment

from audioloc.support.aliases import Floats

TAPS = 512
LIMIT = 1e-6  # keeps the SDR of a silent or perfect estimate within 60 dB of zero
_FFT = 1 << 15

Sound = Callable[[], Floats]
"""Loads (samples,), so that only two signals need be in memory at once."""


def sdr_db(reference: Floats, estimate: Floats) -> float:
    """Return the energy in `estimate` that a filter of TAPS can make from `reference`, over the rest, in dB."""
    estimate = estimate[: len(reference)]
    auto, cross = _correlation(reference, reference), _correlation(estimate, reference)
    auto[0] = auto[0] * (1 + 1e-10) + 1e-30
    energy = _correlation(estimate, estimate)[0] + 1e-20
    share = np.clip(cross @ solve_toeplitz(auto, cross) / energy, LIMIT, 1 - LIMIT)
    return float(10 * np.log10(share / (1 - share)))


def leak_db(reference: Floats, estimate: Floats, sample_rate: int) -> float | None:
    """Return a voice's level while its talker is silent, over that while they speak. None without 2 s of silence."""
    size = sample_rate // 10
    frames = min(len(reference), len(estimate)) // size
    wanted, given = (
        np.square(x[: frames * size], dtype=float).reshape(frames, size).mean(axis=1) for x in (reference, estimate)
    )
    peak = wanted.max(initial=0)
    silent, loud = ~maximum_filter1d(wanted > 1e-5 * peak, 11), wanted > 1e-3 * peak
    if silent.sum() < 20 or not loud.any():
        return None
    return float(10 * np.log10(given[silent].mean() / (given[loud].mean() + 1e-20) + 1e-5))


def score_voices(
    references: Sequence[Sound], estimates: Sequence[Sound], channels: Sequence[Sound], sample_rate: int
) -> dict[str, float]:
    """Return the talkers' mean SDR above that of their best raw channel, and their mean leak, with the best pairing.

    A talker without an estimate gains 0.
    """
    gains = np.zeros((len(references), len(estimates)))
    for row, load in enumerate(references):
        reference = load()
        gains[row] = [sdr_db(reference, estimate()) for estimate in estimates]
        gains[row] -= max(sdr_db(reference, channel()) for channel in channels)
    rows, columns = linear_sum_assignment(gains, maximize=True)
    figures = {"sdr_gain_db": float(gains[rows, columns].sum() / len(references))}
    leaks = (leak_db(references[r](), estimates[c](), sample_rate) for r, c in zip(rows, columns, strict=True))
    if known := [leak for leak in leaks if leak is not None]:
        figures["leak_db"] = float(np.mean(known))
    return figures


def _correlation(a: Floats, b: Floats) -> Floats:
    """Return the sum over n of a[n + lag] b[n] for the first TAPS lags, in double precision."""
    spectrum = np.zeros(_FFT // 2 + 1, complex)
    for start in range(0, min(len(a), len(b)), _FFT - TAPS):
        ahead, block = a[start : start + _FFT].astype(float), b[start : start + _FFT - TAPS].astype(float)
        spectrum += np.fft.rfft(ahead, _FFT) * np.fft.rfft(block, _FFT).conj()
    return np.fft.irfft(spectrum)[:TAPS]
