"""AMEND on sound: a null space of order 1 in each cell, and one Newton step and one observer per talker."""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.narrowband.bins import cell_projectors, shared_newton_step
from audioloc.published.managed import ANY_ARRAY, ManagedTracker, ObservedCourse, best_cells, unit_power
from audioloc.support.aliases import Floats, Ints

TOLERANCE = 0.05  # of the spacing: how far a microphone may lie from its even place
CELL_FRAMES = 2
LEAST_APERTURE = 0.5  # wavelengths: a shorter line mostly hears reverberation as sound from broadside
WIDEST_DEG = 85.0  # the Newton step is 0 at endfire, so a track that got there would stay


def amend_tracker(array: Array, sample_rate: int, sources: int | None) -> ManagedTracker:
    """Return the tracker, or raise InputError if the array or the count does not suit it."""
    estimator, most = Amend(array), (len(array) - 1) // 2
    if sources is not None and sources > most:
        raise InputError(
            f"amend resolves at most {most} source{'s' * (most > 1)} on {len(array)} microphones, and {sources} need "
            f"a line of {2 * sources + 1}. Give a smaller count, or use --method auto."
        )
    return ManagedTracker(estimator, array, sample_rate, sources)


def even_line(array: Array) -> tuple[Ints, float]:
    """Return the microphones in order along the array's axis, and their spacing in metres."""
    along = array.centred @ array.axes[0]
    order, spacing = np.argsort(along), float(np.ptp(along)) / (len(array) - 1)
    places = np.outer(np.arange(len(array)) - (len(array) - 1) / 2, spacing * array.axes[0])
    if array.rank > 1:
        fault = "are not on a line"
    elif len(array) < 3:
        fault = "are too few"
    elif np.linalg.norm(array.centred[order] - places, axis=1).max() > TOLERANCE * spacing:
        fault = "are unevenly spaced"
    else:
        return order, spacing
    raise InputError(
        f"amend needs 3 or more working microphones evenly spaced on a line, such as line:7:4cm; the {len(array)} in "
        f"use {fault}. {ANY_ARRAY}"
    )


class Amend:
    """The Estimator. Slowness along the line is the sine of the angle from broadside."""

    start = ObservedCourse

    def __init__(self, array: Array) -> None:
        self._order, self._spacing_m = even_line(array)

    def measure(self, cells: Cells, frequencies: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        spacings = frequencies * self._spacing_m / SPEED_OF_SOUND
        weights = cells.weights.reshape(-1, CELL_FRAMES, len(frequencies))
        spectra = cells.spectra.reshape(*weights.shape, -1)
        useful = spacings >= min(LEAST_APERTURE / (len(self._order) - 1), spacings[-1] / 2)
        run, band = best_cells(weights.mean(axis=1) * useful)
        # Φ is quadratic in the snapshot and the fit is quadratic in Φ, hence the fourth root.
        snapshots = unit_power(spectra[run, :, band][..., self._order]) * weights[run, :, band, None] ** 0.25
        angles = np.degrees(np.arcsin(np.clip(predicted[:, 0], -1, 1))).clip(-WIDEST_DEG, WIDEST_DEG)
        presence = weights[run, :, band].sum(axis=1)
        steps, support = shared_newton_step(cell_projectors(snapshots), spacings[band], presence, angles)
        return np.outer(np.sin(np.radians(angles + steps)), [1, 0, 0]), support
