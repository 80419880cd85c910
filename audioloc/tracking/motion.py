"""A talker's motion, as an interacting multiple model (IMM): Kalman filters for sitting, walking and manoeuvring.

Positions are slowness vectors (about radians), and time is in intervals. The three coordinates share one covariance.
The state is each mode's probability, (3,); its mean position and velocity, (3, 2, 3); and their covariance,
(3, 2, 2), of which only the upper half is kept.
"""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import new_floats

# For each mode. A manoeuvre lies between any two others.
SPEEDS = np.array([0, 0.02, 0.07])  # the usual speed: 11° a second for a walker
ACCELERATIONS = np.array([0, 0.0015, 0.02])  # and its usual change in an interval
SOJOURNS = np.array([250, 45, 5])  # the mean number of intervals for which it lasts
SITS_DOWN = 0.25  # the share of manoeuvres that end in a seat

# Measurements.
STUDENT_DOF = 3.0  # degrees of freedom of their Student's t noise: reflections throw a direction far now and then
RADIAL_WEIGHT = 0.06  # of a flat array's squared distances along the radius
STEEP = 0.55  # a flat array's slowness is shorter than this for what lies 57° or more above it
RESOLUTION = 0.13  # two sources nearer than this, about 8°, come as one detection
SEAT = 0.04  # how far echoes and a turn of the head move a sitter's direction from one phrase to the next
UNIFORM_DENSITY = np.array([0.5, 1.0, 0.25])  # of a source of which nothing is known, for each rank of array

# Between two measurements, a talker may leave the filters' course: by a short drift, or by going anywhere.
CONTEXT = 25  # rows, or intervals of silence, after which a path says nothing of its past
DRIFT_CHANCE, DRIFT_CHANCE_IF_MOVING = 0.15, 0.6  # in a long pause, and what is added for one who was moving
DRIFT_WITHOUT_PAUSE = 0.2  # the share of that chance: a head that turns away hands the direction to a reflection
DRIFT = 0.3  # its size as a slowness: about 17°
RELOCATION_CHANCE = 0.05
RELOCATION_SPEED = 0.1  # slowness per interval: 60° a second

_NEXT_MODE = np.array([[0, 0, 1], [0, 0, 1], [SITS_DOWN, 1 - SITS_DOWN, 0]])  # when a mode ends, from row to column
_TRANSITIONS = np.eye(3) + (_NEXT_MODE - np.eye(3)) / SOJOURNS[:, None]
_VISITS = np.array([SITS_DOWN, 1 - SITS_DOWN, 1])  # to each mode, for each manoeuvre
_STATIONARY = _VISITS * SOJOURNS / (_VISITS @ SOJOURNS)
# The velocity is a first-order autoregression, whose coefficient keeps its spread at SPEEDS. A sitter has none.
_VELOCITY_DECAY = np.append(0, np.sqrt(1 - (ACCELERATIONS[1:] / SPEEDS[1:]) ** 2))


@lean
def miss_squared(expected: Floats, measured: Floats, rank: int) -> float:
    """Return the squared distance between two slowness vectors, as far as an array of this rank can be trusted.

    Floor and ceiling reflect from the talker's own azimuth, and a flat array blends them with the direct sound.
    So its distances count for little along the radius, except near its axis, where there is no azimuth.
    """
    squared_distance = along_radius = squared_radius = 0.0
    for k in range(3):
        difference, midpoint = measured[k] - expected[k], (measured[k] + expected[k]) / 2
        squared_distance += difference**2
        along_radius += difference * midpoint
        squared_radius += midpoint**2
    if rank != 2:
        return squared_distance
    return squared_distance - (1 - RADIAL_WEIGHT) * along_radius**2 / max(squared_radius, STEEP**2)


def distances(a: Floats, b: Floats, rank: int) -> Floats:
    """Return the root of `miss_squared` between each row of `a` and the same row of `b`."""
    squares = np.empty(len(a))
    _misses_squared(a, b, rank, squares)
    return np.sqrt(squares.clip(0))


@lean
def _misses_squared(a: Floats, b: Floats, rank: int, out: Floats) -> None:
    for n in range(len(a)):
        out[n] = miss_squared(a[n], b[n], rank)


