"""Fits a path through measured directions, with a view of past and future."""

from dataclasses import dataclass

import numpy as np

from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import lean
from audioloc.tracking.motion import CONTEXT, miss_squared

TAIL = 5.0  # degrees of freedom of the errors: more than the filters', since strays have been left out by now
TURNING = 300.0  # nats per unit of acceleration: setting off at 10° a second costs 5
MOVING = 0.3  # nats per interval, at any speed well above
CRAWL = 0.001  # this one, 0.6° a second
STEADY = 2e-4  # an acceleration well below this costs as its square, so that the fit is smooth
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
    """Fit a path to measurements in order of time.

    People sit or keep their pace, and now and then change abruptly. So the penalty is on the absolute acceleration
    (L1 trend filtering) and on moving at all: a sitter comes out still, and a walker is not held back.
    """
    slots = np.cumsum(np.minimum(np.diff(intervals, prepend=intervals[0]), 2 * CONTEXT))
    points, system = np.zeros((slots[-1] + 3, 3)), np.empty((slots[-1] + 3, 6))
    _fit(slots, np.ascontiguousarray(slowness), np.ascontiguousarray(variances), rank, points, system)
    return Path(intervals, points[slots])


@lean
def _fit(slots: Ints, z: Floats, variances: Floats, rank: int, x: Floats, system: Floats) -> None:
    """Fill in x by iteratively reweighted least squares; each pass solves one symmetric system of five diagonals."""
    size, bands, right = slots[-1] + 1, system[:, :3], system[:, 3:]
    for step in range(PASSES):
        for t in range(len(system)):
            for k in range(3):
                bands[t, k] = right[t, k] = 0
        for n in range(len(slots)):
            t = slots[n]
            variance = variances[n] + (step > 0) * miss_squared(x[t], z[n], rank) / TAIL
            bands[t, 0] += 1 / variance
            for k in range(3):
                right[t, k] += z[n, k] / variance
        soft = PASSES / (step + 1)  # the penalties sharpen gradually, to stay clear of local minima
        for t in range(size - 1):
            speed = turn = 0.0
            for k in range(3):
                speed += (x[t + 1, k] - x[t, k]) ** 2
                turn += (x[t + 2, k] - 2 * x[t + 1, k] + x[t, k]) ** 2
            w = 2 * MOVING * (soft * CRAWL) ** 2 / ((soft * CRAWL) ** 2 + speed) ** 2
            bands[t, 0] += w
            bands[t + 1, 0] += w
            bands[t, 1] -= w
            if t < size - 2:
                w = TURNING / np.sqrt((soft * STEADY) ** 2 + turn)
                bands[t, 0] += w
                bands[t + 1, 0] += 4 * w
                bands[t + 2, 0] += w
                bands[t, 1] -= 2 * w
                bands[t + 1, 1] -= 2 * w
                bands[t, 2] += w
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
