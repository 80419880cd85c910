"""Fits a path through measured directions, with a view of past and future."""

from dataclasses import dataclass

import numpy as np

from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import lean, part
from audioloc.tracking.motion import CONTEXT, miss_squared

STUDENT_DOF = 5.0  # degrees of freedom of the errors: more than the filters', since clutter has been left out by now
ACCELERATION_PENALTY = 300.0  # nats per unit of acceleration: setting off at 10° a second costs 5
ACCELERATION_KNEE = 2e-4  # an acceleration well below this costs as its square, so that the fit is smooth
SPEED_PENALTY = 0.3  # nats per interval, at any speed well above the knee (the Geman-McClure loss)
SPEED_KNEE = 0.001  # 0.6° a second
PASSES = 20  # of reweighting


@dataclass(frozen=True)
class Path:
    """A slowness vector for each interval in which a source was heard."""

    intervals: Ints
    points: Floats

    def at(self, intervals: Floats | Ints) -> Floats:
        """Return (len(intervals), 3): straight across silences, and still before the start and after the end."""
        return np.stack([np.interp(intervals, self.intervals, column) for column in self.points.T], axis=1)


def smooth(intervals: Ints, slowness: Floats, variances: Floats, rank: int) -> Path:
    """Fit a path to measurements in order of time, by L1 trend filtering.

    People sit or keep their pace, and now and then change abruptly. So the penalty is on the absolute acceleration,
    and on moving at all: a sitter comes out still, and a walker is not held back.
    """
    gaps = np.diff(intervals, prepend=intervals[0])
    times = np.cumsum(np.minimum(gaps, 2 * CONTEXT))  # long silences are shortened, to bound the cost
    rows = times[-1] + 3  # two spare ones let the loops run over the end
    points, bands, right = np.zeros((rows, 3)), np.empty((rows, 3)), np.empty((rows, 3))
    _fit(times, np.ascontiguousarray(slowness), np.ascontiguousarray(variances), rank, points, bands, right)
    return Path(intervals, points[times])


@lean
def _fit(times: Ints, z: Floats, variances: Floats, rank: int, x: Floats, bands: Floats, right: Floats) -> None:
    """Fill in x by iteratively reweighted least squares. Each pass solves one symmetric system of five diagonals.

    bands[t, k] is that matrix's entry (t, t + k), and `right` the right-hand side. Both are scratch space.
    """
    size = times[-1] + 1
    for step in range(PASSES):
        for t in range(len(bands)):
            for k in range(3):
                bands[t, k] = right[t, k] = 0
        for n in range(len(times)):
            t, variance = times[n], variances[n]
            if step > 0:  # Student's t: a measurement far from the path counts for less
                variance += miss_squared(x[t], z[n], rank) / STUDENT_DOF
            bands[t, 0] += 1 / variance
            for k in range(3):
                right[t, k] += z[n, k] / variance
        # Graduated non-convexity: the knees start wide and narrow, to stay clear of local minima.
        _add_penalties(x, size, PASSES / (step + 1), bands)
        _solve_banded(bands, right, size, x)


@part
def _add_penalties(x: Floats, size: int, widening: float, bands: Floats) -> None:
    """Add the quadratic bounds of both penalties at the path x: weighted first and second differences."""
    speed_knee, acceleration_knee = (widening * SPEED_KNEE) ** 2, (widening * ACCELERATION_KNEE) ** 2
    for t in range(size - 1):
        speed = acceleration = 0.0  # squared, as the knees are
        for k in range(3):
            speed += (x[t + 1, k] - x[t, k]) ** 2
            acceleration += (x[t + 2, k] - 2 * x[t + 1, k] + x[t, k]) ** 2
        weight = 2 * SPEED_PENALTY * speed_knee / (speed_knee + speed) ** 2
        bands[t, 0] += weight
        bands[t + 1, 0] += weight
        bands[t, 1] -= weight
        if t < size - 2:
            weight = ACCELERATION_PENALTY / np.sqrt(acceleration_knee + acceleration)
            bands[t, 0] += weight
            bands[t + 1, 0] += 4 * weight
            bands[t + 2, 0] += weight
            bands[t, 1] -= 2 * weight
            bands[t + 1, 1] -= 2 * weight
            bands[t, 2] += weight


@part
def _solve_banded(bands: Floats, right: Floats, size: int, x: Floats) -> None:
    """Gaussian elimination, and back substitution into x."""
    for t in range(size):
        near, far = bands[t, 1] / bands[t, 0], bands[t, 2] / bands[t, 0]
        bands[t + 1, 0] -= near * bands[t, 1]
        bands[t + 1, 1] -= near * bands[t, 2]
        bands[t + 2, 0] -= far * bands[t, 2]
        for k in range(3):
            right[t + 1, k] -= near * right[t, k]
            right[t + 2, k] -= far * right[t, k]
    for t in range(size - 1, -1, -1):
        for k in range(3):
            x[t, k] = (right[t, k] - bands[t, 1] * x[t + 1, k] - bands[t, 2] * x[t + 2, k]) / bands[t, 0]
