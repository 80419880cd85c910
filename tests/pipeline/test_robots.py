"""A device that speaks or turns, sectors, and phrases: from a file, as a stream, and live."""

import json
from functools import cache

import numpy as np
import pytest
from devices_that_speak import POSITIONS, RATE, decibels, echo_of, speaker_array, voice
from numpy.testing import assert_array_equal
from scenes import ARRAY, failing, in_process, room

import audioloc
from audioloc import Array, InputError, Stream
from audioloc.detection.detector import Detection
from audioloc.frontend.pose import Pose, PoseRow
from audioloc.geometry.directions import angle_between, angles, from_slowness, to_slowness, unit_vectors
from audioloc.live.slots import Slots
from audioloc.pipeline.phrases import PhraseCutter
from audioloc.pipeline.platform import Platform
from audioloc.pipeline.sectors import SectorNumbering, checked_sectors
from audioloc.pipeline.updates import Bearing, Update
from audioloc.separation import Speech

FIRST = {"audio": "john", "azimuth": 40, "turns": [[0.3, 2.0], [4.6, 6.0]]}
SECOND = {"audio": "cori", "azimuth": 250, "turns": [[1.6, 3.6]]}
TURN = [[0, 0], [2.2, 0], [3.2, 90], [3.8, 90], [4.5, 170]]  # while the second speaks, and in the pause
both_ways = pytest.mark.parametrize("causal", [False, True])


@cache
def two_sitters(turning=False):
    array = ARRAY | {"turn": TURN} if turning else ARRAY
    return audioloc.simulate(room(seconds=6, rt60=0.2, snr_db=30, array=array, source=[FIRST, SECOND]), seed=1)


@pytest.fixture(scope="module")
def turning(tmp_path_factory):
    return two_sitters(turning=True).save(tmp_path_factory.mktemp("robot") / "case")


def mean_azimuths(result):
    return {s.id: round(float(angles(unit_vectors(s.azimuth_deg).mean(axis=0))[0]), -1) for s in result.sources}


def level(source, start_s, end_s):
    return source.audio[round(start_s * RATE) : round(end_s * RATE)] + 1e-12


@pytest.mark.parametrize("causal", [False, failing(True, reason="a stream confirms the residual during double talk")])
def test_the_device_is_no_talker_and_in_nobodys_voice(causal):
    case, played = two_sitters(), voice("ljspeech", 8)
    users = np.vstack([np.zeros((2 * RATE, 4)), case.mix]) + 1e-5 * np.random.default_rng(0).normal(size=(8 * RATE, 4))
    echo = echo_of(played, 0.06)
    users *= 10 ** ((decibels(echo, users) - 12) / 20)
    sound = np.column_stack([users + echo, played])
    result = audioloc.separate(sound, speaker_array(), sample_rate=RATE, causal=causal)
    assert mean_azimuths(result) == {1: 40, 2: 250} and not result.warnings
    assert decibels(level(result.sources[0], 0, 2), echo[: 2 * RATE, 0]) < -35
    assert abs(decibels(level(result.sources[0], 6.7, 8), users[round(6.7 * RATE) :, 0])) < 3


@both_ways
def test_people_keep_their_number_place_and_voice_while_the_array_turns(turning, causal, tmp_path):
    result = audioloc.separate(turning / "mix.wav", causal=causal)
    assert mean_azimuths(result) == {1: 40, 2: 250} and not result.warnings
    first, second = result.sources
    assert angle_between(unit_vectors(second.azimuth_deg), unit_vectors(250)).mean() < 4
    assert decibels(level(first, 2.6, 3.6), level(second, 2.6, 3.6)) < -20
    assert decibels(level(second, 4.8, 6), level(first, 4.8, 6)) < -20
    assert audioloc.load(result.save(tmp_path / "result", report=False)).frame == "world"


def test_the_pose_follows_a_span_and_can_be_left_out(turning):
    assert mean_azimuths(audioloc.track(turning / "mix.wav", start_s=4.5)) == {1: 40}
    plain = audioloc.track(turning / "mix.wav", start_s=4.5, pose="none")
    assert (mean_azimuths(plain), plain.frame) == ({1: 230}, "array")


def test_a_wrong_pose_is_named(turning, tmp_path):
    rows = np.array([*TURN, [6, 170]])
    clock = np.arange(0, 5, 0.1)
    table = np.column_stack([clock, -np.interp(clock, *rows.T)])
    np.savetxt(tmp_path / "pose.csv", table, delimiter=",", header="time_s,yaw_deg", comments="")
    warnings = " ".join(audioloc.track(turning / "mix.wav", pose=tmp_path / "pose.csv").warnings)
    assert "gap from 4.9 to 6.0 s" in warnings and "turns the wrong way" in warnings


def test_a_stream_is_moved_as_it_goes():
    case, found = two_sitters(turning=True), {}
    stream = Stream(case.array, RATE)
    for n, block in enumerate(np.split(case.mix, 60), 1):
        stream.move(n / 10, np.interp(n / 10, *np.transpose(TURN)), (1.0, 2.0))
        found |= {one.source: round(one.azimuth_deg, -1) for update in stream.push(block) for one in update.sources}
    assert found == {1: 40, 2: 250} and not stream.warnings
    with pytest.raises(InputError, match="finite numbers"):
        stream.move(7, np.nan)


