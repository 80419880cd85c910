"""The default separator, against the references of simulated rooms."""

import threading
from functools import cache
from itertools import groupby
from unittest.mock import patch

import numpy as np
import pytest
from fields import field
from scenes import room

import audioloc
from audioloc import Array
from audioloc.frontend.recording import open_recording
from audioloc.geometry.directions import unit_vectors
from audioloc.separation.default import file_separator
from audioloc.separation.offline import driver, em
from audioloc.separation.offline.dereverberation import Dereverberator
from audioloc.separation.online.dereverberation import OnlineDereverberator
from audioloc.support.tiled import Spectra
from audioloc.tracking.base import Track

both_ways = pytest.mark.parametrize("causal", [False, True])


@cache
def pair(speed=0.0, geometry="circle:4:3.2cm", **keys):
    talkers = [{"audio": "john", "azimuth": 40, "speed": speed}, {"audio": "cori", "azimuth": 130, "start": 0.5}]
    array = {"geometry": geometry, "at": [3, 2.4, 1], "gain_error_db": 1}
    return audioloc.simulate(room(array=array, source=talkers, **{"rt60": 0.35, "snr_db": 25, "seconds": 8} | keys))


def separated(case, mix=None, **options):
    return audioloc.separate(case.mix if mix is None else mix, case.array, sample_rate=case.sample_rate, **options)


def snr_db(reference, estimate):
    """No filter and no gain is allowed for, so level and timing must be right."""
    return 10 * np.log10((reference**2).sum() / ((estimate - reference) ** 2).sum())


@pytest.mark.parametrize(("speed", "causal", "least_db"), [(0, False, 11), (0, True, 6), (0.45, False, 6)])
def test_voices_come_at_the_first_microphones_level_and_time(speed, causal, least_db):
    case = pair(speed)
    result = separated(case, causal=causal)
    assert audioloc.score(case, result)["sdr_gain_db"] > least_db
    for reference, source in zip(case.references, result.sources, strict=True):
        assert (source.audio.shape, source.audio.dtype) == (reference.shape, np.float32)
        assert snr_db(reference, source.audio) > least_db - 3


def test_voices_do_not_swap_at_a_crossing():
    case = pair(0.45)
    for own, other, source in zip(case.references, case.references[::-1], separated(case).sources, strict=True):
        for part in slice(0, 64000), slice(-32000, None):  # they meet at 5.2 s
            assert snr_db(own[part], source.audio[part]) > snr_db(other[part], source.audio[part]) + 6


def test_the_network_gains_for_a_walker_and_leaves_sitters_alone(monkeypatch):
    def voices(speed):
        return [source.audio for source in separated(pair(speed)).sources]

    walking, sitting = voices(0.45), voices(0)
    monkeypatch.setattr("audioloc.separation.offline.separator.refine", lambda *arguments: None)
    np.testing.assert_array_equal(sitting, voices(0))
    before, after = (np.mean([*map(snr_db, pair(0.45).references, found)]) for found in (voices(0.45), walking))
    assert after > before + 0.3


def test_in_very_clean_sound_the_one_who_speaks_most_does_not_take_the_others_voice():
    talkers = [
        {"audio": "john", "azimuth": 40, "turns": [[0, 3], [5.5, 10]]},
        {"audio": "cori", "azimuth": 95, "turns": [[2.5, 5.5]]},
    ]
    array = {"geometry": "line:6:3.5cm", "at": [3, 2.4, 1], "gain_error_db": 1}
    case = audioloc.simulate(room(array=array, source=talkers, rt60=0.4, seconds=10))
    assert min(map(snr_db, case.references, [source.audio for source in separated(case).sources])) > 9


def test_the_first_syllable_is_there():
    case = pair()
    for reference, source in zip(case.references, separated(case).sources, strict=True):
        onset = np.argmax(abs(reference) > 0.05 * abs(reference).max())
        assert snr_db(reference[onset:][:3200], source.audio[onset:][:3200]) > 6


@cache
def in_turns():
    talkers = [
        {"audio": "john", "azimuth": 40, "turns": [[0, 2.5], [6.5, 9]]},
        {"audio": "cori", "azimuth": 130, "turns": [[2.3, 8]]},
    ]
    array = {"geometry": "circle:4:3.2cm", "at": [3, 2.4, 1]}
    return audioloc.simulate(room(array=array, source=talkers, rt60=0.35, snr_db=25, seconds=9))


def test_a_file_is_silent_between_turns_and_loses_no_syllable_to_that():
    case = in_turns()
    reference, voice = case.references[0], separated(case).sources[0].audio
    assert voice[52000:92000].std() < 0.003 * voice[:40000].std()
    onset = 96000 + np.argmax(abs(reference[96000:]) > 0.05 * abs(reference).max())
    for part in slice(35200, 41600), slice(onset - 800, onset + 3200):
        assert snr_db(reference[part], voice[part]) > 6


def test_speech_that_the_tracker_missed_is_not_shut_out():
    case, heard = in_turns(), [np.arange(0.1, 2.5, 0.1), np.arange(2.4, 8, 0.1)]
    tracks = [Track(n, t, unit_vectors(0 * t + 90 * n - 50, 15), 0 * t + 1) for n, t in enumerate(heard, 1)]
    with driver.FileSeparator(file_separator, open_recording(case.mix, case.array, sample_rate=16000)) as separator:
        (speech,) = separator.separate(tracks)
    assert snr_db(case.references[0][104000:], speech.voices[1][104000:]) > 8


