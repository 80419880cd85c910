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


def run(method, blocks, **options):
    """Return the rows of (time, source, azimuth, confidence), and the voices as (sources, samples)."""
    stream = Stream(ARRAYS[method], RATE, method=method, separate=True, **options)
    updates, speeches, voices = [], [], np.zeros((4, LENGTH), "f4")
    for block in blocks:
        updates += stream.push(block)
        speeches.append(stream.read())
    updates += stream.close()
    assert_allclose([update.time_s for update in updates], np.arange(1, LENGTH * 10 // RATE + 1) / 10)
    for speech in [*speeches, stream.read()]:
        for source, voice in speech.voices.items():
            voices[source - 1, speech.start :][: speech.length] = voice
    assert speech.start + speech.length == LENGTH
    return np.array([(u.time_s, b.source, b.azimuth_deg, b.confidence) for u in updates for b in u.sources]), voices


@cache
def at_once(method, **options):
    rows, voices = run(method, [case_for(method).mix], **options)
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


@pytest.mark.parametrize(("rate", "delay_s"), [(8000, 0), (11025, 0), (48000, 0), (8000, 0.3), (11025, 0.45)])
def test_updates_lag_by_the_delay_and_sound_by_under_a_tenth_of_a_second_more(rate, delay_s):
    stream, times = Stream(ARRAYS["auto"], rate, separate=True, delay_s=delay_s), []
    for n, block in enumerate(np.random.default_rng(0).normal(0, 0.01, (200, 97, 4)), 1):
        times += [update.time_s for update in stream.push(block)]
        speech = stream.read()
        assert 97 * n - (speech.start + speech.length) <= rate * (delay_s + 0.1)
        assert len(times) == max(int((97 * n + 0.999) * 10 / rate) - int(10 * delay_s), 0)
    assert_allclose(times, np.arange(1, len(times) + 1) / 10)


@pytest.mark.parametrize("method", ["auto", "kalman-ar"])
def test_a_delay_looks_no_further_ahead_however_the_sound_is_cut(method):
    mix, now, delay_s = case_for(method).mix, 26000, 0.5
    rows, voices = run(method, [*np.array_split(mix[:now], 37), 3 * mix[now:, ::-1]], delay_s=delay_s)
    all_rows, all_voices = at_once(method, delay_s=delay_s)
    assert_array_equal(*(some[some[:, 0] <= now / RATE - delay_s] for some in (rows, all_rows)))
    safe = now - round((delay_s + 0.1) * RATE)
    assert_array_equal(voices[:, :safe], all_voices[:, :safe])
    assert not np.array_equal(voices[:, : now - RATE // 10], all_voices[:, : now - RATE // 10])


def test_a_delay_gives_a_newcomer_their_first_word_and_cleaner_voices():
    case = case_for("auto")
    (rows, voices), (later_rows, later_voices) = at_once("auto"), at_once("auto", delay_s=0.5)
    assert later_rows[later_rows[:, 1] == 2, 0][0] < rows[rows[:, 1] == 2, 0][0]
    for reference, voice, later in zip(case.references, voices, later_voices, strict=False):
        assert np.linalg.norm(later - reference) < 0.9 * np.linalg.norm(voice - reference)


def test_a_microphone_that_fails_during_a_delay_costs_no_update_and_no_sample():
    mix = case_for("auto").mix.copy()
    mix[:, 2] = 0
    rows, voices = run("auto", [mix], delay_s=0.7)  # which checks both
    last = rows[rows[:, 0] == 2]
    assert_allclose(last[:, 2], [50, 130], atol=5)
    assert voices[last[:, 1].astype(int) - 1, -RATE // 4 :].any(axis=1).all()


@pytest.mark.parametrize("delay_s", [-0.1, 11, np.nan, "1", True])
def test_a_bad_delay_is_explained(delay_s):
    with pytest.raises(InputError, match="from 0 to 10 seconds"):
        Stream(ARRAYS["auto"], RATE, delay_s=delay_s)


def test_a_delay_needs_the_causal_path_and_is_among_the_settings_only_if_given():
    def settings_of(**options):
        return audioloc.track(case_for("auto").mix, ARRAYS["auto"], sample_rate=RATE, **options).settings

    assert (
        settings_of(causal=True, delay_s=1) == settings_of(causal=True) | {"delay_s": 1.0} != settings_of(causal=True)
    )
    with pytest.raises(InputError, match="Add --causal"):
        settings_of(delay_s=1)


def test_misuse_is_explained():
    stream = Stream(ARRAYS["auto"], RATE)
    with pytest.raises(InputError, match="separate=True"):
        stream.read()
    stream.close()
    with pytest.raises(InputError, match="closed"):
        stream.push(np.zeros((10, 4)))
