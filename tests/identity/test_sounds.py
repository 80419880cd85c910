"""Sounds that are no talker: each is found, called a sound, and kept apart from the talkers."""

import json
import re

import numpy as np
import pytest
import soundfile as sf
from scenes import room
from scipy import signal

import audioloc

TALKER = {"audio": "john", "azimuth": 140, "turns": [[2, 4.5], [6, 9]]}


def made(name, rate=16000):
    time_s = np.arange(6 * rate) / rate
    since, hiss = time_s % 1.3, np.random.default_rng(0).standard_normal(len(time_s))

    def tone(hertz):
        return np.sin(2 * np.pi * np.cumsum(hertz + 0 * time_s) / rate)

    return {
        "claps": hiss * np.exp(-since / 0.007),
        "knocks": signal.lfilter(*signal.iirpeak(700, 3, rate), hiss * np.exp(-since / 0.01)),
        "tone": tone(1500),
        "siren": tone(1000 + 400 * np.sin(3 * time_s)) + tone(2000 + 800 * np.sin(3 * time_s)) / 3,
        "tune": sum(tone(k * 220 * 2 ** (time_s * 3 // 1 * 5 % 12 / 12)) / k for k in range(1, 9))
        * np.exp(-time_s * 3 % 1),
        "birds": tone(5000 + 2000 * (time_s * 5 % 1)) * np.sin(5 * np.pi * time_s) ** 2,
        "high birds": tone(8000 + 2000 * (time_s * 5 % 1)) * np.sin(5 * np.pi * time_s) ** 2,
    }[name]


@pytest.fixture
def saved(tmp_path):
    def save(name, rate=16000):
        sf.write(tmp_path / "sound.wav", 0.5 * made(name, rate) / abs(made(name, rate)).max(), rate)
        return tmp_path / "sound.wav"

    return save


def run(case, job=audioloc.track, **options):
    return job(case.mix, case.array, sample_rate=case.sample_rate, **options)


def found(result):
    return [(source.kind, pytest.approx(np.median(source.azimuth_deg), abs=8)) for source in result.sources]


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("name", ["claps", "knocks", "tone", "siren", "tune", "birds"])
def test_a_test_sound_is_found_as_a_sound(saved, name, causal):
    rt60 = 0 if name in ("tone", "birds") else 0.25  # echoes bend a single frequency's direction for good
    case = audioloc.simulate(room(source=[{"audio": saved(name), "azimuth": 70}], seconds=6, rt60=rt60, snr_db=25))
    result = run(case, causal=causal)
    assert (found(result), result.talkers) == ([("sound", 70)], [])


def test_sound_above_speech_is_found_in_the_band_that_the_warning_advises(saved):
    birds = {"audio": saved("high birds", 48000), "azimuth": 70}
    case = audioloc.simulate(room(source=[birds], seconds=3, sample_rate=48000, snr_db=20))
    missed = run(case)
    assert missed.sources == []
    band = tuple(map(int, re.search(r"--band (\d+):(\d+)", missed.warnings[-1]).groups()))
    assert found(run(case, band_hz=band)) == [("sound", 70)]


@pytest.mark.parametrize("band", [(900, 300), "300:900", (9000, 12000), (1000, 1010), (np.nan, 5), 7])
def test_a_band_that_cannot_be_used_is_refused(band):
    with pytest.raises(audioloc.InputError, match="band"):
        run(audioloc.simulate(room()), band_hz=band)


def test_a_tune_beside_a_talker_is_neither_counted_nor_in_the_turns(saved, tmp_path):
    noise = {"audio": saved("tune"), "azimuth": 20, "snr_db": 6}
    case = audioloc.simulate(room(source=[TALKER], noise=[noise], seconds=10, rt60=0.3, snr_db=30))
    result = run(case, audioloc.separate, sources=1)
    assert found(result) == [("sound", 20), ("speech", 140)]
    assert audioloc.score(case, result)["sdr_gain_db"] > 8
    folder = result.save(tmp_path / "result")
    assert {line.split()[7] for line in (folder / "speech.rttm").read_text().splitlines()} == {"source-2"}
    assert [source["kind"] for source in json.loads((folder / "summary.json").read_text())["sources"]] == [
        "sound",
        "speech",
    ]
    assert "1 talker and 1 other sound" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("causal", [False, True])
def test_a_talker_is_found_and_cleaned_beside_a_motor(causal):
    motor = {"azimuth": 300, "distance": 0.2, "height": 1, "snr_db": 0}
    case = audioloc.simulate(room(source=[TALKER], noise=[motor], seconds=10, rt60=0.3, snr_db=30))
    result = run(case, audioloc.separate, causal=causal)
    assert found(result) == [("sound", 300), ("speech", 140)]
    scores = audioloc.score(case, result)
    assert (scores["f1"] > 0.8, scores["sdr_gain_db"] > 8) == (True, True)


def test_the_lifelike_room_has_three_talkers_and_its_faint_fan_even_with_no_geometry():
    case = audioloc.simulate("lifelike")
    result = audioloc.track(case.mix, "auto", sample_rate=case.sample_rate)
    assert sorted(source.kind for source in result.sources) == ["sound", "speech", "speech", "speech"]


@pytest.mark.parametrize("resample", [signal.resample_poly, lambda sound, up, _: np.repeat(sound, up, axis=0)])
def test_what_a_resampler_left_above_the_true_band_makes_no_ghost(resample):
    talkers = [{"audio": "john", "azimuth": 100}, {"audio": "cori", "azimuth": 270}]
    case = audioloc.simulate(room(source=talkers, seconds=8, rt60=0.3, snr_db=25, sample_rate=8000))
    result = audioloc.track(resample(case.mix, 2, 1), case.array, sample_rate=16000)
    assert sorted(round(np.median(source.azimuth_deg), -1) for source in result.sources) == [100, 270]
