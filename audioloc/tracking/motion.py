"""A talker's motion: interacting Kalman filters for sitting, walking steadily and manoeuvring.

Positions are slowness vectors (about radians), and time is in intervals. The three coordinates share one covariance.
"""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import new_floats

# For each mode:
SPEEDS = np.array([0, 0.02, 0.07])  # the usual speed: 11° a second for a walker
ACCELERATIONS = np.array([0, 0.0015, 0.02])  # and its usual change in an interval
STAYS = np.array([250, 45, 5])  # intervals for which it lasts; a manoeuvre lies between any two others
SITS_DOWN = 0.25  # the share of manoeuvres that end in a seat
TAIL = 3.0  # degrees of freedom of the measurement noise: reflections throw a direction far now and then
RADIAL = 0.06  # the weight of a flat array's squared distances along the radius
STEEP = 0.55  # a flat array's slowness is shorter than this for what lies 57° or more above it
RESOLUTION = 0.13  # two sources nearer than this, about 8°, come as one detection
SEAT = 0.04  # how far echoes and a turn of the head move a sitter's direction from one phrase to the next
RELOCATION = 0.05  # the chance that someone has gone elsewhere while they were not heard
STRIDE = 0.1  # slowness per interval that they may then have covered: 60° a second
ROAMING, RESTLESS = 0.15, 0.6  # the chance of having drifted in a long pause, and what is added for one who was moving
ROAM = 0.3  # and by how much slowness: about 17°
JERK = 0.2  # the share of that chance without a pause: a head that turns away hands the direction to a reflection
CONTEXT = 25  # rows, or intervals of silence, after which a path says nothing of its past
ANYWHERE = np.array([0.5, 1.0, 0.25])  # the density of a source of which nothing is known, for each rank

_NEXT = np.array([[0, 0, 1], [0, 0, 1], [SITS_DOWN, 1 - SITS_DOWN, 0]])
_SWITCHES = np.eye(3) + (_NEXT - np.eye(3)) / STAYS[:, None]  # from row to column
_START = (_NEXT[2] + _NEXT[0]) * STAYS / ((_NEXT[2] + _NEXT[0]) @ STAYS)  # each mode's share in the long run
_KEPT = np.sqrt(1 - np.append(1, ACCELERATIONS[1:] / SPEEDS[1:]) ** 2)  # of the velocity, so that its spread is steady


@lean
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
    return total - (1 - RADIAL) * along**2 / max(length, STEEP**2) if rank == 2 else total


def distances(a: Floats, b: Floats, rank: int) -> Floats:
    """Return the distance between each row of `a` and the same row of `b`."""
    _misses(a, b, rank, out := np.empty(len(a)))
    return np.sqrt(out.clip(0))


@lean
def _misses(a: Floats, b: Floats, rank: int, out: Floats) -> None:
    for n in range(len(a)):
        out[n] = miss_squared(a[n], b[n], rank)


def joint_motion_odds(a: Floats, b: Floats, rank: int) -> float:
    """Return the log-likelihood ratio of one mover against two.

    a, b: (rows, 6) of interval, slowness, variance, and the chance that the row is a stray, which may lie anywhere.
    """
    # Far from the other's rows, the filters give the same either way.
    first, last = max(a[0, 0], b[0, 0]), min(a[-1, 0], b[-1, 0])
    a, b = (
        rows[max(rows[:, 0].searchsorted(first) - CONTEXT, 0) : rows[:, 0].searchsorted(last) + CONTEXT]
        for rows in (a, b)
    )
    both = np.concatenate([a, b])
    both = both[both[:, 0].argsort(kind="stable")]
    return _log_likelihood(both, rank) - _log_likelihood(a, rank) - _log_likelihood(b, rank)


@lean
def _log_likelihood(rows: Floats, rank: int) -> float:
    """Run the filters through the rows. At each, the mover has kept their course, drifted off it, or gone anywhere."""
    odds, means, covariances = new_floats((3,)), new_floats((3, 2, 3)), new_floats((3, 2, 2))
    total, anywhere, last = 0.0, ANYWHERE[rank - 1], 0
    for n in range(len(rows)):
        z, variance, stray = rows[n, 1:4], rows[n, 4] + SEAT**2, rows[n, 5] * (n > 0)
        kept, left = 0.0, anywhere
        if n:
            gap = rows[n, 0] - rows[n - 1, 0]
            unheard = min(gap / CONTEXT, 1.0)
            roamed = max(unheard, JERK * (gap > 0)) * (ROAMING + RESTLESS * (1 - odds[0]))
            for _ in range(round(unheard * CONTEXT)):
                _predict(odds, means, covariances)
            for j in range(3):
                covariances[j, 0, 0] += (SEAT * unheard) ** 2
            kept = (1 - RELOCATION) * (1 - roamed) * _measure(odds, means, covariances, z, variance, rank)
            miss, reach = (
                miss_squared(rows[last, 1:4], z, rank),
                variance + (STRIDE * (rows[n, 0] - rows[last, 0])) ** 2,
            )
            left = RELOCATION * max(_student(miss, reach, rank), anywhere * (1 + miss / reach / TAIL) ** -TAIL)
            left += roamed * _student(miss, ROAM**2, 1) * anywhere * (2 if rank == 1 else 2 * np.pi)
        own, strayed = (1 - stray) * (kept + left), stray * anywhere
        if own > strayed:
            last = n
            if left > kept:
                _start(odds, means, covariances, z, variance)
        total += np.log(own + strayed)
    return total


