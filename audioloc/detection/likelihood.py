"""The likelihood ratio of a plane wave against the background, which is diffuse sound and steady noise.

A cell x is whitened by G, the background's covariance. Let c be the squared cosine between it and a whitened steering
vector a: c = |a' G^-1 x|^2 / (a' G^-1 a  x' G^-1 x), where ' is the conjugate transpose. The ratio has the form of an
angular central Gaussian, scale / (1 - CONCENTRATION c)^3. A cell of onset weight w counts as 1 + w (ratio - 1).
Directions are slowness vectors in the array's own frame.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import part
from audioloc.support.lanes import Lanes, maximum

CONCENTRATION = 0.92  # under 1, so that a wave that is a little off its steering vector still fits
LOADING = 0.03  # diagonal loading of the diffuse field, so that whitening does not magnify the array's own errors
NEWTON_STEPS = 3  # in a climb to a peak
DAMPING = 0.003  # Levenberg's, as a share of the total curvature: along some axes the array measures nothing
SAMPLE_BINS, SAMPLE_CELLS = 24, 300  # of simulated diffuse sound, which show the ratio's mean to a few per cent
SAMPLE_NOISE = LOADING / 10  # the white noise in that sound


def diffuse_model(array: Array, frequencies: Floats) -> tuple[Complexes | Floats, Complexes | Floats]:
    """Return the diffuse field's coherence, and G^-1 for that field alone: both (bins, mics, mics)."""
    coherence = diffuse_field(array, frequencies)
    return coherence, np.linalg.inv(coherence + LOADING * np.eye(len(array)))


@part
def likelihood_ratio(cosine: Lanes) -> Lanes:
    """Return the ratio, without its scale, for a squared cosine. For kernels only."""
    misfit = maximum(1 - CONCENTRATION * cosine, 1 - CONCENTRATION)
    return 1 / (misfit * misfit * misfit)


def ratio_scales(
    frequencies: Floats, coherence: Complexes | Floats, inverse: Complexes | Floats, steering: Complexes
) -> Floats:
    """Return the scale, (bins,), that gives the ratio a mean of 1 in diffuse sound, by a seeded Monte Carlo estimate.

    steering: (bins, points, mics), of length 1 once whitened.
    """
    # The scale changes slowly, so some bins and some points are enough.
    bins = np.unique(np.geomspace(1, len(frequencies), SAMPLE_BINS).round()).astype(int) - 1
    point_step = max(steering.shape[1] * 2 // SAMPLE_BINS, 1)
    mics = coherence.shape[1]
    white = np.random.default_rng(0).standard_normal((SAMPLE_CELLS, 2 * mics)).view(complex)
    colouring = np.linalg.cholesky(coherence[bins] + SAMPLE_NOISE * np.eye(mics))
    x = (white @ colouring.mT).astype(np.complex64)
    whitened = x @ inverse[bins].conj().astype(np.complex64)
    beams = whitened @ steering[bins, ::point_step].conj().mT
    cosines = np.abs(beams) ** 2 / (whitened * x.conj()).real.sum(axis=2, keepdims=True)
    misfits = 1 - CONCENTRATION * cosines
    mean_ratios = (1 / (misfits * misfits * misfits)).mean(axis=(1, 2))
    return np.interp(frequencies, frequencies[bins], 1 / mean_ratios).astype(np.float32)
