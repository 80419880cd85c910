"""Talkers who move, face and take turns as people do, and microphones that are a little off."""

import numpy as np
import pytest
import soundfile as sf
from numpy.testing import assert_allclose
from scenes import ARRAY, TALKER, room
from scipy import signal

from audioloc import InputError, simulate
from audioloc.simulation.template import load_room


@pytest.fixture
def hiss(tmp_path):
    sf.write(tmp_path / "hiss.wav", 0.1 * np.random.default_rng(0).standard_normal(64000), 16000)
    return {"audio": tmp_path / "hiss.wav", "at": [4.5, 2.4, 1]}


def tilt_db(sound):
    """The level at 4 kHz over that at 250 Hz."""
    power = signal.welch(sound, 16000, nperseg=512)[1]
    return 10 * np.log10(power[124:133].mean() / power[7:10].mean())


@pytest.mark.parametrize(("facing", "loss_db"), [("array", 0), (90, 7), (0, 14), ([[0, 1], [2, -1]], 14)])
def test_a_mouth_is_duller_from_the_side_and_from_behind(hiss, facing, loss_db):
    plain, aimed = (simulate(room(source=[hiss | keys])).mix[:, 0] for keys in ({}, {"facing": facing}))
    assert tilt_db(plain) - tilt_db(aimed) == pytest.approx(loss_db, abs=0.7)


def test_the_wall_that_a_talker_faces_reflects_what_the_direct_path_lacks(hiss):
    def direct_over_echo_db(facing):
        mix = simulate(room(rt60=0.3, source=[hiss | {"facing": facing}])).mix[:, 0]
        response = abs(signal.correlate(np.diff(mix), sf.read(hiss["audio"])[0][:32000])[31999:])
        direct, east_wall = (np.linalg.norm(response[round(m / 343 * 16000) - 3 :][:6]) for m in (1.468, 4.468))
        return 20 * np.log10(direct / east_wall)

    assert direct_over_echo_db("array") - direct_over_echo_db(0) > 25


def test_rocking_swings_the_truth_by_its_angle_and_swaying_has_its_size(hiss):
    azimuth = simulate(room(seconds=4, source=[hiss | {"rock": 0.4}])).truth.azimuth_deg
    assert np.ptp((azimuth + 180) % 360) == pytest.approx(2 * np.degrees(np.arctan(0.4 / 1.5)), abs=0.5)
    (talker,) = load_room(room(seconds=600, source=[TALKER | {"sway": 0.03, "head_turn": 20}])).talkers
    assert_allclose(talker.route.places.std(axis=0), [0.03, 0.03, 0], atol=0.003)
    assert talker.gaze.places.std() == pytest.approx(20, rel=0.1)


def test_a_conversation_has_turns_overlaps_and_interjections():
    talkers = [{"audio": "john", "azimuth": azimuth} for azimuth in (0, 120, 240)]
    loaded = load_room(room(seconds=1200, source=talkers, conversation={"turn_s": 5, "interjections": 6}))
    turns = np.array(sorted(turn for talker in loaded.talkers for turn in talker.part.turns))
    brief = np.diff(turns)[:, 0] < 1
    assert brief.sum() / 20 == pytest.approx(6, rel=0.25)
    assert np.median(np.diff(turns[~brief])) == pytest.approx(5, rel=0.1)
    assert 0.15 < np.mean(turns[~brief][1:, 0] < turns[~brief][:-1, 1]) < 0.45


@pytest.mark.parametrize(("keys", "words"), [({"seconds": None}, "needs seconds"), ({"seconds": 0.1}, "Raise seconds")])
def test_an_impossible_conversation_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        load_room(room(conversation={}, **keys))


def test_microphones_differ_in_phase_and_place_but_the_array_file_does_not_know(hiss):
    def phases_deg(**keys):
        case = simulate(room(source=[hiss], array=ARRAY | keys))
        assert_allclose(case.array.distances, plain.array.distances)
        cross = signal.csd(plain.mix.T, case.mix.T, nperseg=256)[1][:, [16, 64]]
        return np.degrees(np.angle(cross / cross[0]))[1:]

    plain = simulate(room(source=[hiss]))
    mismatch, misplacement = phases_deg(phase_error_deg=5), phases_deg(position_error_mm=1)
    assert 1 < abs(mismatch).max() <= 10
    assert_allclose(mismatch[:, 1], mismatch[:, 0], atol=0.1)
    assert abs(misplacement).max() > 2
    assert_allclose(misplacement[:, 1], 4 * misplacement[:, 0], atol=0.5)  # a delay, at 4 and at 1 kHz
