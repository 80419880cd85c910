"""Brings late and drifting channels back into step."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from audioloc.support.aliases import Floats

HALF = 24  # taps on each side of the windowed sinc, which is then flat to 90% of the band
PHASES = 1024  # fractions of a sample


@cache
def _sincs() -> Floats:
    offsets = np.arange(1 - HALF, HALF + 1) - np.arange(PHASES)[:, None] / PHASES
    return (np.sinc(offsets) * np.i0(7 * np.sqrt(1 - (offsets / HALF) ** 2)) / np.i0(7)).astype(np.float32)


def interpolated(signal: Floats, places: Floats, first: int) -> Floats:
    """Return the band-limited signal at fractional sample numbers. first: the number of its first sample."""
    whole, phase = np.divmod(np.rint(places * PHASES).astype(np.int64) - first * PHASES, PHASES)
    signal = np.ascontiguousarray(signal)
    values, between = signal[whole], np.flatnonzero(phase)
    for begin in range(0, len(between), 8192):
        some = between[begin : begin + 8192]
        near = sliding_window_view(signal, 2 * HALF)[whole[some] + 1 - HALF]
        values[some] = np.einsum("nt,nt->n", near, _sincs()[phase[some]])
    return values


class Aligner:
    """Takes blocks of (samples, mics). What happened at time t is read from t + delay_s + t * drift_ppm / 1e6.

    The output waits for the latest channel, so it trails the input until `flush`. It does not depend on how the
    blocks are cut. start: the number of the first sample, if it is not 0.
    """

    def __init__(self, delay_s: ArrayLike, drift_ppm: ArrayLike, sample_rate: int, start: int = 0) -> None:
        self._delay, self._pace = np.multiply(delay_s, sample_rate), 1 + np.multiply(drift_ppm, 1e-6)
        self._given = self._taken = start
        self._first = min(int(self._places(start).min()), start) - HALF - 1  # the number of the first sample held
        self._held = np.zeros((len(self._delay), start - self._first), np.float32)

    def push(self, samples: Floats) -> Floats:
        self._held = np.concatenate([self._held, samples.T], axis=1, dtype=np.float32)
        self._taken += len(samples)
        ready = int(((self._taken - HALF - 2 - self._delay) / self._pace).min())
        return self._give(min(ready, self._taken))

    def flush(self) -> Floats:
        """Return the rest, with silence where a channel has ended."""
        missing = int(self._places(self._taken).max()) + HALF + 2 - self._taken
        self._held = np.pad(self._held, ((0, 0), (0, max(missing, 0))))
        return self._give(self._taken)

    def _places(self, sample: int) -> Floats:
        return self._delay + self._pace * sample

    def _give(self, end: int) -> Floats:
        numbers = np.arange(self._given, max(end, self._given))
        aligned = np.empty((len(numbers), len(self._held)), np.float32)
        for mic, held in enumerate(self._held if len(numbers) else []):
            aligned[:, mic] = interpolated(held, self._delay[mic] + self._pace[mic] * numbers, self._first)
        self._given += len(numbers)
        spent = min(int(self._places(self._given).min()) - HALF - 1, self._taken) - self._first
        if spent > 0:
            self._held, self._first = self._held[:, spent:], self._first + spent
        return aligned


def aligned(samples: Floats, delay_s: ArrayLike, drift_ppm: ArrayLike, sample_rate: int, start: int = 0) -> Floats:
    """`Aligner` for sound that is all at hand."""
    aligner = Aligner(delay_s, drift_ppm, sample_rate, start)
    return np.vstack([aligner.push(samples), aligner.flush()])