def joint_motion_odds(a: Floats, b: Floats, rank: int) -> float:
    """Return the log-likelihood ratio that two sets of rows are of one moving source, against two.

    a, b: (rows, 6) of interval, slowness, variance, and the chance that the row is clutter, which may lie anywhere.
    """
    later_start, earlier_end = max(a[0, 0], b[0, 0]), min(a[-1, 0], b[-1, 0])

    def near_the_other(rows: Floats) -> Floats:
        """Further off, the filters give the same either way."""
        first, last = rows[:, 0].searchsorted([later_start, earlier_end])
        return rows[max(first - CONTEXT, 0) : last + CONTEXT]

    a, b = near_the_other(a), near_the_other(b)
    both = np.concatenate([a, b])
    both = both[both[:, 0].argsort(kind="stable")]
    return _log_likelihood(both, rank) - _log_likelihood(a, rank) - _log_likelihood(b, rank)


@lean
def _log_likelihood(rows: Floats, rank: int) -> float:
    """Sum the logs of the rows' predictive densities.

    Each is a mixture: the source has kept its course, it has left it, or the row is clutter. The filters start anew
    where leaving is the best explanation.
    """
    probabilities, means, covariances = new_floats((3,)), new_floats((3, 2, 3)), new_floats((3, 2, 2))
    uniform = UNIFORM_DENSITY[rank - 1]
    log_likelihood = 0.0
    last = 0  # the latest row that was not clutter
    for n in range(len(rows)):
        z, variance = rows[n, 1:4], rows[n, 4] + SEAT**2
        on_course, off_course, clutter_chance = 0.0, uniform, 0.0
        if n > 0:
            clutter_chance = rows[n, 5]
            gap = rows[n, 0] - rows[n - 1, 0]
            pause = min(gap / CONTEXT, 1.0)  # 1 for a long one
            moving = 1 - probabilities[0]
            drift_chance = DRIFT_CHANCE + DRIFT_CHANCE_IF_MOVING * moving
            drift_chance *= max(pause, DRIFT_WITHOUT_PAUSE * (gap > 0))
            for _ in range(round(pause * CONTEXT)):
                _predict(probabilities, means, covariances)
            for mode in range(3):
                covariances[mode, 0, 0] += (SEAT * pause) ** 2
            predicted = _update(probabilities, means, covariances, z, variance, rank)
            on_course = (1 - RELOCATION_CHANCE) * (1 - drift_chance) * predicted

            miss = miss_squared(rows[last, 1:4], z, rank)
            reach = variance + (RELOCATION_SPEED * (rows[n, 0] - rows[last, 0])) ** 2
            # Once the reach exceeds the space of directions, the density levels off at the uniform one.
            levelled = uniform * (1 + miss / reach / STUDENT_DOF) ** -STUDENT_DOF
            relocated = max(_student(miss, reach, rank), levelled)
            # A drift runs along one axis: a line of length 2, or a circle of azimuths.
            drifted = _student(miss, DRIFT**2, 1) * uniform * (2 if rank == 1 else 2 * np.pi)
            off_course = RELOCATION_CHANCE * relocated + drift_chance * drifted
        as_source, as_clutter = (1 - clutter_chance) * (on_course + off_course), clutter_chance * uniform
        if as_source > as_clutter:
            last = n
            if off_course > on_course:
                _start(probabilities, means, covariances, z, variance)
        log_likelihood += np.log(as_source + as_clutter)
    return log_likelihood


class Motion:
    """The IMM filter of one source, from its first measurement on."""

    def __init__(self, position: Floats, variance: float, rank: int) -> None:
        self._rank = rank
        self._probabilities, self._means, self._covariances = np.empty(3), np.empty((3, 2, 3)), np.empty((3, 2, 2))
        _start(self._probabilities, self._means, self._covariances, position, variance)

    @property
    def position(self) -> Floats:
        return self._probabilities @ self._means[:, 0]

    @property
    def velocity(self) -> Floats:
        return self._probabilities @ self._means[:, 1]

    def predict(self) -> None:
        """Move on by one interval."""
        _predict(self._probabilities, self._means, self._covariances)

    def density(self, position: Floats, variance: float) -> float:
        """Return the predictive density of a measurement, without taking it in."""
        state = self._probabilities.copy(), self._means.copy(), self._covariances.copy()
        return _update(*state, position, variance, self._rank)

    def update(self, position: Floats, variance: float) -> None:
        """Take a measurement in."""
        _update(self._probabilities, self._means, self._covariances, position, variance, self._rank)


