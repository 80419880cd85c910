"""What the two default separators share: cells as a mixture of talkers and one class of background.

Each class is a zero-mean complex Gaussian with a spatial covariance per bin and a free variance per cell.
The background, which is noise and late reverberation, is always the last class.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field, hears_evenly, response
from audioloc.separation import spatial
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.hermitian import pack
from audioloc.support.kernels import lean
from audioloc.support.lanes import LANES, TINY, abs2, complex_lanes, split, sqrt, tiles

BACKGROUND = 0  # its number among the talkers'
MISMATCH = 0.03  # white noise beside the diffuse field, for the array's own errors
IDLE = 0.6  # the odds of a talker whom the tracker does not hear: it misses quiet speech
NOISE_PEAK, NOISE_MEAN = 60, 20  # as multiples of its floor, which is a low quantile
LEVELLED_BINS = slice(8, 192)  # above hum and rumble


class Priors:
    """The covariances that geometry alone predicts. reflected: a talker's diffuse share."""

    def __init__(self, array: Array, frequencies: Floats, reflected: float) -> None:
        self._array, self._frequencies, self._reflected = array, frequencies, np.float32(reflected)
        self.background = pack(diffuse_field(array, frequencies)[None] + MISMATCH * np.eye(len(array)))
        """(tiles, 1, mics, mics, LANES)."""

    def talkers(self, directions: Floats) -> Floats:
        """Return (tiles, directions, mics, mics, LANES)."""
        a = split(response(self._array, directions, self._frequencies, single=True).swapaxes(0, 1))
        out = np.repeat(self._reflected * self.background, len(directions), axis=1)
        ones = np.ones((1, len(directions), len(a) * LANES), np.float32)
        spatial.scatter(a, ones, np.arange(len(directions))[None], out)
        return out


class Leveller:
    """Brings the microphones to the first one's level: in the low bins, 1 dB of gain error hides a direction."""

    def __init__(self, array: Array) -> None:
        self._is_needed = hears_evenly(array)
        self._levels = np.full(len(array), 500.0)  # as if that many cells had been even

    def __call__(self, spectra: Floats) -> tuple[Floats, Floats]:
        """Return tiles with each cell at unit power, so that level cannot matter, and that power, (frames, bins)."""
        if self._is_needed:
            some = np.square(spectra[: LEVELLED_BINS.stop // LANES, ::3])  # frames that do not overlap
            each = (
                (some[..., 0, :] + some[..., 1, :]).transpose(2, 1, 0, 3).reshape(len(self._levels), some.shape[1], -1)
            )
            each = each[..., LEVELLED_BINS]
            self._levels += np.einsum("mtf,tf->m", each, 1 / (each.mean(axis=0) + TINY))
        gains = np.sqrt(self._levels[0] / self._levels).clip(0.25, 4).astype(np.float32)
        x, power = np.empty_like(spectra), power_of(spectra, gains)
        _scale(spectra, gains, power, x)
        return x, power


def power_of(spectra: Floats, gains: Floats | None = None) -> Floats:
    """Return the mean power of the microphones, (frames, bins), for tiles. gains: of each microphone."""
    power = np.empty((spectra.shape[1], len(spectra) * LANES), np.float32)
    _power(spectra, np.ones(spectra.shape[2], np.float32) if gains is None else gains, power)
    return power


@lean
def _power(spectra: Floats, gains: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for t in range(len(out)):
            whole = 0
            for mic in range(len(gains)):
                whole += abs2(complex_lanes(spectra)[tile, t, mic] * gains[mic])
            tiles(out)[t, tile] = whole * (1 / len(gains)) + TINY


@lean
def _scale(spectra: Floats, gains: Floats, power: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for t in range(len(power)):
            scale = 1 / sqrt(tiles(power)[t, tile])
            for mic in range(len(gains)):
                complex_lanes(out)[tile, t, mic] = complex_lanes(spectra)[tile, t, mic] * (scale * gains[mic])


def typical(scatter: Floats) -> Floats:
    """Return the mean covariance of all the nodes' cells, (tiles, 1, mics, mics, LANES), to steady each node's own.

    Theory alone would not do. Where the sound is cleaner than theory allows for, the class with the most cells would
    shed that error first, fit every cell best, and take the others' voices.
    """
    total = scatter.sum(axis=1, keepdims=True)
    return total / (np.einsum("tniif->tnf", total)[:, :, None, None] / total.shape[2] + 1)


def background_odds(power: Floats, floor: Floats, late: Floats) -> Floats:
    """Return the background's prior in each cell. floor, late: the power of the noise, and that of the recent past.

    A cell far above both is not background. Else that class, which has the most cells, would learn the talkers too.
    """
    return 1 / (1 + np.minimum(power / (NOISE_PEAK * floor + late + TINY), 1e4) ** 2)


def across_bins(values: Floats, reach: int) -> Floats:
    """Return the mean of each bin, along the last axis, and those within `reach` of it."""
    bins = values.shape[-1]
    sums = np.zeros((*values.shape[:-1], bins + 1))
    np.cumsum(values, axis=-1, dtype=float, out=sums[..., 1:])
    low, high = np.maximum(np.arange(-reach, bins - reach), 0), np.minimum(np.arange(reach + 1, bins + reach + 1), bins)
    return ((sums[..., high] - sums[..., low]) / (high - low)).astype(np.float32, order="C")


def blurred(values: Floats, share: float, axis: int = -1) -> Floats:
    """Return each value with that share of either neighbour along an axis."""
    out = values.copy()
    inner, given = out.swapaxes(axis, -1)[..., 1:-1], values.swapaxes(axis, -1)
    inner *= 1 - 2 * share
    inner += share * (given[..., :-2] + given[..., 2:])
    return out


def relative(variances: Floats, power: Floats, noise: Floats) -> Floats:
    """Return the variances for cells of unit power, with noise added to the background's: it goes on under speech."""
    variances = variances / power
    variances[-1] += noise / power
    return variances


def voices(x: Floats, covariances: Floats, nodes: Ints, variances: Floats, power: Floats, floor: Floats) -> Complexes:
    """Return the talkers by the multichannel Wiener filter, (frames, bins, talkers). variances: in units of `power`."""
    variances = relative(blurred(variances, 0.1), power, NOISE_MEAN * floor)
    return spatial.wiener(x, covariances, nodes, variances.clip(1e-6, 1e6), power)[:-1].transpose(1, 2, 0)
