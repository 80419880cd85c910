"""Cells as a mixture of talkers and one class of background: the classes' priors, and the Wiener filter.

Each class is a zero-mean complex Gaussian with a spatial covariance per bin and a free variance per cell, which is
the complex angular central Gaussian mixture model (cACGMM). The background, which is noise and late reverberation,
is always the last class.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from audioloc.separation.kernels.spatial import wiener
from audioloc.separation.model.constants import (
    ENVELOPE_BINS,
    INACTIVE_ODDS,
    MIN_PRIOR,
    NOISE_MEAN,
    NOISE_PEAK,
    SPECTRUM_EXPONENT,
    Mode,
)
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.filters import moving_mean, three_tap
from audioloc.support.lanes import TINY
from audioloc.support.tiled import Matrices, Spectra


@dataclass(frozen=True)
class Cells:
    """What the mixture is fitted to."""

    x: Spectra
    """Dereverberated, and each at unit power."""
    power: Floats
    """(frames, bins): the power that they had."""
    floor: Floats
    """The noise floor in each bin."""
    late: Floats
    """(frames, bins): the power of late reverberation, before dereverberation."""


@dataclass(frozen=True)
class Fit:
    """The mixture of some cells."""

    cells: Cells
    covariances: Matrices
    index: Ints
    """(classes, frames): which of the covariances serves each class, or -1 while it is silent."""
    posteriors: Floats
    """(classes, frames, bins)."""
    variances: Floats
    """(classes, frames, bins): what each class would need to explain the cell of unit power alone."""


def loudness(power: Floats) -> Floats:
    """Compress powers by a fourth root, so that in a sum over cells the faint ones count too."""
    return np.sqrt(np.sqrt(power))


def activity_prior(activity: Floats) -> Floats:
    """Return the odds of a class from the tracker's activity, which is 0 or 1."""
    return INACTIVE_ODDS + (1 - INACTIVE_ODDS) * activity


def background_prior(power: Floats, floor: Floats, late: Floats | float) -> Floats:
    """Return the background's odds in each cell. The arguments are as in `Cells`.

    A cell far above noise and reverberation is no background. Else that class, the largest, would learn talkers too.
    """
    excess = np.minimum(power / (NOISE_PEAK * floor + late + TINY), 1e4)
    return 1 / (1 + excess**2)


def spectrum_prior(magnitudes: Floats, mode: Mode) -> Floats:
    """Return each talker's odds in each bin, from their long-term spectra. Both are (talkers, bins).

    Voices of different pitch favour different bins, which still tells two talkers apart while they cross.
    """
    spectra = moving_mean(magnitudes, 1)
    spectra /= moving_mean(spectra, ENVELOPE_BINS) + TINY  # without its envelope, a louder voice has no advantage
    beside_others = spectra / (spectra.mean(axis=0) + TINY)
    return np.sqrt(beside_others + MIN_PRIOR) ** SPECTRUM_EXPONENT[mode]


def unit_variances(class_powers: Floats, power: Floats, noise: Floats) -> Floats:
    """Turn the classes' powers into variances for cells of unit power.

    The noise is added to the background's, since it goes on in the cells that a talker dominates.
    """
    variances = class_powers / power
    variances[-1] += noise / power
    return variances


def wiener_voices(fit: Fit, class_powers: Floats, references: Sequence[int] = ()) -> Complexes:
    """Return the talkers, (frames, bins, talkers), by the multichannel Wiener filter.

    class_powers: (classes, frames, bins), each class's part of the cells' power.
    references: the microphone at which each talker is given, if not the first.
    """
    cells = fit.cells
    variances = unit_variances(three_tap(class_powers, 0.1), cells.power, NOISE_MEAN * cells.floor)
    classes = wiener(cells.x, fit.covariances, fit.index, variances.clip(1e-6, 1e6), cells.power, references)
    return classes[:-1].transpose(1, 2, 0)
