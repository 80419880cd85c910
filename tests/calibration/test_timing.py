"""Channels that are late, drift, or arrive rotated."""

from functools import cache

import numpy as np
import pytest
from fields import RATE
from scenes import ARRAY, failing, room
from scipy.signal import resample_poly

import audioloc
from audioloc import Array, InputError
from audioloc.audio.alignment import Aligner, aligned
from audioloc.calibration import Monitor
from audioloc.calibration.excerpts import Excerpts
from audioloc.frontend.inspection import inspect
from audioloc.frontend.recording import open_recording
from audioloc.geometry.files import array_toml

SQUARE, RING = "circle:4:3.2cm", "circle:6:4.6cm"


@cache
def meeting(geometry):
    sources = [{"audio": "john", "azimuth": 70}, {"audio": "cori", "azimuth": 200}]
    keys = room(rt60=0.35, seconds=8, snr_db=30, array=ARRAY | {"geometry": geometry}, source=sources)
    return audioloc.simulate(keys, seed=2)


def out_of_step(sound, channels, late=0, ppm=0):
    sound, places = sound.copy(), 16 * (np.arange(len(sound)) - late) / (1 + 1e-6 * ppm)
    for channel in channels:
        fine = resample_poly(sound[:, channel], 16, 1)
        sound[:, channel] = np.interp(places, np.arange(len(fine)), fine, 0, 0)
    return sound


def warnings(sound, array):
    monitor = Monitor(Array.load(array), RATE)
    for block in np.array_split(sound, 80):
        monitor.push(block)
        monitor.warnings()
    return monitor.warnings()


def inspected(sound, array):
    return inspect(open_recording(sound, array, sample_rate=RATE, mend=False))


def test_the_aligner_reads_a_tone_at_the_stated_times_however_it_is_cut():
    time_s, delay_s, ppm = np.arange(RATE)[:, None] / RATE, np.array([0, 0.01003, -0.0021]), np.array([0, 200, -90])
    tone = np.sin(2 * np.pi * 5000 * time_s + np.zeros(3)).astype(np.float32)
    whole = aligned(tone, delay_s, ppm, RATE)
    wanted = np.sin(2 * np.pi * 5000 * (delay_s + time_s * (1 + 1e-6 * ppm)))
    np.testing.assert_allclose(whole[200:-200], wanted[200:-200], atol=3e-3)
    aligner = Aligner(delay_s, ppm, RATE)
    pieces = [aligner.push(piece) for piece in np.split(tone, [0, 1, 7, 300, 301, 9000])]
    np.testing.assert_allclose(np.vstack([*pieces, aligner.flush()]), whole, atol=1e-6)


@pytest.mark.parametrize(
    ("geometry", "channels", "late", "words"),
    [
        (SQUARE, [1, 3], 1, "channels 1 and 3 seem to be late by 1 sample "),
        (SQUARE, [2, 3], 1, "channels 2 and 3 seem to be late by 1 sample "),  # as a plane wave would make them
        (RING, [0], 7, "channel 0 seems to be late by 7 samples"),
        (RING, [3, 4, 5], 4000, "channels 3, 4 and 5 seem to be late by 4000 samples (250 ms)"),
    ],
)
def test_late_channels_are_named_and_mended(geometry, channels, late, words):
    case = meeting(geometry)
    sound = out_of_step(case.mix, channels, late)
    assert words in warnings(sound, geometry)[0]
    mended = inspected(sound, geometry).array
    np.testing.assert_allclose(np.multiply(mended.delay_s, RATE), late * np.isin(range(len(mended)), channels))
    blocks = list(open_recording(sound, mended, sample_rate=RATE).blocks(1000))
    assert {len(block) for block in blocks} == {1000}
    np.testing.assert_allclose(np.vstack(blocks)[:-4100], case.mix[:-4100], atol=2e-3 * abs(case.mix).max())
    assert inspected(sound, mended).faults == []


