"""Arrays that are not bare, or not compact, from a simulated room to the result."""

import json
from functools import cache

import numpy as np
import pytest
from scenes import in_process, room
from sofa_files import write_sofa

import audioloc
from audioloc.calibration.recognition import recognise
from audioloc.geometry.directions import unit_vectors

RING = 0.04 * unit_vectors([0, 90, 180, 270])
WALLS = [[-2.5, -2, 0], [0, -2.1, 1.2], [2.5, -1.8, 0], [2.4, 2, 1.1], [0.2, 2.1, 0], [-2.6, 1.9, 1.3]]
GEOMETRIES = {
    "pair": "line:2:60cm",
    "square": "circle:4:70cm",
    "walls": {"positions": np.add(WALLS, [10, 20, 1]), "unit": "m"},
    "rings": {"positions": np.vstack([np.add(RING, [-1.7, 0, 0]), np.add(RING, [1.7, 0, 0])]), "unit": "m"},
}
TALKERS = [
    {"audio": "john", "at": [4.1, 3.5, 1.5], "facing": "array"},
    {"audio": "cori", "at": [2.3, 3.7, 1.3], "facing": "array", "start": 0.5},
]


def simulated(geometry, **keys):
    array = {"geometry": geometry, "at": [3, 2.4, 1.1]}
    return audioloc.simulate(
        room(**{"array": array, "source": TALKERS, "rt60": 0.3, "snr_db": 30, "seconds": 4} | keys)
    )


@cache
def case_of(name):
    return simulated(GEOMETRIES.get(name, name))


def separated(case, **options):
    return audioloc.separate(case.mix, case.array, sample_rate=case.sample_rate, **options)


@cache
def result_of(name, causal):
    return separated(case_of(name), causal=causal)


@pytest.mark.parametrize(
    ("name", "error_deg"),
    [("ambix", 3), ("fuma", 3), ("xy", 6), ("ortf", 2), ("dcase-tetra", 2), ("pair", 2), ("square", 2)],
)
def test_two_talkers_are_found_and_separated(name, error_deg):
    result = separated(case := case_of(name))
    figures = audioloc.score(case, result)
    assert (figures["count_ok"], result.warnings) == (1, [])
    assert figures["error_deg"] < error_deg
    assert figures["sdr_gain_db"] > 5
    assert result.sources[0].position_m is None


@pytest.mark.parametrize(("name", "causal"), [("walls", False), ("walls", True), ("rings", False)])
def test_microphones_across_a_room_give_positions(name, causal):
    case, result = case_of(name), result_of(name, causal)
    assert (len(result.sources), result.warnings) == (2, [])
    for source, talker in zip(result.sources, TALKERS, strict=True):
        true = np.subtract(talker["at"], [3, 2.4, 1.1]) + case.array.positions.mean(axis=0)
        np.testing.assert_allclose(np.median(source.position_m, axis=0)[:2], true[:2], atol=0.1)


@pytest.mark.parametrize(("name", "causal"), [("walls", False), ("walls", True), ("rings", False)])
def test_microphones_across_a_room_separate_the_talkers(name, causal):
    assert audioloc.score(case_of(name), result_of(name, causal))["sdr_gain_db"] > 5


def test_positions_are_written_scored_and_read_back(tmp_path):
    case = case_of("walls")
    result = audioloc.track(case.save(tmp_path / "case") / "mix.wav")
    folder = result.save(tmp_path / "out")
    assert (folder / "positions.csv").read_text().startswith("time_s,source,x_m,y_m,z_m\n")
    for source, again in zip(result.sources, audioloc.load(folder).sources, strict=True):
        np.testing.assert_allclose(again.position_m, source.position_m, atol=6e-4)
    error = audioloc.score(tmp_path / "case", folder)["position_m"]
    assert error == pytest.approx(audioloc.score(case, result)["position_m"], abs=0.002)
    assert error < 0.15
    for source in result.sources:
        source.position_m[:] += [0.3, 0.4, 5]
    assert audioloc.score(case, result)["position_m"] == pytest.approx(0.5 + error / 2, abs=0.06)

    compact = audioloc.track(case_of("xy").mix, "xy", sample_rate=case.sample_rate)
    assert not (compact.save(folder, force=True) / "positions.csv").exists()
    assert json.loads((folder / "summary.json").read_text())["array"]["pattern"] == 0.5


def test_a_head_is_simulated_from_its_sofa_file_and_the_case_can_move(tmp_path):
    sofa = write_sofa(tmp_path / "head.sofa", azimuths=range(-90, 91, 5))
    case = simulated(str(sofa), array={"geometry": str(sofa), "at": [3, 2.4, 1.4], "turn": 90})
    case.save(tmp_path / "case").rename(tmp_path / "moved")
    sofa.unlink()
    figures = audioloc.score(case, audioloc.track(tmp_path / "moved" / "mix.wav"))
    assert (figures["count_ok"], figures["error_deg"] < 3) == (1, True)


