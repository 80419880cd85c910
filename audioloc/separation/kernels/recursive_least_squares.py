"""Multichannel linear prediction by recursive least squares (RLS), with square-root-free Givens rotations.

The weighted covariance of a cell's past and present is kept as factors L D L', which each frame updates (Gentleman,
1973). Unlike the usual recursion on the inverse, that is stable in single precision.
"""

import numpy as np

from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import LANES, Lanes, abs2, complex_lanes, conj, lanes, new_complex_lanes, tiles
from audioloc.support.tiled import Spectra


class RecursivePredictor:
    """Predicts each microphone in each bin from all microphones in some earlier frames.

    `taps` always says which frames of `history` are the inputs, and last which one is to be predicted.
    """

    def __init__(self, bins: int, mics: int, inputs: int) -> None:
        self._lower = np.zeros((bins // LANES, inputs, inputs + mics, 2, LANES), np.float32)
        """The columns of L."""
        self._diagonal = np.zeros((bins // LANES, inputs, LANES), np.float32)
        """D, without the ridge."""

    def update(self, history: Spectra, taps: Ints, weights: Floats, forgetting: float, ridge: Floats) -> Spectra:
        """Learn from one frame, and return its a posteriori residual. weights: (bins,). ridge: (inputs,)."""
        scales = np.sqrt(weights).astype(np.float32)
        out = np.empty_like(history.tiles[:, :1])
        _update(self._lower, self._diagonal, history.tiles, taps, scales, forgetting, ridge, out)
        return Spectra(out)

    def residual(self, history: Spectra, taps: Ints) -> Spectra:
        """Return what the predictor, as it now is, does not predict of one frame."""
        out = np.empty_like(history.tiles[:, :1])
        _residual(self._lower, history.tiles, taps, out)
        return Spectra(out)


@part
def _stack(history: Lanes, taps: Ints, z: Lanes) -> None:
    """Fill z with all microphones of each tap in turn."""
    mics = history.shape[1]
    for k in range(len(taps)):
        for mic in range(mics):
            z[k * mics + mic] = history[taps[k], mic]


@lean
def _residual(lower: Floats, history: Floats, taps: Ints, out: Floats) -> None:
    """Forward substitution with L leaves the residual in the last entries of z."""
    inputs, size = lower.shape[1:3]
    z = new_complex_lanes((size,))
    for tile in range(len(lower)):
        _stack(complex_lanes(history)[tile], taps, z)
        for j in range(inputs):
            column, pivot = complex_lanes(lower)[tile, j], z[j]
            for i in range(j + 1, size):
                z[i] -= pivot * column[i]
        for i in range(inputs, size):
            complex_lanes(out)[tile, 0, i - inputs] = z[i]


@lean
def _update(
    lower: Floats,
    diagonal: Floats,
    history: Floats,
    taps: Ints,
    scales: Floats,
    forgetting: float,
    ridge: Floats,
    out: Floats,
) -> None:
    """Rotate a frame into the factors. The conversion factor turns its a priori residual into the a posteriori one."""
    inputs, size = lower.shape[1:3]
    z = new_complex_lanes((size,))
    for tile in range(len(lower)):
        _stack(complex_lanes(history)[tile], taps, z)
        d, scale = lanes(diagonal)[tile], tiles(scales)[tile]
        conversion = 1
        for i in range(size):
            z[i] *= scale
        for j in range(inputs):
            column, pivot = complex_lanes(lower)[tile, j], z[j]
            old = forgetting * d[j] + ridge[j]
            added = conversion * abs2(pivot)
            step = conj(pivot) * (conversion / (old + added))
            conversion *= old / (old + added)
            d[j] = forgetting * d[j] + added
            for i in range(j + 1, size):
                z[i] -= pivot * column[i]
                column[i] += step * z[i]
        for i in range(inputs, size):
            complex_lanes(out)[tile, 0, i - inputs] = z[i] * (conversion / scale)
