"""Removes late reverberation frame by frame: weighted linear prediction (WPE) by recursive least squares.

The weighted covariance of a cell's past and present is kept as factors L D L', which each frame updates by rotations
(Gentleman, 1973). Unlike the usual recursion on the inverse, that is stable in single precision. Bins lie in tiles, as
in `hermitian`. L's columns are (tiles, inputs, 2, inputs + mics, LANES), and D is (tiles, inputs, LANES),
without the ridge.
"""

import math

import numpy as np

from audioloc.separation.hermitian import LANES, split
from audioloc.separation.mixture import TINY, blurred, mean_power
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import kernel

# The most useful first. Anything more recent is speech and early reflections, which are to stay.
LAGS_S = np.array([0.064, 0.096, 0.128, 0.192, 0.256, 0.16, 0.32, 0.384])
MOST_INPUTS = 32  # to a predictor; more would overfit
RIDGE = 2.0  # frames that speak for no echo at the first lag; it grows with the square of the lag, as echoes fade
START_RIDGE, START_S = 20.0, 0.5  # times that more at first, fading: a first vowel would seem all echo
MEMORY_S = 32.0
SPARSITY = 0.8  # a cell's weight is its power to the minus this
FLOOR = 0.003  # of a bin's mean power: fainter cells weigh no more


class OnlineDereverberator:
    """Predicts each bin from its past on all microphones, and learns from every frame.

    behind: the greatest age, in frames, that `revised` is asked for.
    """

    def __init__(self, mics: int, hop_s: float, behind: int = 0) -> None:
        lags = np.sort(np.round(LAGS_S[: max(MOST_INPUTS // mics, 2)] / hop_s).astype(int))
        self._lags, self._behind = np.append(lags, 0), behind
        self._ridge = np.repeat(RIDGE * (lags / lags[0]) ** 2, mics).astype(np.float32)
        self._kept = 1 - hop_s / MEMORY_S
        self._start, self._fade, self._frames = START_RIDGE, math.exp(-hop_s / START_S), 0

    def process(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        return np.stack([self._step(frame) for frame in spectra])

    def revised(self, age: int) -> Complexes:
        """Return the frame of that age, (bins, mics), by all that has been learnt since."""
        return self._joined(_residual(self._lower, self._past, self._taps(age)))

    def _step(self, frame: Complexes) -> Complexes:
        self._bins, mics = frame.shape
        tiles, inputs = -(-self._bins // LANES), len(self._ridge)
        if not self._frames:
            self._past = np.zeros((tiles, self._lags.max() + self._behind + 1, 2, mics, LANES), np.float32)
            self._lower = np.zeros((tiles, inputs, 2, inputs + mics, LANES), np.float32)
            self._diagonal = np.zeros((tiles, inputs, LANES), np.float32)
            self._mean = np.zeros(tiles * LANES)
        self._frames += 1
        frame = frame.take(np.arange(tiles * LANES), axis=0, mode="clip")
        taps, power = self._taps(0), mean_power(frame)
        self._past[:, taps[-1]] = split(frame[None])[:, 0]
        self._mean += (power - self._mean) * max(1 / self._frames, 1 - self._kept)
        floor = FLOOR * self._mean + TINY
        # One cell is a poor estimate of its variance, and the filters would overfit.
        weights = (floor / (blurred(power, 1 / 3) + floor)) ** SPARSITY / floor
        scales = np.sqrt(weights).astype(np.float32).reshape(tiles, LANES)
        self._start *= self._fade
        ridge = (1 + self._start) * self._ridge
        return self._joined(_learn(self._lower, self._diagonal, self._past, taps, scales, self._kept, ridge))

    def _taps(self, age: int) -> Ints:
        """Return where a frame's past, and then the frame itself, lie in the ring."""
        return (self._frames - age - self._lags) % self._past.shape[1]

    def _joined(self, parts: Floats) -> Complexes:
        return parts.transpose(0, 3, 2, 1).copy().view(np.complex64).reshape(-1, parts.shape[2])[: self._bins]


@kernel
def _stack(past: Floats, taps: Ints, z: Floats) -> None:
    mics = past.shape[2]
    for k in range(len(taps)):
        for part in range(2):
            for m in range(mics):
                for f in range(LANES):
                    z[part, k * mics + m, f] = past[taps[k], part, m, f]


@kernel
def _eliminate(column: Floats, i: int, re: Floats, im: Floats, z: Floats) -> None:
    """Take from z[i] what the input re + i im predicts of it."""
    for f in range(LANES):
        z[0, i, f] -= re[f] * column[0, i, f] - im[f] * column[1, i, f]
    for f in range(LANES):
        z[1, i, f] -= re[f] * column[1, i, f] + im[f] * column[0, i, f]


@kernel
def _residual(lower: Floats, past: Floats, taps: Ints) -> Floats:
    """Return what its past does not predict of a frame, (tiles, 2, mics, LANES), by forward substitution."""
    (tiles, inputs), mics = lower.shape[:2], past.shape[3]
    out, z = np.empty((tiles, 2, mics, LANES), np.float32), np.empty((2, inputs + mics, LANES), np.float32)
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for tile in range(tiles):
        _stack(past[tile], taps, z)
        for j in range(inputs):
            for f in range(LANES):
                re[f], im[f] = z[0, j, f], z[1, j, f]
            for i in range(j + 1, inputs + mics):
                _eliminate(lower[tile, j], i, re, im, z)
        for m in range(mics):
            for f in range(LANES):
                out[tile, 0, m, f], out[tile, 1, m, f] = z[0, inputs + m, f], z[1, inputs + m, f]
    return out


@kernel
def _learn(
    lower: Floats, diagonal: Floats, past: Floats, taps: Ints, scales: Floats, kept: float, ridge: Floats
) -> Floats:
    """Add a frame, times `scales`, to the factors, and return its residual by the predictor that results.

    That is the old predictor's residual times the weight that the rotations leave over.
    """
    (tiles, inputs), mics = lower.shape[:2], past.shape[3]
    out, z = np.empty((tiles, 2, mics, LANES), np.float32), np.empty((2, inputs + mics, LANES), np.float32)
    re, im, left = np.empty(LANES, np.float32), np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    step_re, step_im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for tile in range(tiles):
        _stack(past[tile], taps, z)
        for i in range(inputs + mics):
            for f in range(LANES):
                z[0, i, f] *= scales[tile, f]
                z[1, i, f] *= scales[tile, f]
        for f in range(LANES):
            left[f] = 1
        for j in range(inputs):
            column = lower[tile, j]
            for f in range(LANES):
                re[f], im[f] = z[0, j, f], z[1, j, f]
            for f in range(LANES):
                old = ridge[j] + np.float32(kept) * diagonal[tile, j, f]
                added = left[f] * (re[f] * re[f] + im[f] * im[f])
                new = old + added
                step_re[f], step_im[f] = left[f] * re[f] / new, -left[f] * im[f] / new
                left[f] *= old / new
                diagonal[tile, j, f] = np.float32(kept) * diagonal[tile, j, f] + added
            for i in range(j + 1, inputs + mics):
                _eliminate(column, i, re, im, z)
                for f in range(LANES):
                    column[0, i, f] += step_re[f] * z[0, i, f] - step_im[f] * z[1, i, f]
                for f in range(LANES):
                    column[1, i, f] += step_re[f] * z[1, i, f] + step_im[f] * z[0, i, f]
        for m in range(mics):
            for f in range(LANES):
                share = left[f] / scales[tile, f]
                out[tile, 0, m, f], out[tile, 1, m, f] = share * z[0, inputs + m, f], share * z[1, inputs + m, f]
    return out
