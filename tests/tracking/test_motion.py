"""Motion and smoothing, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from audioloc.tracking import motion
from audioloc.tracking.motion import distances
from audioloc.tracking.smoothing import smooth

RNG = np.random.default_rng(0)
SLOWNESS = np.array([0.6, -0.5, 0])


def test_a_flat_array_discounts_distance_along_the_radius():
    a, b = np.array([[0.9, 0, 0], [0.9, 0.05, 0]]), np.array([[0.7, 0, 0], [0.9, -0.05, 0]])
    assert_allclose(distances(a, b, 3), [0.2, 0.1])
    assert_allclose(distances(a, b, 2), [0.2 * motion.RADIAL_WEIGHT**0.5, 0.1])


def test_a_new_motions_density_is_students():
    density = motion.Motion(SLOWNESS, 0.01, 1).density(SLOWNESS + np.array([0.2, 0, 0]), 0.02)
    peak = 1 / np.sqrt(2 * np.pi * 0.03)
    assert density == pytest.approx(
        peak * stats.t.pdf(0.2 / 0.03**0.5, motion.STUDENT_DOF) / stats.t.pdf(0, motion.STUDENT_DOF)
    )


@pytest.mark.parametrize("speed", [0, 0.015])
def test_motion_learns_a_steady_pace_and_coasts_on_it(speed):
    path = np.arange(60)[:, None] * [speed, 0, 0] - [0.5, 0, 0]
    filtered = motion.Motion(path[0], 0.01**2, 1)
    for n, place in enumerate(path[1:]):
        filtered.predict()
        if n < 54:
            filtered.update(place, 0.01**2)
    assert_allclose(filtered.position, path[-1], atol=0.01)


def rows(first, start, speed=0.0):
    times = np.arange(20.0)
    return np.column_stack([first + times, start + speed * times, np.tile([0, 0, 0.02**2, 0], (20, 1))])


@pytest.mark.parametrize(("doubt", "is_one"), [(0, False), (0.5, True)])
def test_a_few_doubtful_rows_beside_a_path_do_not_make_two_people(doubt, is_one):
    before, after = rows(0, 0.5), rows(20, 0.5)
    strays = rows(25, -0.3)[[0, 9]] + [0, 0, 0, 0, 0, doubt]
    assert (motion.joint_motion_odds(np.vstack([before, strays]), after, 1) > -4) == is_one


def test_the_joint_odds_favour_a_seat_and_a_steady_walk_and_forbid_two_places_at_once():
    def odds(a, b):
        assert motion.joint_motion_odds(a, b, 1) == pytest.approx(motion.joint_motion_odds(b, a, 1), abs=3)
        return motion.joint_motion_odds(a, b, 1)

    assert odds(rows(0, 0.5), rows(100, 0.5)) > 1 > -2 > odds(rows(0, 0.5), rows(100, -0.9))
    assert odds(rows(0, 0.5), rows(100, -0.9)) > odds(rows(0, 0.5), rows(21, -0.9)) + 3  # no time to get there
    assert odds(rows(0, -0.8, 0.02), rows(35, -0.1, 0.02)) > odds(rows(0, -0.8, 0.02), rows(35, -0.7, -0.02)) + 1
    assert odds(rows(0, 0.5), rows(0, 0.0)) < -50


def test_smoothing_keeps_a_corner_and_ignores_a_stray():
    times = np.arange(80)
    path = np.maximum(times - 40, 0)[:, None] * [0.015, 0, 0]
    heard = path + RNG.normal(0, 0.02, (80, 1)) * [1, 0, 0]
    heard[20, 0] = 0.6
    points = smooth(times, heard, np.full(80, 0.02**2), 1).points
    assert abs(points - path).max() < 0.03
    assert np.ptp(points[:30, 0]) < 0.005