def test_the_simulator_gives_b_format_the_gains_of_the_turned_direction():
    array = {"geometry": "ambix", "at": [3, 2, 1], "turn": 90}
    case = audioloc.simulate(room(array=array, source=[{"audio": "john", "at": [2.4, 2.4, 2.2]}]))
    w = case.mix[:, 0]
    np.testing.assert_allclose(w @ case.mix / (w @ w), [1, 3 / 7, 6 / 7, 2 / 7], atol=1e-3)
    bare = audioloc.simulate(
        room(array=array | {"geometry": "line:2:1mm"}, source=[{"audio": "john", "at": [2.4, 2.4, 2.2]}])
    )
    assert np.corrcoef(w, bare.mix[:, 0])[0, 1] > 0.99


def test_higher_orders_are_accepted_and_other_counts_are_not():
    case = case_of("ambix")
    first = audioloc.track(case.mix, "ambix", sample_rate=case.sample_rate)
    second = audioloc.track(np.tile(case.mix, 3)[:, :9], "ambix", sample_rate=case.sample_rate)
    np.testing.assert_array_equal(second.sources[0].azimuth_deg, first.sources[0].azimuth_deg)
    with pytest.raises(audioloc.InputError, match="6 channels, but Ambisonics has 4, 9, 16"):
        audioloc.track(np.tile(case.mix, 2)[:, :6], "ambix", sample_rate=case.sample_rate)


def test_a_silent_dipole_is_no_dead_channel():
    case = audioloc.simulate(
        room(array={"geometry": "ambix", "at": [3, 2, 1.5]}, source=[{"audio": "john", "at": [5, 2, 1.5]}])
    )
    result = audioloc.track(case.mix, "ambix", sample_rate=case.sample_rate)
    assert (len(result.array), len(result.sources), result.warnings) == (4, 1, [])
    assert np.cos(np.radians(result.sources[0].azimuth_deg)).min() > 0.999


@pytest.mark.parametrize("method", ["amend", "ekf", "kalman-ar"])
@pytest.mark.parametrize("name", ["ambix", "walls"])
def test_a_published_method_says_what_it_cannot_serve(method, name):
    with pytest.raises(audioloc.InputError, match=f"{method} is for bare .* Use --method auto"):
        separated(case_of(name), method=method)


def test_a_published_method_still_takes_a_wide_array_under_two_metres():
    case = case_of("square")
    assert audioloc.score(case, separated(case, method="kalman-ar"))["idf1"] > 0.8


@pytest.mark.parametrize(
    ("name", "wrong"),
    [("ambix", "fuma"), ("fuma", "ambix"), ("ambix", "dcase-tetra"), ("fuma", "circle:4:2cm"), ("xy", "line:2:10cm")],
)
def test_sound_of_another_kind_is_recognised_and_named(name, wrong):
    case = case_of(name)
    blind = audioloc.track(case.mix, sample_rate=case.sample_rate)
    assert blind.array.name == name
    assert f"--array {name}" in blind.warnings[0]
    for causal in False, True:
        assert (
            f"use --array {name}"
            in audioloc.track(case.mix, wrong, sample_rate=case.sample_rate, causal=causal).warnings[0]
        )


def test_a_line_whose_first_microphone_is_loud_is_not_taken_for_b_format():
    array = {"geometry": "line:4:4cm", "at": [3, 2.4, 1.1]}
    mix = audioloc.simulate(room(array=array, source=[{"audio": "john", "azimuth": 88}], rt60=0.3, seconds=4)).mix
    for gain in np.arange(1.14, 1.34, 0.02):  # about as W is beside X, Y and Z in FuMa
        assert not recognise(mix * [gain, 1, 1, 1], 16000)


def test_raw_capsules_are_not_taken_for_b_format():
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    case = simulated({"positions": 0.008 * corners, "facing": corners, "pattern": "cardioid"})
    assert "--array a-format" in audioloc.track(case.mix, "ambix", sample_rate=case.sample_rate).warnings[0]
    result = audioloc.track(case.mix, case.array, sample_rate=case.sample_rate)
    assert (result.warnings, audioloc.score(case, result)["error_deg"] < 4) == ([], True)


def test_check_finds_and_mends_an_inverted_capsule_on_a_sphere(tmp_path):
    case = simulated("dcase-tetra")
    case.mix[:, 2] *= -1
    mix = case.save(tmp_path / "case") / "mix.wav"
    assert "channel 2 seems to have inverted polarity" in audioloc.track(mix).warnings[0]
    assert in_process("check", mix, "--out", tmp_path / "fixed.toml")[0] in (0, None)
    fixed = audioloc.Array.load(tmp_path / "fixed.toml")
    assert (fixed.polarity, fixed.hearing) == ((1, 1, -1, 1), {"body": "sphere"})
