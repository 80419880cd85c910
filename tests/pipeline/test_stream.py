"""`Stream`: causal, prompt, and the same however the sound is cut."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import room

import audioloc
from audioloc import InputError, Stream

RATE, LENGTH = 16000, 32000
ARRAYS = {"auto": "circle:4:3.2cm", "amend": "line:5:4cm", "ekf": "2l:3:4cm", "kalman-ar": "circle:4:3.2cm"}
every_method = pytest.mark.parametrize("method", ARRAYS)


@cache
def case_for(method):
    talkers = [{"audio": "john", "azimuth": 50}, {"audio": "cori", "azimuth": 130, "start": 1}]
    return audioloc.simulate(
        room(array={"geometry": ARRAYS[method], "at": [3, 2.4, 1]}, source=talkers, rt60=0.3, snr_db=25)
    )


def run(method, blocks):
    """Return the rows of (time, source, azimuth, confidence), and the voices as (sources, samples)."""
    stream, rows, voices = Stream(ARRAYS[method], RATE, method=method, separate=True), [], np.zeros((4, LENGTH), "f4")
    speeches = []
    for block in blocks:
        rows += [(u.time_s, b.source, b.azimuth_deg, b.confidence) for u in stream.push(block) for b in u.sources]
        speeches.append(stream.read())
    stream.close()
    for speech in [*speeches, stream.read()]:
        for source, voice in speech.voices.items():
            voices[source - 1, speech.start :][: speech.length] = voice
    assert speech.start + speech.length == LENGTH
    return np.array(rows), voices


@cache
def at_once(method):
    rows, voices = run(method, [case_for(method).mix])
    assert voices[:2].any(axis=1).all()
    return rows, voices


@every_method
@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, LENGTH), min_size=3, max_size=40))
def test_cuts_change_nothing(method, cuts):
    for cut, whole in zip(run(method, np.split(case_for(method).mix, sorted(cuts))), at_once(method), strict=True):
        assert_array_equal(cut, whole)


@every_method
@settings(max_examples=3)
@given(now=st.integers(RATE // 2, LENGTH - RATE // 4))
def test_nothing_depends_on_later_sound(method, now):
    mix = case_for(method).mix
    (rows, voices), (all_rows, all_voices) = run(method, [mix[:now], 3 * mix[now:, ::-1]]), at_once(method)
    assert_array_equal(rows[rows[:, 0] <= now / RATE], all_rows[all_rows[:, 0] <= now / RATE])
    assert_array_equal(voices[:, : now - RATE // 10], all_voices[:, : now - RATE // 10])
    assert not np.array_equal(voices, all_voices)


@every_method
def test_a_file_with_causal_takes_the_same_path(method):
    rows, voices = at_once(method)
    result = audioloc.separate(case_for(method).mix, ARRAYS[method], sample_rate=RATE, method=method, causal=True)
    assert len(result.sources) == 2
    for source in result.sources:
        assert_allclose(np.c_[source.time_s, source.azimuth_deg], rows[rows[:, 1] == source.id][:, [0, 2]])
        assert_array_equal(source.audio, voices[source.id - 1])


@every_method
def test_a_newcomer_shows_within_half_a_second(method):
    truth, rows = case_for(method).truth, at_once(method)[0]
    for source in 1, 2:
        assert 0 <= rows[rows[:, 1] == source, 0][0] - truth.time_s[truth.source == source][0] <= 0.5


@pytest.mark.parametrize("rate", [8000, 11025, 48000])
def test_updates_come_at_once_and_sound_lags_by_under_a_tenth_of_a_second(rate):
    stream, times = Stream(ARRAYS["auto"], rate, separate=True), []
    for n, block in enumerate(np.random.default_rng(0).normal(0, 0.01, (200, 97, 4)), 1):
        times += [update.time_s for update in stream.push(block)]
        speech = stream.read()
        assert 97 * n - (speech.start + speech.length) <= rate / 10
        assert len(times) == int((97 * n + 0.999) * 10 / rate)
    assert_allclose(times, np.arange(1, len(times) + 1) / 10)


def test_misuse_is_explained():
    stream = Stream(ARRAYS["auto"], RATE)
    with pytest.raises(InputError, match="separate=True"):
        stream.read()
    stream.close()
    with pytest.raises(InputError, match="closed"):
        stream.push(np.zeros((10, 4)))
