"""A talker's motion: interacting Kalman filters for sitting, walking steadily and manoeuvring.

Positions are slowness vectors (about radians), and time is in intervals. The three coordinates share one covariance.
"""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import compiled

# Per mode: how much velocity survives an interval, and the process noise of position and of velocity.
MODES = np.array([[0.0, 0.002**2, 0.0], [0.995, 0.002**2, 0.0015**2], [0.97, 0.004**2, 0.012**2]])
SWITCHES = np.array([[0.996, 0.0, 0.004], [0.002, 0.978, 0.02], [0.05, 0.15, 0.8]])  # from row to column
TAIL = 5.0  # degrees of freedom of the measurement noise: reflections throw a direction far now and then
RADIAL = 0.06  # the weight of a flat array's squared distances along the radius
RESOLUTION = 0.13  # two sources nearer than this, about 8°, come as one detection


@compiled()
def miss_squared(expected: Floats, measured: Floats, rank: int) -> float:
    """Return the squared distance between two slowness vectors, as far as an array of this rank can be trusted.

    Floor and ceiling reflect from the talker's own azimuth, and a flat array blends them with the direct sound.
    So its distances count for little along the radius, except near its axis, where there is no azimuth.
    """
    total = along = length = 0.0
    for k in range(3):
        total += (measured[k] - expected[k]) ** 2
        along += (measured[k] - expected[k]) * (measured[k] + expected[k]) / 2
        length += (measured[k] + expected[k]) ** 2 / 4
    return total - (1 - RADIAL) * along**2 / max(length, 0.3) if rank == 2 else total


class Motion:
    """Each mode's probability, mean (position and velocity, 3) and covariance (2, 2)."""

    def __init__(self, position: Floats, variance: float, rank: int) -> None:
        self._rank = rank
        self._odds = np.array([0.6, 0.35, 0.05])
        self._means = np.zeros((3, 2, 3))
        self._means[:, 0] = position
        self._covariances = np.zeros((3, 2, 2))
        self._covariances[:, 0, 0] = variance
        self._covariances[:, 1, 1] = 0, 0.025**2, 0.06**2

    @property
    def position(self) -> Floats:
        return self._odds @ self._means[:, 0]

    @property
    def velocity(self) -> Floats:
        return self._odds @ self._means[:, 1]

    def predict(self) -> None:
        """Move on by one interval."""
        _predict(self._odds, self._means, self._covariances)

    def density(self, position: Floats, variance: float) -> float:
        """Return the probability density of a measurement."""
        return _measure(self._odds, self._means, self._covariances, position, variance, self._rank, False)

    def update(self, position: Floats, variance: float) -> None:
        """Take a measurement in."""
        _measure(self._odds, self._means, self._covariances, position, variance, self._rank, True)


@compiled()
def _predict(odds: Floats, means: Floats, covariances: Floats) -> None:
    before, old, spreads = odds.copy(), means.copy(), covariances.copy()
    for j in range(3):
        odds[j] = before[0] * SWITCHES[0, j] + before[1] * SWITCHES[1, j] + before[2] * SWITCHES[2, j]
        x, p = means[j], covariances[j]
        x[:] = 0
        p[:] = 0
        for i in range(3):
            for a in range(2):
                for k in range(3):
                    x[a, k] += before[i] * SWITCHES[i, j] / odds[j] * old[i, a, k]
        for i in range(3):
            for a in range(2):
                for b in range(2):
                    apart = 0.0
                    for k in range(3):
                        apart += (old[i, a, k] - x[a, k]) * (old[i, b, k] - x[b, k])
                    p[a, b] += before[i] * SWITCHES[i, j] / odds[j] * (spreads[i, a, b] + apart / 2)
        keep = MODES[j, 0]
        for k in range(3):
            x[1, k] *= keep
            x[0, k] += x[1, k]
        p[1, 1] = keep * keep * p[1, 1] + MODES[j, 2]
        p[0, 0] += 2 * keep * p[0, 1] + p[1, 1] + MODES[j, 1]
        p[0, 1] = p[1, 0] = keep * p[0, 1] + p[1, 1]


@compiled()
def _measure(
    odds: Floats, means: Floats, covariances: Floats, z: Floats, variance: float, rank: int, update: bool
) -> float:
    total, dimensions = 0.0, min(rank, 2)
    for j in range(3):
        x, p = means[j], covariances[j]
        miss = miss_squared(x[0], z, rank)
        spread = p[0, 0] + variance
        surprise = 1 + miss / spread / TAIL
        density = odds[j] * surprise ** (-(TAIL + dimensions) / 2) / (2 * np.pi * spread) ** (dimensions / 2)
        total += density
        if update:
            spread = p[0, 0] + variance * surprise
            g0, g1 = p[0, 0] / spread, p[0, 1] / spread
            for k in range(3):
                innovation = z[k] - x[0, k]
                x[0, k] += g0 * innovation
                x[1, k] += g1 * innovation
            p[1, 1] -= g1 * p[0, 1]
            p[0, 0] *= 1 - g0
            p[0, 1] = p[1, 0] = p[0, 1] * (1 - g0)
            odds[j] = density
    if update:
        for j in range(3):
            odds[j] = max(odds[j] / total, 1e-9)
    return total
