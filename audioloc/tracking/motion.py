"""A talker's motion: interacting Kalman filters for sitting, walking steadily and manoeuvring.

Positions are slowness vectors (about radians), and time is in intervals. The three coordinates share one covariance.
"""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import compiled

# Per mode: how much velocity survives an interval, and the process noise of position and of velocity.
MODES = np.array([[0.0, 0.002**2, 0.0], [0.995, 0.002**2, 0.0015**2], [0.97, 0.004**2, 0.02**2]])
SWITCHES = np.array([[0.996, 0.0, 0.004], [0.002, 0.978, 0.02], [0.05, 0.15, 0.8]])  # from row to column
TAIL = 5.0  # degrees of freedom of the measurement noise: reflections throw a direction far now and then
RADIAL = 0.06  # the weight of a flat array's squared distances along the radius
RESOLUTION = 0.13  # two sources nearer than this, about 8°, come as one detection
START = np.array([0.6, 0.35, 0.05])  # the odds of each mode for a new source
START_SPEEDS = np.array([0, 0.025, 0.06])  # and the spread of its velocity
SEAT = 0.04  # how far echoes and a turn of the head move a sitter's direction from one phrase to the next
RELOCATION = 0.05  # the chance that someone has gone elsewhere while they were not heard
STRIDE = 0.1  # slowness per interval that they may then have covered: 60° a second
ROAMING, RESTLESS = 0.15, 0.6  # the chance of having drifted in a long pause, and what is added for one who was moving
ROAM = 0.3  # and by how much slowness: about 17°
JERK = 0.2  # the share of that chance without a pause: a head that turns away hands the direction to a reflection
CONTEXT = 25  # rows, or intervals of silence, after which the filters have forgotten the past
ANYWHERE = np.array([0.5, 1.0, 0.25])  # the density of a source of which nothing is known, for each rank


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


@compiled()
def distances(a: Floats, b: Floats, rank: int) -> Floats:
    """Return the distance between each row of `a` and the same row of `b`."""
    out = np.empty(len(a))
    for n in range(len(a)):
        out[n] = np.sqrt(max(miss_squared(a[n], b[n], rank), 0))
    return out


def joint_motion_odds(a: Floats, b: Floats, rank: int) -> float:
    """Return the log-likelihood ratio of one mover against two, for (rows, 5) of interval, slowness and variance."""
    # Far from the other's rows, the filters give the same either way.
    first, last = max(a[0, 0], b[0, 0]), min(a[-1, 0], b[-1, 0])
    a, b = (
        rows[max(rows[:, 0].searchsorted(first) - CONTEXT, 0) : rows[:, 0].searchsorted(last) + CONTEXT]
        for rows in (a, b)
    )
    both = np.concatenate([a, b])
    both = both[both[:, 0].argsort(kind="stable")]
    return _log_likelihood(both, rank) - _log_likelihood(a, rank) - _log_likelihood(b, rank)


@compiled()
def _log_likelihood(rows: Floats, rank: int) -> float:
    """Run the filters through the rows. At each, the mover has kept their course, drifted off it, or gone anywhere."""
    odds, means, covariances = np.empty(3), np.empty((3, 2, 3)), np.empty((3, 2, 2))
    total, anywhere = 0.0, ANYWHERE[rank - 1]
    for n in range(len(rows)):
        z, variance = rows[n, 1:4], rows[n, 4] + SEAT**2
        kept, left = 0.0, anywhere
        if n:
            gap = rows[n, 0] - rows[n - 1, 0]
            unheard = min(gap / CONTEXT, 1)
            roamed = max(unheard, JERK * (gap > 0)) * (ROAMING + RESTLESS * (1 - odds[0]))
            for _ in range(int(min(gap, CONTEXT))):
                _predict(odds, means, covariances)
            for j in range(3):
                covariances[j, 0, 0] += (SEAT * unheard) ** 2
            kept = (1 - RELOCATION) * (1 - roamed) * _measure(odds, means, covariances, z, variance, rank, True)
            miss, reach = miss_squared(rows[n - 1, 1:4], z, rank), variance + (STRIDE * gap) ** 2
            left = RELOCATION * max(_student(miss, reach, rank), anywhere * (1 + miss / reach / TAIL) ** -TAIL)
            left += roamed * _student(miss, ROAM**2, 1) * anywhere * (2 if rank == 1 else 2 * np.pi)
        if left > kept:
            _start(odds, means, covariances, z, variance)
        total += np.log(kept + left)
    return total


class Motion:
    """Each mode's probability, mean (position and velocity, 3) and covariance (2, 2)."""

    def __init__(self, position: Floats, variance: float, rank: int) -> None:
        self._rank = rank
        self._odds, self._means, self._covariances = np.empty(3), np.empty((3, 2, 3)), np.empty((3, 2, 2))
        _start(self._odds, self._means, self._covariances, position, variance)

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
def _student(miss: float, spread: float, rank: int) -> float:
    """Return the density at a squared distance. It has a Gaussian's peak, and Student's tails."""
    dimensions = min(rank, 2)
    return (1 + miss / spread / TAIL) ** (-(TAIL + dimensions) / 2) / (2 * np.pi * spread) ** (dimensions / 2)


@compiled()
def _start(odds: Floats, means: Floats, covariances: Floats, position: Floats, variance: float) -> None:
    for j in range(3):
        odds[j] = START[j]
        for k in range(3):
            means[j, 0, k], means[j, 1, k] = position[k], 0
        covariances[j, 0, 0], covariances[j, 1, 1] = variance, START_SPEEDS[j] ** 2
        covariances[j, 0, 1] = covariances[j, 1, 0] = 0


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
    total = 0.0
    for j in range(3):
        x, p = means[j], covariances[j]
        miss = miss_squared(x[0], z, rank)
        spread = p[0, 0] + variance
        surprise = 1 + miss / spread / TAIL
        density = odds[j] * _student(miss, spread, rank)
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
