"""The playback canceller, against echoes whose every part is known."""

import numpy as np
import pytest
from devices_that_speak import POSITIONS, RATE, decibels, echo_of, speaker_array, voice
from fields import field
from numpy.testing import assert_array_equal

from audioloc import Array, InputError
from audioloc.frontend.canceller import Canceller
from audioloc.frontend.recording import open_recording
from audioloc.geometry.directions import angles
from audioloc.geometry.files import array_toml


def hiss(seconds, rate=RATE):
    return 1e-4 * np.random.default_rng(5).normal(size=(round(seconds * rate), 4))


def cancelled(mics, *references, rate=RATE, cuts=()):
    """Return the microphones' channels, and the canceller."""
    canceller = Canceller(speaker_array(len(references)), rate)
    blocks = np.split(np.column_stack([mics, *references]).astype(np.float32), cuts)
    return np.concatenate([*map(canceller.push, blocks), *canceller.flush()])[:, :4], canceller


@pytest.mark.parametrize(("delay_s", "rate"), [(0, RATE), (0.3, RATE), (0.05, 11025)])
def test_a_distorted_echo_at_any_delay_is_cancelled_and_its_loudspeaker_found(delay_s, rate):
    played = voice("ljspeech", 6, rate)
    echo = echo_of(played, delay_s, rate=rate)
    output, canceller = cancelled(echo + hiss(6, rate), played, rate=rate)
    assert decibels(output[4 * rate :], echo[4 * rate :]) < -27
    assert angles(canceller.residuals[55].loudspeakers)[0] == pytest.approx([127], abs=6)


def test_it_removes_more_than_any_linear_filter_could():
    played = 0.15 * np.random.default_rng(0).normal(size=4 * RATE)
    emitted = np.tanh(3 * played) / 3
    distortion_db = decibels(emitted - played * (emitted @ played) / (played @ played), emitted)
    echo = echo_of(played, 0.04, drive=3)
    output, _ = cancelled(echo + hiss(4), played)
    assert decibels(output[3 * RATE :], echo[3 * RATE :]) < distortion_db - 8


def test_two_loudspeakers_are_cancelled_while_someone_speaks_over_them():
    left, right = voice("ljspeech", 7), voice("cori", 7)
    echo = echo_of(left, 0.05) + echo_of(right, 0.05, place=[0.06, 0.08, -0.03], seed=1)
    user = field(POSITIONS, [300], seconds=7) * (np.arange(7 * RATE) > 4 * RATE)[:, None]
    user *= 10 ** ((decibels(echo[4 * RATE :], user) - 10) / 20)
    output, _ = cancelled(echo + user + hiss(7), left, right)
    assert decibels((output - user)[4 * RATE :], user) < -10


@pytest.mark.parametrize("change", ["delay", "volume", "unmuted"])
def test_it_follows_a_change_midway(change):
    played = voice("ljspeech", 9)
    first = echo_of(played, 0.05)
    later = {"delay": echo_of(played, 0.12), "volume": 4 * first, "unmuted": first}[change]
    echo = np.vstack([first[: 3 * RATE], (change != "unmuted") * later[3 * RATE : 5 * RATE], later[5 * RATE :]])
    output, _ = cancelled(echo + hiss(9), played)
    assert decibels(output[8 * RATE :], echo[8 * RATE :]) < -20


@pytest.mark.parametrize("reference", [np.zeros(4 * RATE), voice("ljspeech", 4), np.full(4 * RATE, np.nan)])
def test_a_silent_or_unrelated_reference_changes_no_sample(reference):
    mics = (voice("john", 4)[:, None] + hiss(4)).astype(np.float32)
    output, canceller = cancelled(mics, reference)
    assert_array_equal(output, mics)
    assert not canceller.warnings


def test_a_microphone_given_as_the_playback_does_not_cancel_the_talker():
    sound = field(np.vstack([POSITIONS, [0.02, 0.02, 0]]), [45], seconds=2)
    output, canceller = cancelled(sound[:, :4], sound[:, 4])
    assert_array_equal(output, sound[:, :4])
    assert "may be a microphone" in canceller.warnings[0]


def test_nothing_depends_on_how_the_blocks_are_cut():
    played = voice("ljspeech", 1.507)
    mics = echo_of(played, 0.03) + hiss(1.507)
    whole, canceller = cancelled(mics, played)
    assert canceller.has_found_echo and len(whole) == len(mics)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(mics), 150))
    assert_array_equal(cancelled(mics, played, cuts=cuts)[0], whole)


def test_a_file_is_cancelled_from_its_first_sample_and_can_be_read_from_any():
    played = voice("ljspeech", 4)
    echo = echo_of(played, 0.1)
    recording = open_recording(np.column_stack([echo + hiss(4), played]), speaker_array(), sample_rate=RATE)
    whole = np.concatenate([*recording.blocks(7000)])
    assert decibels(whole[:RATE], echo[:RATE]) < -25
    assert_array_equal(next(recording.blocks(900, 20_001)), whole[20_001:20_901])


def test_a_missing_playback_channel_is_named_unless_a_preset_only_offers_it():
    sound = field(POSITIONS, seconds=1)
    assert "nothing is cancelled" in open_recording(sound, speaker_array(), sample_rate=RATE).warnings[0]
    five = np.column_stack([np.zeros(RATE), field(Array.load("respeaker-usb-4mic").positions, seconds=1)])
    assert not open_recording(five, "respeaker-usb-4mic", sample_rate=RATE).warnings


def test_the_key_is_checked_written_and_in_the_presets(tmp_path):
    (tmp_path / "a.toml").write_text(array_toml(speaker_array(2)))
    assert Array.load(tmp_path / "a.toml").playback == (4, 5)
    assert [Array.load(f"respeaker-{name}").playback for name in ("usb-4mic", "6mic")] == [(5,), (6, 7)]
    for wrong in [3], [4, 4], [4, 5, 6], [-1], "five", [4.5]:
        with pytest.raises(InputError, match="playback"):
            Array(POSITIONS, playback=wrong)
