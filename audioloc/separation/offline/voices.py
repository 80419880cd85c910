"""From a fitted mixture to voices: a refit where sources overlap, and the Wiener filter."""

import numpy as np

from audioloc.separation.kernels import overlap
from audioloc.separation.model import mixture
from audioloc.separation.model.constants import LATE_RESIDUE
from audioloc.separation.model.mixture import Fit
from audioloc.separation.model.nodes import Nodes
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.filters import three_tap

POWER_FLOOR = 0.2  # of a voice's mean power, added to each cell's: a filter that jumps less keeps soft consonants
POWER_FLOOR_HZ = 1000.0  # below it that floor fades out, since the vowels there would only leak more


def voices_of(fit: Fit, nodes: Nodes, frequencies: Floats, overlap_passes: int, references: list[int]) -> Complexes:
    """Return each source at its microphone in `references`, (frames, bins, sources)."""
    # A class's expected power is what it would need alone, times the posterior that the cell is its own.
    expected_powers = fit.variances * fit.posteriors * fit.cells.power
    class_powers = three_tap(expected_powers, 0.1, axis=1)  # across frames
    _refit_overlap(fit, nodes, class_powers, overlap_passes)
    class_powers[-1] += LATE_RESIDUE * fit.cells.late
    floor_share = (POWER_FLOOR * np.minimum(frequencies / POWER_FLOOR_HZ, 1) ** 2).astype(np.float32)
    class_powers[:-1] += floor_share * class_powers[:-1].mean(axis=1, keepdims=True)
    return mixture.wiener_voices(fit, class_powers, references)


def _refit_overlap(fit: Fit, nodes: Nodes, class_powers: Floats, passes: int) -> None:
    """Refit the powers and the covariances in place by the local Gaussian model, in which a cell is a sum of classes.

    The mixture gives each cell to one class, so what the others add to it ends up in that class's covariance.
    This model takes it out again. It is dearer, so it runs only on the frames in which several sources are present.
    """
    frames = np.flatnonzero((fit.index[:-1] >= 0).sum(axis=0) > 1)
    if not len(frames) or not passes:
        return
    x, power = fit.cells.x[frames], fit.cells.power[frames]
    index, powers = fit.index.take(frames, axis=1), class_powers.take(frames, axis=1)
    for _ in range(passes):
        powers = three_tap(powers, 0.2)
        variances = mixture.unit_variances(powers, power, 2 * fit.cells.floor).clip(1e-4, 1e4)
        ratios, observed, expected = overlap.gradient_terms(x, fit.covariances, index, variances)
        powers *= np.sqrt(ratios)  # the usual multiplicative update
        overlap.update_covariances(fit.covariances, observed.combined(nodes.pooling), expected.combined(nodes.pooling))
    class_powers[:, frames] = powers
