"""What the two default separators share: cells as a mixture of talkers and one class of background.

Each class is a zero-mean complex Gaussian with a spatial covariance per bin and a free variance per cell.
The background, which is noise and late reverberation, is always the last class.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field, hears_evenly, response
from audioloc.separation import spatial
from audioloc.separation.hermitian import pack, split
from audioloc.support.aliases import Complexes, Floats, Ints

BACKGROUND = 0  # its number among the talkers'
MISMATCH = 0.03  # white noise beside the diffuse field, for the array's own errors
IDLE = 0.6  # the odds of a talker whom the tracker does not hear: it misses quiet speech
NOISE_PEAK, NOISE_MEAN = 60, 20  # as multiples of its floor, which is a low quantile
LEVELLED_BINS = 192
TINY = np.float32(1e-30)


class Priors:
    """The covariances that geometry alone predicts. reflected: a talker's diffuse share."""

    def __init__(self, array: Array, frequencies: Floats, reflected: float) -> None:
        self._array, self._frequencies, self._reflected = array, frequencies, np.float32(reflected)
        self.background = pack(diffuse_field(array, frequencies)[None] + MISMATCH * np.eye(len(array)))
        """(tiles, 1, mics, mics, LANES)."""

    def talkers(self, directions: Floats) -> Floats:
        """Return (tiles, directions, mics, mics, LANES)."""
        a = response(self._array, directions, self._frequencies, single=True).swapaxes(0, 1)
        return spatial.outer_products(split(a)) + self._reflected * self.background


class Leveller:
    """Brings the microphones to the first one's level: in the low bins, 1 dB of gain error hides a direction."""

    def __init__(self, array: Array) -> None:
        self._is_needed = hears_evenly(array)
        self._levels = np.full(len(array), 500.0)  # as if that many cells had been even

    def __call__(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        if not self._is_needed:
            return spectra
        some = spectra[::3, 8:LEVELLED_BINS]  # frames that do not overlap, above hum and rumble
        self._levels += np.einsum("tfm,tf->m", some.real**2 + some.imag**2, 1 / mean_power(some))
        gains = np.sqrt(self._levels[0] / self._levels).clip(0.25, 4).astype(np.float32)
        return spectra * np.tile(gains, (spectra.shape[1], 1))  # NumPy is slow to broadcast along so short an axis


def typical(scatter: Floats) -> Floats:
    """Return the mean covariance of all the nodes' cells, (tiles, 1, mics, mics, LANES), to steady each node's own.

    Theory alone would not do. Where the sound is cleaner than theory allows for, the class with the most cells would
    shed that error first, fit every cell best, and take the others' voices.
    """
    total = scatter.sum(axis=1, keepdims=True)
    return total / (np.einsum("tniif->tnf", total)[:, :, None, None] / total.shape[2] + 1)


def mean_power(spectra: Complexes) -> Floats:
    """Return the mean over the microphones, which are the last axis."""
    parts = np.ascontiguousarray(spectra).view(np.float32)
    return np.einsum("...m,...m->...", parts, parts) / np.float32(spectra.shape[-1]) + TINY


def unit_cells(spectra: Complexes, power: Floats) -> Floats:
    """Return (frames, bins, mics) with each cell at unit power, in the kernels' layout. Then level cannot matter."""
    return split(spectra * (1 / np.sqrt(power))[..., None])


def background_odds(power: Floats, floor: Floats, late: Floats) -> Floats:
    """Return the background's prior in each cell. floor, late: the power of the noise, and that of the recent past.

    A cell far above both is not background. Else that class, which has the most cells, would learn the talkers too.
    """
    return 1 / (1 + np.minimum(power / (NOISE_PEAK * floor + late + TINY), 1e4) ** 2)


def across_bins(values: Floats, reach: int) -> Floats:
    """Return the moving mean along the last axis."""
    return spatial.moving_mean(values.reshape(-1, values.shape[-1]), reach).reshape(values.shape)


def blurred(values: Floats, share: float) -> Floats:
    """Return each bin, along the last axis, with that share of either neighbour."""
    out = values.copy()
    out[..., 1:-1] = (1 - 2 * share) * values[..., 1:-1] + share * (values[..., :-2] + values[..., 2:])
    return out


def relative(variances: Floats, power: Floats, noise: Floats) -> Floats:
    """Return the variances for cells of unit power, with noise added to the background's: it goes on under speech."""
    variances = variances / power
    variances[-1] += noise / power
    return variances


def voices(x: Floats, covariances: Floats, nodes: Ints, variances: Floats, power: Floats, floor: Floats) -> Complexes:
    """Return the talkers by the multichannel Wiener filter, (frames, bins, talkers). variances: in units of `power`."""
    variances = relative(blurred(variances, 0.1), power, NOISE_MEAN * floor)
    estimates = spatial.wiener(x, covariances, nodes, variances.clip(1e-6, 1e6))
    return (estimates[:-1] * np.sqrt(power)).transpose(1, 2, 0)
