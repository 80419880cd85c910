"""Separate recorders are brought into step by their sound."""

import pickle

import numpy as np
import pytest
import soundfile as sf
from close_rooms import RATE, podcast, turn_error
from scipy.ndimage import map_coordinates
from scipy.signal import resample_poly

import audioloc
from audioloc.calibration import clocks
from audioloc.frontend.recording import open_or_estimate


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recorded(channel, time_s):
    """Return a microphone of the podcast at these true times, and hiss before and after it."""
    sound = map_coordinates(resample_poly(podcast().mix[:, channel], 4, 1), [4 * RATE * time_s], order=1)
    return sound + 1e-4 * np.random.default_rng(channel).standard_normal(len(time_s))


def save(name, channel, start_s=0.0, end_s=17.5, rate=RATE, ppm=0):
    sf.write(name, recorded(channel, np.arange(start_s, end_s, 1 / rate / (1 + 1e-6 * ppm))), rate, "FLOAT")
    return name


def test_phones_that_differ_in_start_rate_clock_and_length_keep_the_first_ones_times():
    names = [save("a.wav", 0), save("b.wav", 1, -41.3, 20, ppm=150), save("c.wav", 2, 2.25, rate=8000)]
    result = audioloc.track(names)
    assert turn_error(result) < 0.1
    assert (result.duration_s, result.sample_rate) == (17.5, RATE)
    line = next(warning for warning in result.warnings if "into step" in warning)
    assert "b.wav began 41.3" in line and "fast" in line and "c.wav began 2.25" in line
    assert any("Only 2." in warning and "c.wav" in warning for warning in result.warnings)

    whole, span = open_or_estimate(names, None), pickle.loads(pickle.dumps(open_or_estimate(names, "close", start_s=5)))
    np.testing.assert_allclose(next(span.raw_blocks(999, 7)), next(whole.raw_blocks(999, 5 * RATE + 7)), atol=1e-6)


def test_a_file_of_another_occasion_is_named():
    sf.write("other.wav", podcast().mix[: 12 * RATE, 2][::-1], RATE)
    with pytest.raises(audioloc.InputError, match=r"other\.wav cannot be brought into step with a\.wav: .*no sound"):
        audioloc.track([save("a.wav", 0), save("b.wav", 1, -3), "other.wav"])


def test_tracks_on_one_clock_are_left_as_they_are():
    recording = open_or_estimate(podcast().mix, "close", sample_rate=RATE)
    assert recording.warnings == []
    np.testing.assert_array_equal(next(recording.raw_blocks(20 * RATE)), podcast().mix.astype(np.float32))


def test_talkers_who_speak_in_the_order_of_their_seats_are_no_drift():
    time_s, seats = np.arange(56) / 2, np.arange(56) // 14
    delays = clocks.Delays(time_s, np.array([2.3, 1.2, -1.1, -2.3])[seats] / 1000, np.array([-10.0, 0, 0, 10])[seats])
    assert abs(clocks._drift(delays, 0.0)) < 20e-6


def two_talkers(seconds, own_time):
    """Return two microphones at clocks.RATE. Bursts of noise take turns, each louder and 2 ms earlier at one."""
    rng, size = np.random.default_rng(1), seconds * clocks.RATE
    time_s = np.arange(size) / clocks.RATE
    bursts = rng.standard_normal(size) * np.repeat(rng.random(5 * seconds) ** 3, clocks.RATE // 5)
    first, second = (bursts * (time_s // 3 % 2 == n) for n in (0, 1))
    ours, theirs = first + 0.3 * np.roll(second, 8), second + 0.3 * np.roll(first, 8)
    own_s = np.arange(own_time(seconds) * clocks.RATE) / clocks.RATE
    theirs = np.interp(np.interp(own_s, own_time(time_s), time_s), time_s, theirs, left=0)
    theirs *= own_s >= own_time(0)
    return [sound + 0.003 * rng.standard_normal(len(sound)) for sound in (ours, theirs)]


@pytest.mark.parametrize(
    ("seconds", "own_time", "slips"),
    [
        (40, lambda t: t + 0.004 * (t > 21), 1),
        (40, lambda t: 590 + t * (1 - 80e-6) - 0.007 * (t > 13), 1),
        (400, lambda t: 3 + t * (1 + 50e-6) + 0.002 * np.sin(np.pi * t / 400), 0),  # a crystal that warms up
    ],
)
def test_a_clock_is_followed_to_under_a_millisecond(seconds, own_time, slips):
    timing = clocks.find_clock(*two_talkers(seconds, own_time))
    time_s = np.linspace(2, seconds - 2, 100)
    errors_s = timing.clock.own_time_s(time_s) - own_time(time_s)
    assert len(timing.slips) == slips
    assert abs(np.median(errors_s)) < 0.001
    assert np.quantile(abs(errors_s - np.median(errors_s)), 0.95) < 0.0005
