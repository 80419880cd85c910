"""Multichannel linear prediction by weighted least squares, on a run of frames at once."""

from collections.abc import Sequence

import numpy as np

from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import factorise, substitute
from audioloc.support.kernels import lean
from audioloc.support.lanes import LANES, complex_lanes, conj, lanes, new_complex_lanes, pair, tiles
from audioloc.support.tiled import Spectra

RIDGE = 1e-3  # added to the diagonal of the normal equations
LOADING = 3e-6  # and this share of its mean, for single precision
CHUNK = 24  # frames at a time, so that they stay in the processor's cache


class LeastSquaresPredictor:
    """Predicts each microphone in each bin from all microphones, `lags` frames earlier.

    `wet` is always a run together with the max(lags) frames before it.
    """

    def __init__(self, bins: int, mics: int, lags: Sequence[int]) -> None:
        self.inputs = len(lags) * mics
        self._taps = np.array([(max(lags) - lag, mic) for lag in (*lags, 0) for mic in range(mics)])
        """The frame in `wet` and the microphone of each input, and then of each output, for a run's first frame."""
        count, size = bins // LANES, self.inputs + mics
        self._earlier = np.zeros((count, size, size, LANES), np.float32)
        self._sums = self._earlier
        """The weighted correlations of the taps, in the earlier runs and this one."""
        self._filters = np.zeros((count, mics, self.inputs, 2, LANES), np.float32)

    @property
    def is_fitted(self) -> bool:
        return bool(self._filters.any())

    def next_run(self, forgetting: float) -> None:
        """Keep the correlations of the last fit, times `forgetting`, as the start of all fits to the next run."""
        self._earlier = self._sums * np.float32(forgetting)

    def fit(self, wet: Spectra, weights: Floats, stride: int) -> None:
        """Solve for the filters, from every `stride`th frame of the run. weights: (frames, bins)."""
        self._sums = self._earlier.copy()
        _correlate(wet.tiles, self._taps, weights, stride, self._sums)
        _solve(self._sums, np.empty((self.inputs, self.inputs, LANES), np.float32), self._filters)

    def residual(self, wet: Spectra, out: Spectra) -> None:
        """Fill in what the filters do not predict of the run."""
        _subtract(wet.tiles, self._taps, self._filters, out.tiles)


@lean
def _correlate(wet: Floats, taps: Ints, weights: Floats, stride: int, out: Floats) -> None:
    """Add the weighted z z' to `out`, where z holds a frame's taps. The block of outputs with outputs is not needed."""
    weight, weighted = tiles(weights), new_complex_lanes((CHUNK,))
    inputs = len(taps) - wet.shape[2]
    for tile in range(len(wet)):
        x, sums = complex_lanes(wet)[tile], lanes(out)[tile]
        for first in range(0, len(weights), CHUNK * stride):
            count = len(range(first, min(first + CHUNK * stride, len(weights)), stride))
            for i in range(len(taps)):
                for t in range(count):
                    frame = first + t * stride
                    weighted[t] = weight[frame, tile] * x[frame + taps[i, 0], taps[i, 1]]
                for j in range(min(i + 1, inputs)):
                    other = x[first + taps[j, 0] :: stride, taps[j, 1]]
                    entry = 0
                    for t in range(count):
                        entry += weighted[t] * conj(other[t])
                    sums[j, i] += entry.imag * (i > j)
                    sums[i, j] += entry.real


@lean
def _solve(sums: Floats, work: Floats, filters: Floats) -> None:
    """Solve the normal equations by Cholesky, and fill in the filters, (tiles, mics, inputs, 2, LANES)."""
    factor, inputs = lanes(work), len(work)
    for tile in range(len(sums)):
        correlations = lanes(sums)[tile]
        diagonal = 0
        for i in range(inputs):
            diagonal += correlations[i, i]
            for j in range(inputs):
                factor[i, j] = correlations[i, j]
        for i in range(inputs):
            factor[i, i] += diagonal * (LOADING / inputs) + RIDGE
        factorise(factor)
        for mic in range(filters.shape[1]):
            solution = complex_lanes(filters)[tile, mic]
            for j in range(inputs):
                solution[j] = conj(pair(correlations[inputs + mic, j], correlations[j, inputs + mic]))
            substitute(factor, solution)


@lean
def _subtract(wet: Floats, taps: Ints, filters: Floats, out: Floats) -> None:
    mics, inputs = filters.shape[1:3]
    for tile in range(len(wet)):
        x, dry = complex_lanes(wet)[tile], complex_lanes(out)[tile]
        for first in range(0, len(dry), CHUNK):
            count = min(CHUNK, len(dry) - first)
            for mic in range(mics):
                residual = dry[first:, mic]
                rest = x[first + taps[-1, 0] :, mic]  # the first input is taken from the wet sound itself
                for j in range(inputs):
                    coefficient = conj(complex_lanes(filters)[tile, mic, j])
                    past = x[first + taps[j, 0] :, taps[j, 1]]
                    for t in range(count):
                        residual[t] = rest[t] - coefficient * past[t]
                    rest = residual
