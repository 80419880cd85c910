"""The geometry from sound alone."""

import json
import tomllib
import warnings
from functools import cache

import numpy as np
import pytest
import soundfile as sf
from fields import RATE, field
from scenes import ARRAY, room
from scipy.linalg import orthogonal_procrustes
from typer.testing import CliRunner

import audioloc
from audioloc import Array, InputError
from audioloc.calibration.cues import Waves
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.shape import conventional, diffuse_distances
from audioloc.cli.app import app
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.output.estimated import estimate_line

IRREGULAR = [[0, 0, 0], [0.07, 0.01, 0], [0.03, 0.08, 0], [-0.05, 0.04, 0], [-0.02, -0.06, 0]]
SEATS = {"john": 30, "cori": 140, "ljspeech": 250}


@cache
def meeting(geometry="circle:4:3.2cm", talkers=3, rt60=0.35):
    sources = [{"audio": voice, "azimuth": azimuth, "distance": 1.3} for voice, azimuth in SEATS.items()]
    mount = ARRAY | {"geometry": IRREGULAR if geometry == "irregular" else geometry, "gain_error_db": 1}
    return audioloc.simulate(room(rt60=rt60, seconds=6, snr_db=30, array=mount, source=sources[:talkers]), seed=1)


def calibrated(samples, rate=RATE):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return audioloc.calibrate(samples, sample_rate=rate), " ".join(str(each.message) for each in caught)


def shape_error(estimate, true):
    laid = estimate.centred @ orthogonal_procrustes(estimate.centred, true.centred)[0]
    return np.linalg.norm(laid - true.centred) / np.linalg.norm(true.centred)


def test_distances_come_from_the_diffuse_part_and_not_from_a_source_that_lingers():
    array, hertz = Array(IRREGULAR), np.arange(150, 7000, 31.25)
    direction = np.array([[0.6, 0.8, 0]])
    wave = steering_vectors(array.positions, direction, hertz)[:, 0]
    coherence = 0.4 * wave[:, :, None] * wave[:, None].conj() + 0.6 * diffuse_coherence(array.distances, hertz)
    distances, diffuse = diffuse_distances(coherence, hertz, direction @ array.positions.T)
    np.testing.assert_allclose(distances, array.distances, rtol=0.02)
    assert diffuse == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("geometry", ["circle:4:3.2cm", "line:4:5cm", "irregular", "2l:3:4cm"])
def test_lines_planes_and_solids_are_found(geometry):
    case = meeting(geometry)
    estimate, said = calibrated(case.mix)
    assert (estimate.rank, estimate.estimated, estimate.channels, said) == (case.array.rank, True, None, "")
    assert shape_error(estimate, case.array) < 0.15


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 1, 0, 3]])
def test_the_first_channel_is_at_zero_and_the_rest_follow_counter_clockwise(order):
    x, y, _ = calibrated(meeting().mix[:, order])[0].centred.T
    np.testing.assert_allclose((np.degrees(np.arctan2(y, x)) + 1) % 360 - 1, [0, 90, 180, 270], atol=8)


def test_a_devices_other_channels_are_left_out_and_its_preset_is_named():
    mics = meeting().mix
    processed, playback = np.tanh(4 * np.roll(mics.mean(axis=1), 300)), np.roll(mics[::-1, 0], 999)
    estimate, said = calibrated(np.c_[processed, mics, playback])
    assert estimate.channels == (1, 2, 3, 4)
    assert "channels 0 and 5" in said
    assert "on a circle" in estimate_line(estimate)
    assert "preset respeaker-usb-4mic" in estimate_line(estimate)
    assert "preset" not in estimate_line(calibrated(meeting("irregular").mix)[0])


def test_dead_doubled_inverted_and_late_channels_do_not_spoil_it():
    case = meeting("irregular")
    sound = np.c_[case.mix * [1, -1, 1, 1, 1], 0 * case.mix[:, 0], case.mix[:, 2] / 2]
    sound[:, 3] = np.roll(sound[:, 3], 3)
    estimate, said = calibrated(sound)
    assert (estimate.channels, estimate.polarity) == ((0, 1, 2, 3, 4), (1, -1, 1, 1, 1))
    np.testing.assert_allclose(np.multiply(estimate.delay_s, RATE), [0, 0, 0, 3, 0], atol=0.2)
    assert shape_error(estimate, case.array) < 0.15
    assert "duplicate of another: channel 6" in said


