"""What a result folder holds."""

import csv
import json

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, made_result, made_source, noise, tone

from audioloc.geometry.array import Array
from audioloc.output.talkers import clock, orientation, talkers_of

TABLES = {"tracks.csv", "summary.json", "speech.rttm", "labels.txt"}


def saved(result, folder):
    result.save(folder, report=False, force=True)
    return json.loads((folder / "summary.json").read_text())


def test_the_tables_tell_who_spoke_when_and_where(tmp_path):
    sitter = made_source(1, [(0, 1), (1.3, 2), (3, 4)], (357, 363))
    walker = made_source(2, [(0.5, 2.5)], (40, 140), elevation=-0.001)
    summary = saved(made_result([sitter, walker], warnings=["mind this"]), tmp_path)

    assert {path.name for path in tmp_path.iterdir()} == TABLES
    lines = (tmp_path / "tracks.csv").read_text().splitlines()
    assert lines[:2] == ["time_s,source,azimuth_deg,elevation_deg,confidence", "0.050,1,357.00,10.00,0.900"]
    assert lines[7] == "0.550,2,40.00,0.00,0.900"
    assert len(lines) == 1 + 27 + 20
    assert (tmp_path / "labels.txt").read_text().splitlines() == [
        "0.000\t2.000\tsource-1",
        "0.500\t2.500\tsource-2",
        "3.000\t4.000\tsource-1",
    ]
    assert (tmp_path / "speech.rttm").read_text().splitlines()[1] == (
        "SPEAKER recording 1 0.500 2.000 <NA> <NA> source-2 <NA> <NA>"
    )
    assert (summary["format"], summary["method"], summary["warnings"]) == (1, "auto", ["mind this"])
    first, second = summary["sources"]
    assert first == {
        **{"id": 1, "kind": "speech", "azimuth_deg": 0.0, "elevation_deg": 10.0, "moving": False},
        **{
            "start_s": 0.0,
            "end_s": 4.0,
            "active_s": 2.7,
            "file": None,
            "name": None,
            "corrected": False,
            "channel": None,
        },
    }
    assert (second["azimuth_deg"], second["moving"]) == (90.0, True)


def test_an_azimuth_never_rounds_up_to_360(tmp_path):
    summary = saved(made_result([made_source(1, [(0, 1)], 359.999)]), tmp_path)
    assert summary["sources"][0]["azimuth_deg"] == 0
    assert "360" not in (tmp_path / "tracks.csv").read_text()


def test_a_line_has_no_elevation_and_says_why(tmp_path):
    summary = saved(made_result([made_source(1, [(0, 1)], 60, np.nan)], array="line:4:5cm"), tmp_path)
    rows = csv.DictReader((tmp_path / "tracks.csv").read_text().splitlines())
    assert {row["elevation_deg"] for row in rows} == {""}
    assert summary["sources"][0]["elevation_deg"] is None
    assert "line array" in summary["notes"][1]
    assert "+y side" in summary["notes"][1]


@pytest.mark.parametrize(
    ("array", "words"),
    [
        ("respeaker-usb-4mic", ["channel 3 lies at 0°", "flat array", "+z side"]),
        ("line:4:5cm", ["channel 3 lies at 0°"]),
        ("playstation-eye", ["+x side"]),
        ("libricss", ["channel 1 lies at 0°"]),
        (Array([[0, 0, 0], [0, 0, 0.1]]), ["+x axis;"]),
    ],
)
def test_users_are_told_where_0_degrees_points(array, words):
    text = " ".join(orientation(Array.load(array)))
    assert [word for word in words if word not in text] == []


@pytest.mark.parametrize(("peak", "gain"), [(0.5, 1), (3.0, 0.33)])
def test_voices_share_one_gain_never_clip_and_have_the_inputs_length(tmp_path, peak, gain):
    loud, early = tone(500, 5.01, peak), tone(1000, 1, 0.1)
    sources = [made_source(1, [(0, 4)], 0, voice=loud), made_source(2, [(0, 1)], 90, voice=early)]
    summary = saved(made_result(sources, noise(5)), tmp_path)
    assert summary["gain"] == pytest.approx(gain)
    for entry, voice in zip(summary["sources"], [loud[: 5 * RATE], np.pad(early, (0, 4 * RATE))], strict=True):
        written, rate = sf.read(tmp_path / entry["file"])
        assert rate == RATE
        np.testing.assert_allclose(written, gain * voice, atol=1e-6)


def test_fewer_talkers_leave_no_stale_voice(tmp_path):
    saved(made_result([made_source(n, [(0, 1)], 90 * n, voice=tone(500, 1)) for n in (1, 2)]), tmp_path)
    (tmp_path / "source-2 cleaned.wav").touch()
    assert saved(made_result([]), tmp_path)["sources"] == []
    assert {path.name for path in tmp_path.iterdir()} == TABLES | {"source-2 cleaned.wav"}


def test_a_file_name_stays_one_harmless_field_of_the_rttm(tmp_path):
    sf.write(path := tmp_path / "=a b\t'é'.wav", noise(1), RATE)
    summary = saved(made_result([made_source(1, [(0, 1)], 0)], path), tmp_path)
    assert (tmp_path / "speech.rttm").read_text(encoding="utf-8").split()[1:3] == ["_a_b__é_", "1"]
    assert summary["inputs"] == [str(path)]


def test_a_walk_across_0_degrees_does_not_read_as_the_long_way_round():
    (talker,) = talkers_of(made_result([made_source(1, [(0, 4)], (53, -11))]))
    assert talker.direction == "moves 62°, from 52° to 350°"


def test_lengths_of_time_read_naturally():
    assert [clock(s) for s in (8.44, 59.97, 725, 3725)] == ["8.4 s", "1:00", "12:05", "1:02:05"]
