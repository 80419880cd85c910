"""Removes late reverberation by weighted multichannel linear prediction (WPE; Nakatani et al., 2010)."""

import numpy as np

from audioloc.separation.mixture import TINY, mean_power
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.threads import map_threads

# In frames, the most useful first. Lag 1 is speech and early reflections, which are to stay.
# Neighbouring frames overlap so much that further back every second one says nearly all.
LAGS = (2, 3, 4, 6, 8, 5, 10, 12)
MOST_INPUTS = 42  # to a predictor; more would overfit
RIDGE = 1e-3
MEMORY_FRAMES = 1000
SPARSITY = np.float32(0.8)  # a cell's weight is its power to the minus this


class Dereverberator:
    """Predicts each bin from its past on all microphones, and subtracts that. It learns from each run first."""

    def __init__(self, mics: int) -> None:
        self._lags = LAGS[: max(MOST_INPUTS // mics, 2)]
        self._reach = max(self._lags)
        self._frames = 0

    def process(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        frames, bins, mics = spectra.shape
        if not self._frames:
            inputs = len(self._lags) * mics
            self._past = np.zeros((bins, self._reach, mics), np.complex64)
            self._sums = np.zeros((bins, inputs, inputs + mics), np.complex64)
            self._filters = np.zeros((bins, inputs, mics), np.complex64)
        self._frames += frames
        dry = np.empty_like(spectra, order="C")

        def run(band: slice) -> None:
            x = np.concatenate([self._past[band], spectra[:, band].swapaxes(0, 1)], axis=1)
            self._past[band] = x[:, frames:]
            dry[:, band] = self._learn(x, band, passes=2).swapaxes(0, 1)

        # A few bins at a time stay in the processor's cache.
        map_threads(run, [slice(first, first + 32) for first in range(0, bins, 32)])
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
            gram[:, diagonal, diagonal] += 3e-6 * gram[:, diagonal, diagonal].mean(axis=1, keepdims=True) + RIDGE
            self._filters[band] = np.linalg.solve(gram, self._sums[band, :, -mics:])
            dry = present - past @ self._filters[band]
        return dry


def _blur(power: Floats) -> Floats:
    """Smooth (bins, frames) in place. One cell is a poor estimate of its variance, and the filters would overfit."""
    power[1:-1] = 0.5 * power[1:-1] + 0.25 * (power[:-2] + power[2:])
    power[:, 1:-1] = 0.8 * power[:, 1:-1] + 0.1 * (power[:, :-2] + power[:, 2:])
    return power