@pytest.mark.parametrize("geometry", ["line:4:4cm", POSITIONS[:, [0, 2, 1]]])
def test_a_line_or_an_upright_array_reports_all_round_as_it_turns(geometry):
    array = Array.load(geometry)
    platform = Platform(array, pose=lambda: Pose.of([PoseRow(0, 0, 0, 0, 200, 0, 0)]))
    (turned,) = platform.detections([Detection(to_slowness(array, unit_vectors(60)), 0.01, 100, 1)])
    assert angles(from_slowness(platform.array, turned.slowness))[0] == pytest.approx(260)


def test_live_follows_the_pose_and_keeps_it_with_the_sound(turning, tmp_path, monkeypatch):
    monkeypatch.setattr("audioloc.live.sources.time.sleep", lambda seconds: None)
    out, voices = tmp_path / "run", tmp_path / "voices.pcm"
    words = ["--listen", 250, "--slots", 1, "--voices", voices, "--out", out, "--quiet"]
    assert in_process("live", "--replay", turning / "mix.wav", *words) == (0, "")
    assert json.loads((out / "summary.json").read_text())["frame"] == "world"
    assert list(mean_azimuths(audioloc.load(out)).items()) == [(1, 250), (2, 40)]
    assert mean_azimuths(audioloc.track(out / "mix.wav")) == {1: 40, 2: 250}
    slot = np.fromfile(voices, "<i2") + 1e-3
    assert decibels(slot[: 3 * RATE // 2], slot[2 * RATE : 7 * RATE // 2]) < -15


def test_an_edit_separates_anew_with_the_pose(turning, tmp_path):
    from audioloc.editing.apply import _opened

    stored = audioloc.load(audioloc.track(turning / "mix.wav").save(tmp_path / "result", report=False))
    assert _opened(stored.input_paths, stored).pose is not None


@both_ways
def test_an_ignored_sector_is_in_no_track_and_no_voice(causal):
    case = two_sitters()
    result = audioloc.separate(case.mix, case.array, sample_rate=RATE, ignore="0:90", causal=causal)
    assert mean_azimuths(result) == {1: 250}
    assert decibels(level(result.sources[0], 0, 1.4), case.mix[: round(1.4 * RATE), 0]) < -25


def test_sectors_to_listen_to_keep_their_numbers_even_if_empty():
    case = two_sitters()
    result = audioloc.track(case.mix, case.array, sample_rate=RATE, listen=[150, (240, 270)])
    assert mean_azimuths(result) == {2: 250, 3: 40}
    assert "Nobody spoke from 135:165" in result.warnings[0]


def test_a_source_at_a_sectors_edge_does_not_flicker():
    numbering = SectorNumbering(checked_sectors("330:30", "listen"))
    assert [numbering.number(7, unit_vectors(at)) for at in (0, 29, 33, 28, 45, 33)] == [1, 1, 1, 1, 2, 2]
    assert numbering.number(8, unit_vectors(0), "sound") == 3


@pytest.mark.parametrize("wrong", ["front", "10:20:30", "nan", 400, "5:5", True, [[1, 2, 3]]])
def test_what_is_no_sector_is_refused(wrong):
    with pytest.raises(InputError, match="--listen takes an azimuth"):
        checked_sectors(wrong, "listen")


def test_a_sector_behind_a_line_is_refused():
    with pytest.raises(InputError, match="near 90°"):
        Stream("line:4:4cm", RATE, listen=270)


def test_a_fixed_slot_is_never_given_away():
    slots = Slots(2, fixed=1)
    for time_s, source in (1, 2), (50, 3), (51, 1):
        slots.see(Update(time_s, [Bearing(source, 0, 0, 1)]))
    assert [slots.of(source) for source in (1, 2, 3)] == [0, None, 1]


def test_phrases_are_the_voices_cut_at_pauses_and_come_soon():
    case = two_sitters()
    stream, voices, phrases = Stream(case.array, RATE, separate=True), np.zeros((3, len(case.mix)), np.float32), []
    for n, block in enumerate([*np.split(case.mix, 100), None], 1):
        stream.close() if block is None else stream.push(block)
        phrases += [(phrase, 0.06 * n) for phrase in stream.phrases()]
        speech = stream.read()
        for source, samples in speech.voices.items():
            voices[source, speech.start :][: speech.length] = samples
    assert [(phrase.source, round(phrase.azimuth_deg, -1)) for phrase, _ in phrases] == [(1, 40), (2, 250), (1, 40)]
    for (phrase, given_s), (start_s, end_s) in zip(phrases, [(0.3, 2), (1.6, 3.6), (4.6, 6)], strict=True):
        assert phrase.start_s < start_s + 0.2 and end_s - 0.1 < phrase.end_s <= given_s < end_s + 1
        assert_array_equal(
            phrase.samples, voices[phrase.source, round(phrase.start_s * RATE) : round(phrase.end_s * RATE)]
        )


def test_endless_speech_is_cut_without_loss_and_silence_keeps_nothing():
    cutter = PhraseCutter(100)
    for n in range(1000):
        cutter.see(Update((n + 1) / 10, [Bearing(1, 10, 0, 1)] * (n < 700)))
        cutter.hear(Speech(10 * n, 10, {1: 1.0 + np.arange(10 * n, 10 * n + 10)}))
    assert max(len(phrase.samples) for phrase in cutter.finished) <= 3000
    assert_array_equal(np.concatenate([phrase.samples for phrase in cutter.finished]), 1 + np.arange(7030))
    assert len(cutter._sound) <= 11
