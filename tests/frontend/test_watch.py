"""Faults that begin midway, or are there from the start, are named and undone. Healthy sound passes untouched."""

from functools import cache

import numpy as np
import pytest
import soundfile as sf
from fields import RATE, field
from scenes import ARRAY, in_process, room

import audioloc
from audioloc import Array
from audioloc.audio.alignment import aligned
from audioloc.calibration.order import symmetries
from audioloc.frontend.chain import FrontEnd
from audioloc.frontend.health import roles_of
from audioloc.frontend.recording import open_or_estimate, open_recording

NAME = "circle:5:4cm"
RING = Array.load(NAME)
ONSET = 6 * RATE


@cache
def meeting():
    sources = [{"audio": "john", "azimuth": 70, "loop": True}, {"audio": "cori", "azimuth": 200, "loop": True}]
    keys = room(rt60=0.35, seconds=12, snr_db=30, array=ARRAY | {"geometry": NAME}, source=sources)
    return audioloc.simulate(keys, seed=4).mix


def faulty(fault, start=ONSET, stop=None):
    clean = meeting()
    hiss = clean.std() * np.random.default_rng(0).normal(size=len(clean))
    wrong = {
        "slip": lambda: np.c_[clean[:, :3], np.roll(clean[:, 3:], 3, axis=0)],
        "long slip": lambda: np.c_[clean[:, :4], np.roll(clean[:, 4], -400)],
        "inversion": lambda: clean * [1, -1, 1, 1, 1],
        "swap": lambda: clean[:, [1, 0, 2, 3, 4]],
        "level": lambda: clean * [1, 1, 0.3, 1, 1],
        "hiss": lambda: np.c_[hiss, clean[:, 1:]],
        "dead": lambda: clean * [0, 1, 1, 1, 1],
        "two dead": lambda: clean * [1, 0, 1, 0, 1],
        "chaos": lambda: np.column_stack([np.roll(clean[:, mic], 35000 * mic) for mic in range(5)]),
    }[fault]()
    sound = clean.copy()
    sound[start:stop] = wrong[start:stop]
    return sound


def opened(sound, array=RING):
    return open_recording(sound, array, sample_rate=RATE)


def mended(recording, *span):
    return np.vstack(list(recording.blocks(7001, *span)))


def error_db(sound, start=0):
    clean = meeting()[start:-500]
    return 10 * np.log10(np.var(sound[start:-500] - clean) / np.var(clean) + 1e-20)


def streamed(blocks):
    front = FrontEnd(RING, RATE, 10)
    pieces = [piece for block in blocks for piece in front.push(block)]
    return np.vstack([*pieces, *front.flush()]), front.warnings()