@part
def _student(miss: float, variance: float, rank: int) -> float:
    """Return the density at a squared distance. It has a Gaussian's peak, and Student's tails."""
    dimensions = min(rank, 2)
    falloff = (1 + miss / variance / STUDENT_DOF) ** (-(STUDENT_DOF + dimensions) / 2)
    return falloff / (2 * np.pi * variance) ** (dimensions / 2)


@lean
def _start(probabilities: Floats, means: Floats, covariances: Floats, position: Floats, variance: float) -> None:
    for mode in range(3):
        probabilities[mode] = _STATIONARY[mode]
        for k in range(3):
            means[mode, 0, k], means[mode, 1, k] = position[k], 0
        covariances[mode, 0, 0] = variance
        covariances[mode, 0, 1] = 0
        covariances[mode, 1, 1] = SPEEDS[mode] ** 2


@lean
def _predict(probabilities: Floats, means: Floats, covariances: Floats) -> None:
    """The IMM's mixing step, by moment matching, and then each mode's Kalman prediction."""
    predicted, weights = new_floats((3,)), new_floats((3,))
    mixed_means, mixed_covariances = new_floats((3, 2, 3)), new_floats((3, 2, 2))
    for mode in range(3):
        for i in range(3):
            weights[i] = probabilities[i] * _TRANSITIONS[i, mode]
        predicted[mode] = weights[0] + weights[1] + weights[2]
        for i in range(3):
            weights[i] /= predicted[mode]  # the chance that mode i came before
        x = mixed_means[mode]
        for a in range(2):
            for k in range(3):
                x[a, k] = weights[0] * means[0, a, k] + weights[1] * means[1, a, k] + weights[2] * means[2, a, k]
        for a, b in (0, 0), (0, 1), (1, 1):
            mixed_covariances[mode, a, b] = 0
            for i in range(3):
                moment = covariances[i, a, b]
                for k in range(3):  # the spread of the means, shared between the two dimensions that directions have
                    moment += (means[i, a, k] - x[a, k]) * (means[i, b, k] - x[b, k]) / 2
                mixed_covariances[mode, a, b] += weights[i] * moment
    for mode in range(3):
        probabilities[mode] = predicted[mode]
        x, mixed, p, decay = mixed_means[mode], mixed_covariances[mode], covariances[mode], _VELOCITY_DECAY[mode]
        for k in range(3):
            means[mode, 1, k] = decay * x[1, k]
            means[mode, 0, k] = x[0, k] + means[mode, 1, k]
        p[1, 1] = decay**2 * mixed[1, 1] + ACCELERATIONS[mode] ** 2
        p[0, 1] = decay * mixed[0, 1] + p[1, 1]
        p[0, 0] = mixed[0, 0] + 2 * decay * mixed[0, 1] + p[1, 1] + ACCELERATIONS[1] ** 2  # even a sitter creeps


@lean
def _update(probabilities: Floats, means: Floats, covariances: Floats, z: Floats, variance: float, rank: int) -> float:
    """A robust Kalman update of each mode, and Bayes' rule for the modes. Return the measurement's density."""
    density = 0.0
    for mode in range(3):
        x, p = means[mode], covariances[mode]
        miss = miss_squared(x[0], z, rank)
        innovation_variance = p[0, 0] + variance
        probabilities[mode] *= _student(miss, innovation_variance, rank)
        density += probabilities[mode]
        # Under Student's t, a measurement's variance grows with its innovation, so an outlier counts for little.
        inflated = variance * (1 + miss / innovation_variance / STUDENT_DOF)
        position_gain = p[0, 0] / (p[0, 0] + inflated)
        velocity_gain = p[0, 1] / (p[0, 0] + inflated)
        for k in range(3):
            innovation = z[k] - x[0, k]
            x[0, k] += position_gain * innovation
            x[1, k] += velocity_gain * innovation
        p[1, 1] -= velocity_gain * p[0, 1]
        p[0, 1] *= 1 - position_gain
        p[0, 0] *= 1 - position_gain
    for mode in range(3):
        probabilities[mode] = max(probabilities[mode] / density, 1e-9)
    return density
