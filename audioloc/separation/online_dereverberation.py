"""Removes late reverberation frame by frame, by weighted linear prediction (WPE; Nakatani et al., 2010)."""

import numpy as np

from audioloc.separation.mixture import TINY, mean_power
from audioloc.support.aliases import Complexes, Floats

LAGS = (3, 4, 6, 8, 10)  # in frames, the most useful first
MOST_INPUTS = 14  # to a predictor; more would overfit
RIDGE = 30.0  # a filter starts on a second of sound, and must not trust it
MEMORY_FRAMES = 1000
SPARSITY = np.float32(0.8)  # a cell's weight is its power to the minus this


class OnlineDereverberator:
    """Predicts each bin from its past. Each bin learns every `relearn` frames, in turn, so that the load is even."""

    def __init__(self, mics: int, relearn: int) -> None:
        self._lags, self._ridge = LAGS[: max(MOST_INPUTS // mics, 2)], RIDGE
        self._reach, self._relearn = max(self._lags), relearn
        self._frames = 0

    def process(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        _, bins, mics = spectra.shape
        if not self._frames:
            inputs = len(self._lags) * mics
            self._past = np.zeros((bins, self._reach + self._relearn, mics), np.complex64)
            self._sums = np.zeros((bins, inputs, inputs + mics), np.complex64)
            self._filters = np.zeros((bins, inputs, mics), np.complex64)
        return np.stack([self._step(frame, self._relearn) for frame in spectra])

    def _step(self, frame: Complexes, relearn: int) -> Complexes:
        """Filter one frame, (bins, mics). `_past` is a ring."""
        bins, size, _ = self._past.shape
        now, turn = self._frames % size, self._frames % relearn
        self._frames += 1
        self._past[:, now] = frame
        past = self._past.take([now - lag for lag in self._lags], axis=1)
        dry = frame - (past.reshape(bins, 1, -1) @ self._filters)[:, 0]
        band = slice(turn * bins // relearn, (turn + 1) * bins // relearn)
        if self._frames > relearn and band.stop > band.start:
            self._learn(np.roll(self._past[band], -now - 1, axis=1), band, passes=1)
        return dry

    def _learn(self, x: Complexes, band: slice, passes: int) -> Complexes:
        """Refit the filters of `band` to (bins, reach + frames, mics), and return the frames without reverberation."""
        frames, mics = x.shape[1] - self._reach, x.shape[2]
        stacked = np.concatenate([x[:, self._reach - lag :][:, :frames] for lag in (*self._lags, 0)], axis=2)
        past, present = stacked[..., :-mics], stacked[..., -mics:]
        floor = 0.005 * mean_power(x).mean(axis=1, keepdims=True) + TINY
        earlier = self._sums[band] * np.float32(np.exp(-frames / MEMORY_FRAMES))
        dry, diagonal = present - past @ self._filters[band], range(past.shape[2])
        for _ in range(passes):
            weighted = past * ((floor / (_blur(mean_power(dry)) + floor)) ** SPARSITY / floor)[..., None]
            self._sums[band] = earlier + np.conjugate(weighted, out=weighted).swapaxes(1, 2) @ stacked
            gram = self._sums[band, :, :-mics].copy()
            gram[:, diagonal, diagonal] += 3e-6 * gram[:, diagonal, diagonal].mean(axis=1, keepdims=True) + self._ridge
            self._filters[band] = np.linalg.solve(gram, self._sums[band, :, -mics:])
            dry = present - past @ self._filters[band]
        return dry


def _blur(power: Floats) -> Floats:
    """Smooth (bins, frames) in place. One cell is a poor estimate of its variance, and the filters would overfit."""
    power[1:-1] = 0.5 * power[1:-1] + 0.25 * (power[:-2] + power[2:])
    power[:, 1:-1] = 0.8 * power[:, 1:-1] + 0.1 * (power[:, :-2] + power[:, 2:])
    return power
