"""Pose files, and the faults that they can have."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from audioloc import InputError
from audioloc.frontend.odometry import Odometry
from audioloc.frontend.pose import Pose, PoseRow, read_pose, yaw_pitch_roll_deg
from audioloc.frontend.pose_faults import gap_warnings, turn_warnings
from audioloc.live.poses import PoseFollower

HALF = np.radians([175, -175]) / 2  # of the yaws 175° and 185°, as a quaternion has them
FORMS = {
    "plain": "time_s,yaw_deg\n0,175\n2,-175\n",
    "spreadsheet": "\ufeffx_m;time_s;note;yaw_deg\r\n1;2;b;185\r\n1;1;lost;\r\n1;0;a;175\r\n",
    "radians": f"time_s,yaw_rad\n0,{2 * HALF[0]}\n2,{2 * HALF[1]}\n",
    "tum": "# timestamp tx ty tz qx qy qz qw\n"
    + "".join(f"{2 * n} 1 2 3 0 0 {np.sin(half)} {np.cos(half)}\n" for n, half in enumerate(HALF)),
}


def pose_of(time_s, yaw_deg):
    return Pose.of([PoseRow(time, 0, 0, 0, yaw, 0, 0) for time, yaw in zip(time_s, yaw_deg, strict=True)])


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_whole_or_followed_and_interpolated_the_short_way(form, tmp_path):
    (path := tmp_path / "pose.txt").write_text(FORMS[form], encoding="utf-8")
    follower = PoseFollower(path)
    for pose in read_pose(path), Pose.of(follower.rows(0, 0)):
        yaw = yaw_pitch_roll_deg(pose.rotation_at(np.array([-1, 0.5, 1.5, 9])))[:, 0]
        assert_allclose(yaw % 360, [175, 177.5, 182.5, 185])
    follower.close()


@given(st.lists(st.sampled_from([*FORMS.values(), *"0,; \n#-e", "nan", "1e999", "yaw_deg", "0 0 0 0 0 0 0 0\n"])))
def test_any_text_is_a_pose_or_is_refused_and_never_stops_a_follower(tmp_path_factory, parts):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text("".join(parts), encoding="utf-8")
    follower = PoseFollower(path)
    assert np.isfinite(follower.rows(0, 0)).all()
    follower.close()
    try:
        assert np.isfinite(read_pose(path).rotation_at(np.array([1.0])).as_quat()).all()
    except InputError as error:
        assert "any.csv" in str(error)


def test_a_named_pipe_is_never_waited_for_and_may_have_clock_times(tmp_path):
    os.mkfifo(path := tmp_path / "pose")
    follower = PoseFollower(path)
    assert follower.rows(4, 1.8e9) == [] and "No pose has come" in follower.warnings[0]
    with path.open("wb", buffering=0) as writer:
        writer.write(b"time_s,yaw_deg\n1800000004.5,1")
        assert follower.rows(4.5, 1.8e9) == []
        writer.write(b"20\n")
        assert follower.rows(4.6, 1.8e9) == [PoseRow(4.5, 0, 0, 0, 120, 0, 0)]
    follower.close()


def heard_while_turning(seed):
    """Return a pose's times and yaws, and the times and azimuths at which its array hears three sitters in turn."""
    rng = np.random.default_rng(seed)
    clock, heard_s = np.arange(0, 30, 0.05), np.sort(rng.choice(300, 170, replace=False)) / 10
    yaw = np.interp(clock, np.arange(0, 32, 2), np.repeat(np.cumsum(rng.uniform(-120, 120, 8)), 2))
    seats = rng.uniform(0, 360, 3)[(heard_s // 5 % 3).astype(int)] + rng.normal(0, 3, len(heard_s))
    azimuth = np.where(rng.random(len(heard_s)) < 0.1, rng.uniform(0, 360, len(heard_s)), seats)
    return clock, (yaw + 180) % 360 - 180, heard_s, azimuth - np.interp(heard_s, clock, yaw)


@pytest.mark.parametrize("seed", range(4))
def test_the_sound_tells_what_is_wrong_with_a_pose(seed):
    clock, yaw, *heard = heard_while_turning(seed)
    assert turn_warnings(pose_of(clock, yaw), *heard) == []
    assert "pose turns the wrong way" in turn_warnings(pose_of(clock, -yaw), *heard)[0]
    assert "is in radians. " in turn_warnings(pose_of(clock, np.radians(yaw)), *heard)[0]
    assert "about 0.6 s late" in turn_warnings(pose_of(clock + 0.6, yaw), *heard)[0]


def test_an_array_that_only_trembles_is_not_taken_for_one_in_radians():
    clock, yaw, heard_s, azimuth = heard_while_turning(0)
    seats = azimuth + np.interp(heard_s, clock, np.unwrap(yaw, period=360))
    assert turn_warnings(pose_of(clock, np.sin(clock)), heard_s, seats) == []


def test_gaps_are_named_and_a_slow_rate_is_none():
    clock = np.arange(0, 30.01, 0.1)
    kept = clock[(clock < 10.05) | (clock > 12.95)]
    assert "from 10.0 to 13.0 s." in gap_warnings(pose_of(kept, 0 * kept), 0, 30)[0]
    assert "from 30.0 to 40.0 s." in gap_warnings(pose_of(clock, 0 * clock), 0, 40)[0]
    assert gap_warnings(pose_of(clock[::20], 0 * clock[::20]), 0, 30) == []


@pytest.mark.parametrize(("behind_s", "count"), [(0.1, 0), (1.0, 1)])
def test_rows_that_reach_a_stream_late_are_named_once(behind_s, count):
    odometry = Odometry()
    for now_s in np.arange(1, 120) / 10:
        odometry.add(PoseRow(now_s - behind_s, 0, 0, 0, 0, 0, 0))
        odometry.advance(now_s)
    assert ["comes late" in warning for warning in odometry.warnings] == [True] * count
