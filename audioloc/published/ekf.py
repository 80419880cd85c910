"""The 2-L array EKF on sound: it gives each cell a direction, and each talker moves to the cluster nearest them."""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise, to_slowness
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.narrowband.bins import cell_directions, cell_ratios, closeness
from audioloc.published.managed import ANY_ARRAY, STRAY, ManagedTracker, best_cells, unit_power
from audioloc.published.parts import WHOLE, Parts
from audioloc.support.aliases import Floats, Ints

TOLERANCE = 0.05  # of the spacing, for a microphone's place; in radians, for the right angles
WIDEST_SPACING = 0.45  # wavelengths: at a half, the phase of α wraps
WIDEST_M = 0.25  # leaves the bins up to 600 Hz
SHIFTS = 3  # of the mean, from a prediction towards its cluster
LEAST_CLUSTER = 0.5  # cells from which a course may start
BIAS, SCATTER = 0.015, 0.07  # a cluster's centre is off by this slowness at best, and by this for one cell
START_SPEED = 0.02  # slowness per interval, 11° a second: the spread of a newcomer's velocity
SWERVE = 0.003  # and of its change in one interval


def ekf_tracker(
    array: Array, sample_rate: int, sources: int | None, *, parts: Parts = WHOLE
) -> "ManagedTracker[FilteredCourse]":
    """Return the tracker, or raise InputError if the array or the count does not suit it."""
    estimator, per_arm = Ekf(array, parts.memory), (len(array) + 2) // 3
    if sources is not None and sources >= per_arm:
        raise InputError(
            f"ekf resolves at most {per_arm - 1} source{'s' * (per_arm > 2)} on arms of {per_arm} microphones, and "
            f"{sources} need arms of {sources + 1}. Give a smaller count, or use --method auto."
        )
    return ManagedTracker(estimator, array, sample_rate, parts.restarts)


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


class FilteredCourse:
    """A Kalman filter of place and velocity, which the paper lacks: it looks at one snapshot. Time is in intervals."""

    _transition = np.array([[1.0, 1], [0, 1]])

    def __init__(self, slowness: Floats) -> None:
        self._state: Floats = np.outer([1.0, 0], slowness)
        self._covariance: Floats = np.diag([STRAY**2, START_SPEED**2])

    @property
    def slowness(self) -> Floats:
        return normalise(self._state[0])

    def predict(self) -> None:
        self._state = self._transition @ self._state
        self._covariance = self._transition @ self._covariance @ self._transition.T + np.diag([0, SWERVE**2])

    def correct(self, measured: Floats, variance: float) -> None:
        gain = self._covariance[0] / (self._covariance[0, 0] + variance)
        self._state = self._state + np.outer(gain, measured - self._state[0])
        self._covariance = self._covariance - np.outer(gain, self._covariance[0])

    def forget(self) -> None:
        """Keep the place alone."""
        self._state, self._covariance = np.outer([1.0, 0], self.slowness), np.diag([STRAY**2, 0])


class Ekf:
    """The Estimator. So short an arm holds one wave per cell, and the cell itself pairs the arms."""

    def __init__(self, array: Array, memory: bool) -> None:
        self._memory = memory
        self._arms, steps = corner_arms(array)
        self._axes, self._spacings_m = to_slowness(array, normalise(steps)), np.linalg.norm(steps, axis=1)
        if self._spacings_m.max() > WIDEST_M:
            raise InputError(
                f"ekf needs microphones at most {100 * WIDEST_M:.0f} cm apart, or speech wraps their phases; these are "
                f"{100 * self._spacings_m.max():.0f} cm apart. {ANY_ARRAY}"
            )

    def listen(self, cells: Cells, frequencies: Floats) -> None:
        spacings = np.outer(frequencies, self._spacings_m) / SPEED_OF_SOUND
        frame, band = best_cells(cells.weights * (spacings.max(axis=1) < WIDEST_SPACING))
        ratios = cell_ratios(unit_power(cells.spectra[frame, band])[:, self._arms])
        cosines, plane = cell_directions(ratios, spacings[band])
        self._directions = cosines @ self._axes
        self._weights = plane * cells.weights[frame, band] * frequencies[band] / frequencies.mean()

    def start(self, near: Floats, others: list[FilteredCourse]) -> FilteredCourse | None:
        centres, sizes = self._clusters(np.array([near, *(course.slowness for course in others)]))
        return FilteredCourse(centres[0]) if sizes[0] > LEAST_CLUSTER else None

    def correct(self, courses: list[FilteredCourse], clarity: Floats) -> None:
        centres, sizes = self._clusters(np.array([course.slowness for course in courses]))
        for course, centre, size, clear in zip(courses, centres, sizes, clarity, strict=True):
            if not self._memory:
                course.forget()
            course.correct(centre, (BIAS**2 + SCATTER**2 / (size + 1e-9)) / (clear + 1e-9))

    def _clusters(self, centres: Floats) -> tuple[Floats, Floats]:
        """Move each centre to the cluster of cells nearest it, by mean shift. Return them, and their weights."""
        # A cell stays with the centre that was nearest at first, so that a silent talker is not drawn to a neighbour.
        owned = (self._directions @ centres.T).argmax(axis=1)[:, None] == np.arange(len(centres))
        for _ in range(SHIFTS):
            share = self._weights[:, None] * owned * closeness(self._directions, centres)
            centres = normalise(share.T @ self._directions + LEAST_CLUSTER * centres)
        return centres, share.sum(axis=0)
