"""DCASE's and LOCATA's truth and figures, on tracks whose faults are known; and the frames of a moving array."""

import json
from dataclasses import replace

import numpy as np
import pytest
from corpora import TILT, write_locata
from made_results import made_result, made_source
from numpy.testing import assert_allclose
from scenes import ARRAY, room

from audioloc import InputError, score, simulate
from audioloc.frontend.pose import pose_csv, read_pose
from audioloc.scoring import locata
from audioloc.scoring.pose import along
from audioloc.scoring.sides import Answer
from audioloc.scoring.truth import Bearings, truth_csv

TURNING = ARRAY | {"turn": [[0, 10], [2, 130]]}
WORLD_DEG = np.degrees(np.arctan2(0.9, 1.2))  # of the talker in `room`


def test_dcase_pairs_at_any_angle_and_scores_other_sounds_apart(tmp_path):
    labels = [f"{k},0,1,-90,0,200" for k in range(20)] + [f"{k},1,2,60,0,200" for k in range(10, 30)]
    (tmp_path / "mix.csv").write_text("\n".join(labels + [f"{k},8,0,170,0,300" for k in range(40)]))
    music = replace(made_source(3, [(0, 1)], 176, 0), kind="sound")
    result = made_result([made_source(1, [(0, 2)], 274, 0), made_source(2, [(1, 2)], 90, 0), music])
    figures = score(tmp_path / "mix.csv", result)
    expected = {"dcase_le_deg": (20 * 4 + 10 * 30) / 30, "dcase_lr": 30 / 40, "dcase_f": 2 * 20 / 70, "count_ok": 1}
    expected |= {"sound_le_deg": 6, "sound_lr": 10 / 40, "sound_f": 2 * 10 / 50}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_a_truth_csv_can_hold_other_sounds(tmp_path):
    rows = [f"{k / 10 + 0.05},{name}" for k in range(20) for name in ("ann,40,,speech", "fan,100,,sound")]
    (tmp_path / "truth.csv").write_text("\n".join(["time_s,source,azimuth_deg,elevation_deg,kind", *rows]))
    fan = replace(made_source(2, [(0, 2)], 103), kind="sound")
    figures = score(tmp_path, made_result([made_source(1, [(0, 2)], 40), fan]))
    assert [figures[name] for name in ("count_ok", "f1", "sound_le_deg", "sound_lr")] == pytest.approx([1, 1, 3, 1])


@pytest.fixture(scope="module")
def turning(tmp_path_factory):
    case = simulate(room(array=TURNING))
    return case, write_locata(case, tmp_path_factory.mktemp("locata") / "recording1" / "benchmark2")


def test_locata_gives_the_geometry_the_pose_and_the_truth(turning, tmp_path):
    case, folder = turning
    take = locata.read_take(folder)
    assert_allclose(take.array.positions, case.array.positions, atol=1e-4)
    truth = locata.read_sources(take).rows()
    assert_allclose((truth.azimuth_deg - (WORLD_DEG - 10 - 60 * truth.time_s) + 180) % 360, 180, atol=1e-4)
    (tmp_path / "pose.csv").write_text(pose_csv(take.pose))
    world = along(truth, read_pose(tmp_path / "pose.csv"), "array", "world")
    x, y, z = TILT.apply([1.2, 0.9, 0.5])
    assert_allclose(world.azimuth_deg, np.degrees(np.arctan2(y, x)), atol=0.01)
    assert_allclose(world.elevation_deg, np.degrees(np.arctan2(z, np.hypot(x, y))), atol=0.01)


def test_locatas_figures(turning):
    folder = turning[1]
    truth = locata.read_sources(locata.read_take(folder)).rows()
    found = replace(truth, azimuth_deg=truth.azimuth_deg + 25, elevation_deg=truth.elevation_deg - 7)
    figures = score(folder.parent, Answer(found))
    names = ("locata_azimuth_deg", "locata_elevation_deg", "locata_miss", "locata_false_per_s")
    assert [figures[name] for name in names] == pytest.approx([25, 7, 0, 0], abs=1e-6)
    figures = score(folder, Answer(replace(truth, azimuth_deg=truth.azimuth_deg + 35)))
    assert [figures[name] for name in names[2:]] == pytest.approx([1, len(truth.time_s) / (239 / 120)])


def test_a_faulty_locata_file_is_named(turning, tmp_path):
    folder = write_locata(turning[0], tmp_path / "benchmark2")
    (folder / "VAD_benchmark2_talker1.txt").write_text("VAD\nyes\n")
    with pytest.raises(InputError, match=r"VAD_benchmark2_talker1\.txt is not as in LOCATA"):
        score(folder, Answer(turning[0].truth))


@pytest.mark.parametrize("truth_frame", ["array", "world"])
@pytest.mark.parametrize("result_frame", ["array", "world"])
def test_like_frames_are_compared(turning, tmp_path, truth_frame, result_frame):
    own = turning[0].truth
    rows = {"array": own, "world": Bearings(own.time_s, own.source, own.time_s * 0 + WORLD_DEG, own.elevation_deg)}
    case, result = turning[0].save(tmp_path / "case"), tmp_path / "result"
    if truth_frame == "world":  # as others write it: a truth beside a pose, and no word about its frame
        (case / "truth.json").unlink()
        (case / "truth.csv").write_text(truth_csv(rows["world"]))
    result.mkdir()
    (result / "tracks.csv").write_text(truth_csv(rows[result_frame]))
    (result / "summary.json").write_text(json.dumps({"frame": result_frame}))
    assert [score(case, result)[name] for name in ("error_deg", "f1")] == pytest.approx([0, 1], abs=0.02)