FAULTS = {
    "slip": ("channels 3 and 4 are late by 3 samples", -30),
    "long slip": ("channel 4 is early by 400 samples", -25),
    "inversion": ("channel 1 is inverted", -25),
    "swap": ("channels 0 and 1 are swapped", -30),
    "level": ("channel 2 is 10 dB quieter", -25),
    "hiss": ("channel 0 is dead, or full of noise", -18),
    "dead": ("channel 0 is dead, or full of noise", -18),
    "two dead": ("channels 1 and 3 are dead", -15),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_files_fault_is_named_and_undone_from_its_onset(fault):
    (words, limit_db), recording = FAULTS[fault], opened(faulty(fault))
    assert [words in warning for warning in recording.warnings] == [True], recording.warnings
    (change,), whole = recording.changes, mended(recording)
    assert change.sample == pytest.approx(ONSET, abs=0.1 * RATE)
    assert error_db(whole) < limit_db < error_db(faulty(fault))
    np.testing.assert_array_equal(whole[: change.sample], faulty(fault)[: change.sample])
    for start, stop in (ONSET - 3000, ONSET + 3000), (8 * RATE + 1, None):
        np.testing.assert_allclose(mended(recording, start, stop), whole[start:stop], atol=1e-7)


@pytest.mark.parametrize("fault", ["slip", "inversion", "swap", "hiss"])
def test_a_stream_is_mended_within_a_second_however_it_is_cut(fault):
    sound, (words, limit_db) = faulty(fault), FAULTS[fault]
    whole, warnings = streamed([sound])
    assert words in warnings[-1]  # a first guess may come before it
    assert error_db(whole, ONSET + RATE) < limit_db + 3
    cuts = np.sort(np.random.default_rng(0).integers(len(sound), size=60))
    np.testing.assert_allclose(streamed(np.split(sound, cuts))[0], whole, atol=1e-7)


@pytest.mark.parametrize(("fault", "ending"), [("hiss", "is sound again"), ("inversion", "is as at first again")])
def test_a_channel_is_replaced_only_while_it_is_bad(fault, ending):
    recording = opened(faulty(fault, stop=8 * RATE))
    assert [warning[:11] for warning in recording.warnings] == ["From 6.0 s ", "From 8.0 s "]
    assert ending in recording.warnings[1]
    np.testing.assert_array_equal(mended(recording, 8 * RATE + 1600), meeting()[8 * RATE + 1600 :])


def test_a_channel_that_is_bad_for_most_of_a_file_is_left_out():
    sound = meeting().copy()
    sound[3 * RATE :, 2] = 0
    recording = opened(sound)
    assert ["From 3.0 s on, channel 2" in each and "throughout" in each for each in recording.warnings] == [True]
    np.testing.assert_array_equal(mended(recording), sound[:, [0, 1, 3, 4]])


@pytest.mark.parametrize("start", [0, ONSET])
def test_a_drift_is_measured_and_undone(start):
    sound = meeting().copy()
    sound[start:] = aligned(sound[start:], np.zeros(5), [0, 0, 0, -150, -150], RATE)
    recording = opened(sound)
    assert ["channels 3 and 4" in warning and "drift" in warning for warning in recording.warnings] == [True]
    np.testing.assert_allclose(1e6 * recording.changes[-1].repair.drift, [0, 0, 0, 150, 150], atol=25)
    assert error_db(mended(recording)) < error_db(sound) - 12


@pytest.mark.parametrize("fault", ["slip", "inversion", "swap"])
def test_a_fault_from_the_start_needs_no_second_run(fault):
    recording = opened(faulty(fault, 0))
    assert ["to keep the cure" in warning for warning in recording.warnings] == [True]
    for sound, start in (mended(recording), 0), (streamed([faulty(fault, 0)])[0], 4 * RATE):
        assert min(error_db(sound[:, order], start) for order, _ in symmetries(RING)) < -40


def test_what_no_single_fault_explains_is_still_reported():
    assert opened(faulty("chaos")).warnings[0].startswith("From 6.0 s on, the channels no longer fit")


@pytest.mark.parametrize("name", ["line:2:6cm", "circle:4:3.2cm", "line:4:4cm"])
@pytest.mark.parametrize("echo", [0, 0.5])
def test_a_new_talker_who_sounds_like_a_slip_or_a_swap_is_no_fault(name, echo):
    positions = Array.load(name).positions
    sound = np.vstack([field(positions, (azimuth,), seconds=3, echo=echo) for azimuth in (45, 225, 135)])
    recording = opened(sound, name)
    assert recording.warnings == []
    np.testing.assert_array_equal(mended(recording), sound)


@pytest.mark.parametrize("causal", [False, True])
def test_a_slip_invents_no_talker(causal):
    result = audioloc.track(faulty("slip"), NAME, sample_rate=RATE, causal=causal)
    np.testing.assert_allclose(sorted(np.median(each.azimuth_deg) for each in result.talkers), [70, 200], atol=3)


def test_a_channel_that_dies_does_not_spoil_an_estimated_geometry():
    recording = open_or_estimate(faulty("dead"), "auto", sample_rate=RATE)
    np.testing.assert_allclose(recording.array.distances, RING.distances, rtol=0.15)


def test_check_does_not_say_that_a_slipped_file_fits(tmp_path, capsys):
    sf.write(tmp_path / "a.wav", faulty("slip"), RATE, "FLOAT")
    assert "late by 3 samples" in in_process("check", tmp_path / "a.wav", "--array", NAME)[1]
    assert "right only until 6.0 s" in capsys.readouterr().out


@pytest.mark.parametrize(("peak", "count"), [(8, 1), (300, 0)])
def test_sound_of_a_few_steps_gets_a_warning(peak, count):
    integers = np.round(meeting()[: 3 * RATE] / abs(meeting()).max() * peak).astype(np.int16)
    assert sum("steps of its format" in warning for warning in opened(integers).warnings) == count


def test_every_channel_has_a_role():
    roles = roles_of(Array.load("respeaker-usb-4mic"), 6, playback=[5])
    assert roles == ["unused", *["microphone"] * 4, "playback"]
