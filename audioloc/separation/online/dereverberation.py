"""Removes late reverberation frame by frame: weighted prediction error (WPE) by recursive least squares."""

import math

import numpy as np

from audioloc.separation.kernels.power import mean_power
from audioloc.separation.kernels.recursive_least_squares import RecursivePredictor
from audioloc.separation.model.constants import WPE_FLOOR, WPE_INPUTS, WPE_MEMORY_S, WPE_SMOOTHING
from audioloc.separation.model.wpe import prediction_lags, prediction_weights
from audioloc.support.aliases import Ints
from audioloc.support.filters import three_tap
from audioloc.support.lanes import TINY
from audioloc.support.tiled import Spectra

RIDGE = 2.0  # pseudo-frames without echo, at the first lag; it grows with the square of the lag, as echoes fade
START_RIDGE, START_S = 20.0, 0.5  # times that is added at first, and decays: a first vowel would seem all echo


class OnlineDereverberator:
    """Predicts each bin from its past on all microphones, and learns from every frame.

    behind: the greatest age, in frames, that `revised` is asked for.
    """

    def __init__(self, mics: int, hop_s: float, behind: int = 0) -> None:
        lags = np.sort(prediction_lags(WPE_INPUTS.online, mics, hop_s))
        self._lags = np.append(lags, 0)
        self._history_frames = int(lags.max()) + behind + 1
        self._forgetting = 1 - hop_s / WPE_MEMORY_S
        self._ridge = np.repeat(RIDGE * (lags / lags[0]) ** 2, mics).astype(np.float32)
        self._extra_ridge, self._extra_decay = START_RIDGE, math.exp(-hop_s / START_S)
        self._frames = 0

    def process(self, spectra: Spectra) -> None:
        """Dereverberate some frames in place."""
        if not self._frames:
            self._history = Spectra.zeros(self._history_frames, spectra.bins, spectra.mics)  # a ring buffer
            self._predictor = RecursivePredictor(spectra.bins, spectra.mics, len(self._ridge))
            self._mean_power = np.zeros(spectra.bins)
        for t in range(len(spectra)):
            spectra[t : t + 1] = self._step(spectra[t : t + 1].copy())

    def revised(self, age: int) -> Spectra:
        """Return the frame of that age, dereverberated with all that has been learnt since."""
        return self._predictor.residual(self._history, self._taps(age))

    def _step(self, frame: Spectra) -> Spectra:
        self._frames += 1
        taps = self._taps(0)
        self._history[taps[-1] : taps[-1] + 1] = frame
        power = mean_power(frame)[0]
        self._mean_power += (power - self._mean_power) * max(1 / self._frames, 1 - self._forgetting)
        # One cell is a poor estimate of its variance, and the predictor would overfit.
        variances = three_tap(power, WPE_SMOOTHING.online)
        weights = prediction_weights(variances, WPE_FLOOR.online * self._mean_power + TINY)
        self._extra_ridge *= self._extra_decay
        ridge = (1 + self._extra_ridge) * self._ridge
        return self._predictor.update(self._history, taps, weights, self._forgetting, ridge)

    def _taps(self, age: int) -> Ints:
        """Return where a frame's past, and then the frame itself, lie in the ring buffer."""
        return (self._frames - age - self._lags) % self._history_frames
