"""Removes late reverberation frame by frame: weighted linear prediction (WPE) by recursive least squares.

The weighted covariance of a cell's past and present is kept as factors L D L', which each frame updates by rotations
(Gentleman, 1973). Unlike the usual recursion on the inverse, that is stable in single precision. Spectra are
tiles, as `lanes.split` gives them. L's columns are (tiles, inputs, inputs + mics, 2, LANES), and D is
(tiles, inputs, LANES), without the ridge.
"""

import math

import numpy as np

from audioloc.separation.mixture import blurred, power_of
from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import LANES, TINY, Lanes, abs2, complex_lanes, conj, lanes, new_complex_lanes, tiles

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

    def process(self, x: Floats) -> None:
        """Dereverberate some frames in place."""
        for t in range(x.shape[1]):
            x[:, t : t + 1] = self._step(x[:, t : t + 1].copy())

    def revised(self, age: int) -> Floats:
        """Return the frame of that age, by all that has been learnt since."""
        _residual(self._lower, self._past, self._taps(age), out := np.empty_like(self._past[:, :1]))
        return out

    def _step(self, frame: Floats) -> Floats:
        count, mics, inputs = len(frame), frame.shape[2], len(self._ridge)
        if not self._frames:
            self._past = np.zeros((count, self._lags.max() + self._behind + 1, mics, 2, LANES), np.float32)
            self._lower = np.zeros((count, inputs, inputs + mics, 2, LANES), np.float32)
            self._diagonal = np.zeros((count, inputs, LANES), np.float32)
            self._mean = np.zeros(count * LANES)
        self._frames += 1
        taps, power = self._taps(0), power_of(frame)[0]
        self._past[:, taps[-1]] = frame[:, 0]
        self._mean += (power - self._mean) * max(1 / self._frames, 1 - self._kept)
        floor = FLOOR * self._mean + TINY
        # One cell is a poor estimate of its variance, and the filters would overfit.
        weights = (floor / (blurred(power, 1 / 3) + floor)) ** SPARSITY / floor
        self._start *= self._fade
        scales, ridge = np.sqrt(weights).astype(np.float32), (1 + self._start) * self._ridge
        _learn(self._lower, self._diagonal, self._past, taps, scales, self._kept, ridge, frame)
        return frame

    def _taps(self, age: int) -> Ints:
        """Return where a frame's past, and then the frame itself, lie in the ring."""
        return (self._frames - age - self._lags) % self._past.shape[1]


@part
def _stack(past: Lanes, taps: Ints, z: Lanes) -> None:
    mics = past.shape[1]
    for k in range(len(taps)):
        for mic in range(mics):
            z[k * mics + mic] = past[taps[k], mic]


@lean
def _residual(lower: Floats, past: Floats, taps: Ints, out: Floats) -> None:
    """Fill in what its past does not predict of a frame, by forward substitution."""
    inputs, size = lower.shape[1:3]
    z = new_complex_lanes((size,))
    for tile in range(len(lower)):
        _stack(complex_lanes(past)[tile], taps, z)
        for j in range(inputs):
            column, known = complex_lanes(lower)[tile, j], z[j]
            for i in range(j + 1, size):
                z[i] -= known * column[i]
        for i in range(inputs, size):
            complex_lanes(out)[tile, 0, i - inputs] = z[i]


@lean
def _learn(
    lower: Floats, diagonal: Floats, past: Floats, taps: Ints, scales: Floats, kept: float, ridge: Floats, out: Floats
) -> None:
    """Add a frame, times `scales`, to the factors, and fill in its residual by the predictor that results.

    That is the old predictor's residual times the weight that the rotations leave over.
    """
    inputs, size = lower.shape[1:3]
    z = new_complex_lanes((size,))
    for tile in range(len(lower)):
        _stack(complex_lanes(past)[tile], taps, z)
        d, scale, left = lanes(diagonal)[tile], tiles(scales)[tile], 1
        for i in range(size):
            z[i] *= scale
        for j in range(inputs):
            column, known = complex_lanes(lower)[tile, j], z[j]
            old, added = kept * d[j] + ridge[j], left * abs2(known)
            step = conj(known) * (left / (old + added))
            left *= old / (old + added)
            d[j] = kept * d[j] + added
            for i in range(j + 1, size):
                z[i] -= known * column[i]
                column[i] += step * z[i]
        for i in range(inputs, size):
            complex_lanes(out)[tile, 0, i - inputs] = z[i] * (left / scale)