@pytest.mark.parametrize(("geometry", "ppm"), [(SQUARE, -30), (RING, 10), (RING, 200)])
def test_a_drift_is_laid_to_the_clocks_and_measured(geometry, ppm):
    mics = len(meeting(geometry).array)
    sound = out_of_step(meeting(geometry).mix, [mics - 2, mics - 1], ppm=ppm)
    (warning,) = warnings(sound, geometry)
    assert f"the clocks differ: channels {mics - 2} and {mics - 1}" in warning
    assert "scale" not in warning
    mended = inspected(sound, geometry).array
    np.testing.assert_allclose(mended.drift_ppm, [0] * (mics - 2) + [ppm] * 2, atol=2.5)
    assert not any(mended.delay_s)


def test_a_drift_is_followed_to_the_end_of_a_long_recording():
    case = meeting(SQUARE)
    sound = aligned(np.tile(case.mix, (25, 1)), np.zeros(4), [0, 0, 37, 37], RATE)
    excerpts = Excerpts(lambda size: iter(np.split(sound, range(size, len(sound), size))), RATE, *sound.shape)
    lost_samples = (excerpts.timing(case.array).drift_ppm + np.array([0, 0, 37, 37])) * 1e-6 * len(sound)
    assert abs(lost_samples).max() < 0.3


@pytest.mark.parametrize("causal", [failing(False, reason="its voices are 0.6 dB worse"), True])
def test_the_mended_file_gives_the_clean_result(causal, tmp_path):
    case = meeting(SQUARE)
    sound = out_of_step(out_of_step(case.mix, [2, 3], ppm=60), [1], late=40)
    (tmp_path / "fixed.toml").write_text(array_toml(inspected(sound, SQUARE).array))
    mended = audioloc.separate(sound, tmp_path / "fixed.toml", sample_rate=RATE, causal=causal)
    clean = audioloc.score(case, audioloc.separate(case.mix, SQUARE, sample_rate=RATE, causal=causal))
    figures = audioloc.score(case, mended)
    assert mended.warnings == []
    assert figures["sdr_gain_db"] > clean["sdr_gain_db"] - 0.5
    assert figures["error_deg"] < clean["error_deg"] + 3


def test_a_stream_gives_back_all_that_the_aligner_held():
    case = meeting(SQUARE)
    stream = audioloc.Stream(Array(case.array.positions, delay_s=[0, 0, 0, 0.05]), RATE, separate=True)
    stream.push(case.mix[:RATE])
    stream.close()
    assert stream.read().length == RATE


def test_a_walker_is_no_drift():
    walker = {"audio": "john", "path": [[0, 1.5, 3.5, 1.5], [8, 4.5, 3.5, 1.5]]}
    assert warnings(audioloc.simulate(room(rt60=0.25, seconds=8, source=[walker]), seed=0).mix, SQUARE) == []


@pytest.mark.parametrize("shift", [1, 2, 4, 7])
def test_a_rotated_device_is_noticed_and_gets_its_own_order_back(shift):
    case = meeting(RING)
    array = Array(case.array.positions, channels=range(6))
    recording = open_recording(
        np.roll(np.pad(case.mix, ((0, 0), (0, 2))), shift, axis=1), array, sample_rate=RATE, mend=False
    )
    assert "The directions are wrong. Run `audioloc check`" in recording.warnings[0]
    assert inspect(recording).array.channels == tuple((mic + shift) % 8 for mic in range(6))


def test_a_dead_microphone_beside_a_processed_channel_is_no_rotation():
    mics = meeting(SQUARE).mix
    device = np.c_[4 * np.roll(mics.mean(axis=1), 200), mics * [1, 1, 1, 0], 0 * mics[:, 0]]
    (warning,) = open_recording(device, "respeaker-usb-4mic", sample_rate=RATE).warnings
    assert "Channel 4 is dead" in warning


@pytest.mark.parametrize("keys", [{"delay_s": [0]}, {"delay_s": [0, 64]}, {"drift_ppm": [0, "x"]}, {"drift_ppm": 20}])
def test_bad_timing_keys_are_refused(keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))} must be 2 numbers"):
        Array([[0, 0], [0.05, 0]], **keys)
