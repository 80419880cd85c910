"""Removes late reverberation by weighted multichannel linear prediction (WPE; Nakatani et al., 2010).

Spectra are (tiles, frames, mics, 2, LANES), as `lanes.split` gives them.
"""

import numpy as np

from audioloc.separation.mixture import blurred, power_of
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import factorise, substitute
from audioloc.support.kernels import lean
from audioloc.support.lanes import LANES, TINY, complex_lanes, conj, lanes, new_complex_lanes, pair, tiles
from audioloc.support.threads import map_threads

# In frames, the most useful first. Lag 1 is speech and early reflections, which are to stay.
# Neighbouring frames overlap so much that further back every second one says nearly all.
LAGS = (2, 3, 4, 6, 8, 5, 10, 12)
# From which bin on a predictor has how many inputs. More would overfit; and higher up there is less to remove.
INPUTS = {0: 42, 192: 21, 384: 14}
FRAMES_PER_INPUT = 4  # with fewer to learn from, a predictor takes away speech
RIDGE, LOAD = 1e-3, 3e-6  # added to the diagonal: as it is, and as a share of its mean, for single precision
MEMORY_FRAMES = 1000
SPARSITY = np.float32(0.8)  # a cell's weight is its power to the minus this
FLOOR = 0.005  # of a bin's mean power: fainter cells weigh no more
TILES, FRAMES = 64 // LANES, 24  # at a time, so that they stay in the processor's cache


class Dereverberator:
    """Predicts each bin from its past on all microphones, and subtracts that. It learns from each run first."""

    def __init__(self, mics: int) -> None:
        self._mics = mics
        self._predictors: dict[int, _Predictor] = {}

    def process(self, x: Floats) -> None:
        """Dereverberate a run in place."""

        def run(first: int) -> None:
            some = x[first : first + TILES]
            if first not in self._predictors:
                inputs = min(
                    INPUTS[max(edge for edge in INPUTS if edge <= first * LANES)], x.shape[1] // FRAMES_PER_INPUT
                )
                self._predictors[first] = _Predictor(len(some), self._mics, LAGS[: max(inputs // self._mics, 2)])
            self._predictors[first].process(some)

        map_threads(run, range(0, len(x), TILES))


class _Predictor:
    """The filters of a few tiles."""

    def __init__(self, count: int, mics: int, lags: tuple[int, ...]) -> None:
        self._past = np.zeros((count, max(lags), mics, 2, LANES), np.float32)
        self._taps = np.array([(max(lags) - lag, mic) for lag in (*lags, 0) for mic in range(mics)])
        """The frame and the microphone of each input, and then of each output, for the first frame of a run."""
        size = len(self._taps)
        self._sums = np.zeros((count, size, size, LANES), np.float32)
        self._filters = np.zeros((count, mics, size - mics, 2, LANES), np.float32)

    def process(self, x: Floats) -> None:
        frames, inputs = x.shape[1], self._filters.shape[2]
        wet = np.concatenate([self._past, x], axis=1)
        self._past = wet[:, frames:].copy()
        floor = FLOOR * power_of(wet).mean(axis=0)
        earlier, work = self._sums * np.float32(np.exp(-frames / MEMORY_FRAMES)), self._sums[0, :inputs, :inputs].copy()
        # The weights come from the last run's filters. The first run needs a rough pass of its own for them.
        for stride in (1,) if self._filters.any() else (max(frames // (FRAMES_PER_INPUT * inputs), 1), 1):
            if self._filters.any():
                _subtract(wet, self._taps, self._filters, x)
            # One cell is a poor estimate of its variance, and the filters would overfit.
            variances = blurred(blurred(power_of(x), 0.25), 0.1, axis=0)
            weights = stride * (floor / (variances + floor)) ** SPARSITY / (floor + TINY)
            self._sums = earlier.copy()
            _add_products(wet, self._taps, weights, stride, self._sums)
            _solve(self._sums, work, self._filters)
        _subtract(wet, self._taps, self._filters, x)


@lean
def _add_products(wet: Floats, taps: Ints, weights: Floats, stride: int, out: Floats) -> None:
    """Add the weighted z z' of every `stride`th frame to `out`, packed. z holds a frame's taps."""
    weight, row = tiles(weights), new_complex_lanes((FRAMES,))
    for tile in range(len(wet)):
        x, sums = complex_lanes(wet)[tile], lanes(out)[tile]
        for first in range(0, len(weights), FRAMES * stride):
            count = len(range(first, min(first + FRAMES * stride, len(weights)), stride))
            for i in range(len(taps)):
                for t in range(count):
                    row[t] = weight[first + t * stride, tile] * x[first + t * stride + taps[i, 0], taps[i, 1]]
                for j in range(min(i + 1, len(taps) - x.shape[1])):
                    entry, other = 0, x[first + taps[j, 0] :: stride, taps[j, 1]]
                    for t in range(count):
                        entry += row[t] * conj(other[t])
                    sums[j, i] += entry.imag * (i > j)
                    sums[i, j] += entry.real


@lean
def _solve(sums: Floats, work: Floats, filters: Floats) -> None:
    """Fill in the filters, (tiles, mics, inputs, 2, LANES), by the normal equations."""
    factor, inputs = lanes(work), len(work)
    for tile in range(len(sums)):
        products, diagonal = lanes(sums)[tile], 0
        for i in range(inputs):
            diagonal += products[i, i]
            for j in range(inputs):
                factor[i, j] = products[i, j]
        for i in range(inputs):
            factor[i, i] += diagonal * (LOAD / inputs) + RIDGE
        factorise(factor)
        for mic in range(filters.shape[1]):
            own = complex_lanes(filters)[tile, mic]
            for j in range(inputs):
                own[j] = conj(pair(products[inputs + mic, j], products[j, inputs + mic]))
            substitute(factor, own)


@lean
def _subtract(wet: Floats, taps: Ints, filters: Floats, out: Floats) -> None:
    """Fill in what the filters do not predict."""
    mics, inputs = filters.shape[1:3]
    for tile in range(len(wet)):
        x, dry = complex_lanes(wet)[tile], complex_lanes(out)[tile]
        for first in range(0, len(dry), FRAMES):
            count = min(FRAMES, len(dry) - first)
            for mic in range(mics):
                own, rest = dry[first:, mic], x[first + taps[-1, 0] :, mic]
                for j in range(inputs):
                    gain, past = conj(complex_lanes(filters)[tile, mic, j]), x[first + taps[j, 0] :, taps[j, 1]]
                    for t in range(count):
                        own[t] = rest[t] - gain * past[t]
                    rest = own