@pytest.mark.parametrize(
    ("sound", "doubt"),
    [
        (lambda: meeting().mix[: 2 * RATE], "too short"),
        (lambda: meeting(rt60=0).mix, "too little echo"),
        (lambda: meeting(talkers=1).mix, "one direction"),
    ],
)
def test_sound_that_cannot_fix_the_geometry_gets_a_warning_and_still_voices(sound, doubt):
    result = audioloc.separate(sound(), sample_rate=RATE)
    (warning,) = result.warnings
    assert doubt in warning
    assert "Do not trust the angles" in warning
    assert result.sources[0].audio.any()


@pytest.mark.parametrize(
    ("sound", "message"),
    [
        (lambda voice: voice, "is mono,"),
        (lambda voice: np.c_[voice, 0 * voice], "only channel 0 has sound"),
        (lambda voice: np.c_[voice, voice, voice / 2], "same signal"),
        (lambda voice: np.c_[voice, voice[::-1]], "unrelated"),
        (lambda voice: np.c_[voice + voice[::-1] / 30, voice + voice[::-1] / 10], "no delay"),
        (lambda voice: np.zeros((RATE, 4)), "silent"),
        (lambda voice: np.c_[voice, voice].T, "Transpose"),
    ],
)
def test_what_is_no_array_is_refused(sound, message):
    with pytest.raises(InputError, match=message):
        audioloc.track(sound(meeting().mix[:, 0]), sample_rate=RATE)


def test_without_a_geometry_the_result_is_as_good_and_says_so(tmp_path):
    case = meeting()
    result = audioloc.separate(case.mix, "auto", sample_rate=RATE)
    figures = audioloc.score(case, result)
    known = audioloc.score(case, audioloc.separate(case.mix, case.array, sample_rate=RATE))
    assert figures["sdr_gain_db"] > known["sdr_gain_db"] - 0.5
    assert figures["error_deg"] < 4
    result.save(tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["array"]["estimated"] is True
    assert "estimated from the sound" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_score_turns_and_mirrors_an_estimate_onto_the_truth(tmp_path):
    case, order = meeting(), [1, 0, 3, 2]
    case.save(tmp_path / "case")
    (tmp_path / "case/array.toml").write_text(f"positions = {case.array.positions[order].tolist()}")
    result = audioloc.track(case.mix[:, order], sample_rate=RATE)
    for answer in (result, result.save(tmp_path / "out", report=False)):
        assert audioloc.score(tmp_path / "case", answer)["error_deg"] < 4
    result.array.estimated = False
    assert audioloc.score(tmp_path / "case", result)["error_deg"] > 10


def test_check_keeps_the_estimate_where_track_finds_it(tmp_path):
    sf.write(tmp_path / "mix.wav", meeting().mix, RATE)
    run = CliRunner().invoke(app, ["check", str(tmp_path / "mix.wav"), "--out", str(tmp_path / "array.toml")])
    assert "estimated from the sound" in run.output
    kept = tomllib.loads((tmp_path / "array.toml").read_text(encoding="utf-8"))["positions"]
    np.testing.assert_allclose(kept, audioloc.calibrate(tmp_path / "mix.wav").positions)
    assert not audioloc.track(tmp_path / "mix.wav").array.estimated
    assert audioloc.track(tmp_path / "mix.wav", "auto").array.estimated


@pytest.mark.parametrize("array", [None, "auto"])
def test_a_stream_says_how_to_make_a_geometry(array):
    with pytest.raises(InputError, match=r"audioloc check AUDIO --out array\.toml"):
        audioloc.Stream(array, RATE)


@pytest.mark.parametrize("silent_pieces", [0, 400])
def test_little_of_a_long_recording_is_read_but_silence_is_passed_over(silent_pieces):
    piece, read = field(Array.load("circle:8:5cm").positions, echo=0, seconds=2), []

    def blocks(size):
        for number in range(5000):
            read.append(number)
            yield piece * (number >= silent_pieces)

    excerpt = Excerpts(blocks, RATE, 5000 * len(piece), 8).liveliest()
    assert len(read) < silent_pieces + 150
    assert len(excerpt) == 30 * RATE
    assert excerpt.any(axis=1).sum() > 10 * RATE


def test_any_ring_is_mirrored_to_run_counter_clockwise():
    rng, no_sources = np.random.default_rng(0), Waves(np.zeros((0, 6)), np.zeros(0), np.zeros(0))
    for _ in range(20):
        turns = rng.uniform(0, 6) + rng.choice([-1, 1]) * np.arange(6) * np.pi / 3
        x, y, _ = conventional(np.c_[np.cos(turns), np.sin(turns)] * rng.uniform(0.03, 0.06, 2), no_sources).T
        assert (np.diff(np.arctan2(y, x) % (2 * np.pi)) > 0).all()