class Motion:
    """Each mode's probability, mean (position and velocity, 3) and covariance (2, 2), of which the upper half."""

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
        return _measure(self._odds.copy(), self._means.copy(), self._covariances.copy(), position, variance, self._rank)

    def update(self, position: Floats, variance: float) -> None:
        """Take a measurement in."""
        _measure(self._odds, self._means, self._covariances, position, variance, self._rank)


@part
def _student(miss: float, spread: float, rank: int) -> float:
    """Return the density at a squared distance. It has a Gaussian's peak, and Student's tails."""
    dimensions = min(rank, 2)
    return (1 + miss / spread / TAIL) ** (-(TAIL + dimensions) / 2) / (2 * np.pi * spread) ** (dimensions / 2)


@lean
def _start(odds: Floats, means: Floats, covariances: Floats, position: Floats, variance: float) -> None:
    for j in range(3):
        odds[j] = _START[j]
        for k in range(3):
            means[j, 0, k], means[j, 1, k] = position[k], 0
        covariances[j, 0, 0], covariances[j, 1, 1] = variance, SPEEDS[j] ** 2
        covariances[j, 0, 1] = 0


@lean
def _predict(odds: Floats, means: Floats, covariances: Floats) -> None:
    """Mix the modes' estimates by the chances of a switch, and move each on."""
    ahead, xs, ps = new_floats((3,)), new_floats((3, 2, 3)), new_floats((3, 3))
    for j in range(3):
        ahead[j] = odds[0] * _SWITCHES[0, j] + odds[1] * _SWITCHES[1, j] + odds[2] * _SWITCHES[2, j]
        for a in range(2):
            for k in range(3):
                xs[j, a, k] = ps[j, k] = 0
                for i in range(3):
                    xs[j, a, k] += odds[i] * _SWITCHES[i, j] / ahead[j] * means[i, a, k]
        for i in range(3):
            for a, b in (0, 0), (0, 1), (1, 1):
                spread = covariances[i, a, b]
                for k in range(3):
                    spread += (means[i, a, k] - xs[j, a, k]) * (means[i, b, k] - xs[j, b, k]) / 2
                ps[j, a + b] += odds[i] * _SWITCHES[i, j] / ahead[j] * spread
    for j in range(3):
        odds[j], p = ahead[j], covariances[j]
        for k in range(3):
            means[j, 0, k], means[j, 1, k] = xs[j, 0, k] + _KEPT[j] * xs[j, 1, k], _KEPT[j] * xs[j, 1, k]
        p[1, 1] = _KEPT[j] ** 2 * ps[j, 2] + ACCELERATIONS[j] ** 2
        p[0, 1] = _KEPT[j] * ps[j, 1] + p[1, 1]
        p[0, 0] = ps[j, 0] + 2 * _KEPT[j] * ps[j, 1] + p[1, 1] + ACCELERATIONS[1] ** 2


@lean
def _measure(odds: Floats, means: Floats, covariances: Floats, z: Floats, variance: float, rank: int) -> float:
    """Take a measurement in, and return its density."""
    total = 0.0
    for j in range(3):
        x, p = means[j], covariances[j]
        miss, spread = miss_squared(x[0], z, rank), p[0, 0] + variance
        odds[j] *= _student(miss, spread, rank)
        total += odds[j]
        spread = p[0, 0] + variance * (1 + miss / spread / TAIL)  # what surprises counts for less
        g0, g1 = p[0, 0] / spread, p[0, 1] / spread
        for k in range(3):
            innovation = z[k] - x[0, k]
            x[0, k] += g0 * innovation
            x[1, k] += g1 * innovation
        p[0, 0], p[0, 1], p[1, 1] = p[0, 0] * (1 - g0), p[0, 1] * (1 - g0), p[1, 1] - g1 * p[0, 1]
    for j in range(3):
        odds[j] = max(odds[j] / total, 1e-9)
    return total
