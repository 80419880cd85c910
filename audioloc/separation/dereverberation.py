"""Removes late reverberation by weighted multichannel linear prediction (WPE; Nakatani et al., 2010)."""

import numpy as np

from audioloc.separation.mixture import TINY, mean_power
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.threads import map_threads

# In frames, the most useful first. Lag 1 is speech and early reflections, which are to stay.
# Neighbouring frames overlap so much that further back every second one says nearly all.
LAGS = (2, 3, 4, 6, 8, 5, 10, 12)
# From which bin on a predictor has how many inputs. More would overfit; and higher up there is less to remove.
INPUTS = {0: 42, 192: 21, 384: 14}
FRAMES_PER_INPUT = 4  # with fewer to learn from, a predictor takes away speech
RIDGE = 1e-3
MEMORY_FRAMES = 1000
SPARSITY = np.float32(0.8)  # a cell's weight is its power to the minus this
BINS = 16  # at a time, so that they stay in the processor's cache


class Dereverberator:
    """Predicts each bin from its past on all microphones, and subtracts that. It learns from each run first."""

    def __init__(self, mics: int) -> None:
        self._mics = mics
        self._predictors: dict[int, _Predictor] = {}

    def process(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        dry = np.empty_like(spectra, order="C")

        def run(first: int) -> None:
            x = spectra[:, first : first + BINS].swapaxes(0, 1)
            if first not in self._predictors:
                inputs = min(INPUTS[max(edge for edge in INPUTS if edge <= first)], len(spectra) // FRAMES_PER_INPUT)
                self._predictors[first] = _Predictor(len(x), self._mics, LAGS[: max(inputs // self._mics, 2)])
            dry[:, first : first + BINS] = self._predictors[first].process(x).swapaxes(0, 1)

        map_threads(run, range(0, spectra.shape[1], BINS))
        return dry


class _Predictor:
    """The filters of a few bins."""

    def __init__(self, bins: int, mics: int, lags: tuple[int, ...]) -> None:
        self._lags, inputs = np.array([*lags, 0]), len(lags) * mics
        self._past = np.zeros((bins, max(lags), mics), np.complex64)
        self._sums = np.zeros((bins, inputs, inputs + mics), np.complex64)
        self._filters: Complexes | None = None

    def process(self, spectra: Complexes) -> Complexes:
        """Take (bins, frames, mics) and return the same shape."""
        (bins, frames, mics), reach = spectra.shape, self._past.shape[1]
        x = np.concatenate([self._past, spectra], axis=1)
        self._past = x[:, frames:].copy()
        stacked = x.take(np.arange(reach, reach + frames)[:, None] - self._lags, axis=1).reshape(bins, frames, -1)
        floor = 0.005 * mean_power(x).mean(axis=1, keepdims=True) + TINY
        earlier = self._sums * np.float32(np.exp(-frames / MEMORY_FRAMES))
        # The weights come from the last run's filters. The first run needs a rough pass of its own for them.
        rough = max(frames // (FRAMES_PER_INPUT * self._sums.shape[1]), 1)
        for stride in (rough, 1) if self._filters is None else (1,):
            weights = (floor / (_blur(mean_power(self._residual(stacked))) + floor)) ** SPARSITY / floor
            self._sums = earlier + _gram(stacked[:, ::stride], stride * weights[:, ::stride])[:, :-mics]
            gram = self._sums[..., :-mics].copy()
            diagonal = np.einsum("fii->fi", gram)
            diagonal += 3e-6 * diagonal.mean(axis=1, keepdims=True) + RIDGE
            self._filters = np.linalg.solve(gram, self._sums[..., -mics:])
        return self._residual(stacked)

    def _residual(self, stacked: Complexes) -> Complexes:
        past, present = np.split(stacked, [self._sums.shape[1]], axis=2)
        return present if self._filters is None else present - past @ self._filters


def _gram(rows: Complexes, weights: Floats) -> Complexes:
    """Return the weighted sum of conj(row) row^T, for (bins, rows, size).

    It goes by way of real numbers, for which numpy sees the symmetry and does half of the work.
    """
    real = rows.view(np.float32) * np.sqrt(weights)[..., None]
    products = (real.mT @ real).view(np.complex64)
    return products[:, ::2] - 1j * products[:, 1::2]


def _blur(power: Floats) -> Floats:
    """Smooth (bins, frames) in place. One cell is a poor estimate of its variance, and the filters would overfit."""
    power[1:-1] = 0.5 * power[1:-1] + 0.25 * (power[:-2] + power[2:])
    power[:, 1:-1] = 0.8 * power[:, 1:-1] + 0.1 * (power[:, :-2] + power[:, 2:])
    return power