def test_remembered_sitters_take_fewer_passes_and_a_walker_does_not(monkeypatch):
    def passes(speed):
        with patch.object(em, "e_step", wraps=em.e_step) as step:
            separated(pair(speed))
        return step.call_count

    monkeypatch.setattr(driver, "RUN_S", 4.1)
    assert passes(0) < 0.85 * passes(0.45)


def test_long_files_have_no_seam_between_runs(monkeypatch):
    monkeypatch.setattr(driver, "RUN_S", 4.1)
    case = pair()
    for reference, source in zip(case.references, separated(case).sources, strict=True):
        assert snr_db(reference, source.audio) > 7
        assert snr_db(reference[60000:68000], source.audio[60000:68000]) > 6


@both_ways
@pytest.mark.parametrize("rate", [8000, 44100, 48000])
def test_the_whole_band_and_length_stay(rate, causal):
    array = Array.load("circle:4:3.2cm")
    sound = field(array.centred, seconds=2.013, echo=0, hiss=1e-4, rate=rate)
    (source,) = audioloc.separate(sound, array, sample_rate=rate, causal=causal).sources
    assert len(source.audio) == len(sound)
    given, kept = abs(np.fft.rfft([sound[rate // 2 :, 0], source.audio[rate // 2 :]])) ** 2
    for band in np.array_split(np.arange(len(given)), 6):
        assert abs(10 * np.log10(kept[band].sum() / given[band].sum())) < 2


@both_ways
def test_level_does_not_matter_and_digital_silence_stays_finite(causal):
    case = pair(seconds=3)
    mix = np.pad(case.mix, ((16000, 40000), (0, 0)))
    plain, faint = (separated(case, gain * mix, causal=causal).sources for gain in (1, 2**-14))
    assert len(plain) == 2
    for a, b in zip(plain, faint, strict=True):
        np.testing.assert_allclose(2**14 * b.audio, a.audio, atol=0.02 * abs(a.audio).max(), equal_nan=False)
        assert abs(a.audio[-16000:]).max() < 1e-3 * abs(a.audio).max()


@pytest.mark.parametrize("method", ["auto", "kalman-ar"])
def test_threads_change_nothing(monkeypatch, method):
    monkeypatch.setattr(driver, "RUN_S", 1.1)
    voices = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        voices.append([source.audio for source in separated(pair(seconds=3), method=method).sources])
    np.testing.assert_array_equal(*voices)


@pytest.mark.parametrize("dead", [[], [2]])
@pytest.mark.parametrize(("causal", "least_db"), [(False, 8), (True, 6)])
def test_a_large_array_is_served_by_some_of_its_working_microphones(causal, least_db, dead):
    case = pair(geometry="circle:16:8cm", seconds=5)
    mix = case.mix.copy()
    mix[:, dead] = 0
    result = separated(case, mix, causal=causal)
    assert len(result.warnings) == len(dead)
    assert audioloc.score(case, result)["sdr_gain_db"] > least_db


@pytest.mark.parametrize("causal", [False, True])
def test_dereverberation_undoes_a_recursive_echo(causal):
    rng = np.random.default_rng(0)
    dry = rng.standard_normal((1500, 8, 4)).view(complex) * rng.choice([0.1, 1], (150, 1, 1)).repeat(10, axis=0)
    wet = dry.copy()
    for t in range(4, len(wet)):
        wet[t] += wet[t - 4] @ np.array([[0.5, 0.3j], [-0.2, 0.6]])
    (OnlineDereverberator(2, 0.032) if causal else Dereverberator(0.032)).process(tiled := Spectra.of(wet))
    found = tiled.array()[:, :8]
    assert np.linalg.norm((found - dry)[750:]) < 0.15 * np.linalg.norm((wet - dry)[750:])


@pytest.mark.parametrize("threads", "12")
def test_nothing_is_learnt_from_a_run_before_anyone_speaks(monkeypatch, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    monkeypatch.setattr(driver, "RUN_S", 4.1)
    case, time_s = pair(), np.arange(7, 15, 0.1)
    tracks = [Track(1, time_s, unit_vectors(np.full(len(time_s), 40.0)), np.ones(len(time_s)))]

    def voice(hiss):
        mix = np.pad(case.mix, ((7 * 16000, 16000), (0, 0)))
        mix[:48000] = hiss * np.random.default_rng(0).standard_normal((48000, 4))
        with driver.FileSeparator(file_separator, open_recording(mix, case.array, sample_rate=16000)) as separator:
            return np.concatenate([speech.voices[1] for speech in separator.separate(tracks) if speech.voices])

    np.testing.assert_array_equal(voice(1e-4), voice(1e-3))


def test_progress_runs_through_each_stage_in_the_callers_thread(monkeypatch):
    monkeypatch.setattr(driver, "RUN_S", 4.1)
    calls = []
    separated(pair(), progress=lambda stage, done: calls.append((stage, done, threading.get_ident())))
    assert {thread for *_, thread in calls} == {threading.get_ident()}
    stages = [(stage, [done for _, done, _ in group]) for stage, group in groupby(calls, lambda call: call[0])]
    assert [stage for stage, _ in stages] == ["tracking", "separating"]
    for _, shares in stages:
        assert (shares[0], shares[-1], sorted(shares)) == (0, 1, shares)
