"""The 2-L array EKF on sound: it gives each cell a direction, and each talker moves to the cluster nearest them."""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, normalise, to_slowness
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.narrowband.bins import cell_directions, cell_ratios, closeness
from audioloc.published.managed import ANY_ARRAY, ManagedTracker, ObservedCourse, best_cells, unit_power
from audioloc.support.aliases import Floats, Ints

TOLERANCE = 0.05  # of the spacing, for a microphone's place; in radians, for the right angles
WIDEST_SPACING = 0.45  # wavelengths: at a half, the phase of α wraps
WIDEST_M = 0.25  # leaves the bins up to 600 Hz
SHIFTS = 3


def ekf_tracker(array: Array, sample_rate: int, sources: int | None) -> ManagedTracker:
    """Return the tracker, or raise InputError if the array or the count does not suit it."""
    estimator, per_arm = Ekf(array), (len(array) + 2) // 3
    if sources is not None and sources >= per_arm:
        raise InputError(
            f"ekf resolves at most {per_arm - 1} source{'s' * (per_arm > 2)} on arms of {per_arm} microphones, and "
            f"{sources} need arms of {sources + 1}. Give a smaller count, or use --method auto."
        )
    return ManagedTracker(estimator, array, sample_rate, sources)


def corner_arms(array: Array) -> tuple[Ints, Floats]:
    """Return each arm's microphones from the corner outwards, (3, per arm), and its step in metres, (3, 3)."""
    length, extra = divmod(len(array) - 1, 3)
    for corner in range(len(array)) if array.rank == 3 and not extra else ():
        offsets = array.positions - array.positions[corner]
        free, arms, steps, miss = array.distances[corner], [], [], 0.0
        for _ in range(3):  # the farthest microphone that is still free ends an arm
            step = offsets[free.argmax()] / length
            gaps = np.linalg.norm(offsets - np.arange(length + 1)[:, None, None] * step, axis=2)
            arms.append(gaps.argmin(axis=1))
            steps.append(step)
            miss = max(miss, gaps.min(axis=1).max() / np.linalg.norm(step))
            free = np.where(np.isin(np.arange(len(array)), arms[-1]), -1, free)
        axes = normalise(np.array(steps))
        if max(miss, abs(axes @ axes.T - np.eye(3)).max()) < TOLERANCE:
            return np.array(arms), np.array(steps)
    raise InputError(
        "ekf needs three evenly spaced arms at right angles from one corner, with equally many working microphones, "
        f"such as 2l:4:4cm; the {len(array)} in use are not laid out so. {ANY_ARRAY}"
    )


class Ekf:
    """The Estimator. So short an arm holds one wave per cell, and the cell itself pairs the arms."""

    start = ObservedCourse

    def __init__(self, array: Array) -> None:
        self._array = array
        self._arms, steps = corner_arms(array)
        self._axes, self._spacings_m = normalise(steps), np.linalg.norm(steps, axis=1)
        if self._spacings_m.max() > WIDEST_M:
            raise InputError(
                f"ekf needs microphones at most {100 * WIDEST_M:.0f} cm apart, or speech wraps their phases; these are "
                f"{100 * self._spacings_m.max():.0f} cm apart. {ANY_ARRAY}"
            )

    def measure(self, cells: Cells, frequencies: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        spacings = np.outer(frequencies, self._spacings_m) / SPEED_OF_SOUND
        frame, band = best_cells(cells.weights * (spacings.max(axis=1) < WIDEST_SPACING))
        ratios = cell_ratios(unit_power(cells.spectra[frame, band])[:, self._arms])
        cosines, plane = cell_directions(ratios, spacings[band])
        directions = cosines @ self._axes
        weights = plane * cells.weights[frame, band] * frequencies[band] / frequencies.mean()
        centres = from_slowness(self._array, predicted)
        for _ in range(SHIFTS):  # mean shift
            near = closeness(directions, centres)
            share = weights[:, None] * near**2 / (near.sum(axis=1, keepdims=True) + 1e-300)
            centres = normalise(share.T @ directions + 1e-3 * centres)
        return to_slowness(self._array, centres), share.sum(axis=0)
