"""Edits and enrolment that go back to the evidence, in simulated rooms."""

import json
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import soundfile as sf
from scenes import InProcess, in_process, refusal, room
from voice_models import onnx_bytes

import audioloc


def meeting(voices, seats, offset=0, **keys):
    """Return people who speak in turn, each for 6 s."""
    talkers = [
        {"audio": voice, "azimuth": seat, "start": 6.3 * n, "stop": 6.3 * n + 6, "offset": offset}
        for n, (voice, seat) in enumerate(zip(voices, seats, strict=True))
    ]
    return audioloc.simulate(room(source=talkers, seconds=6.3 * len(voices), **{"rt60": 0.3, "snr_db": 25} | keys))


@cache
def monday():
    return meeting(["john", "cori", "ljspeech"], [40, 150, 270])


@cache
def result_of_monday(**options):
    return audioloc.separate(monday().mix, monday().array, sample_rate=16000, **options)


def test_a_count_that_was_too_low_is_raised_from_the_evidence():
    mended = result_of_monday(sources=2).edited(sources=3)
    scores = audioloc.score(monday(), mended)
    assert (scores["count_ok"], scores["idf1"] > 0.9, scores["sdr_gain_db"] > 8) == (1, True, True)


def test_a_lower_count_leaves_named_and_uninvolved_talkers_as_they_are():
    named = result_of_monday().edited(name={2: "Ann", 3: "Ben"})
    assert [talker.name for talker in named.edited(sources=2).talkers if talker.name] in (
        ["Ann", "Ben"],
        ["Ben", "Ann"],
    )
    with pytest.raises(audioloc.InputError, match=r"allow 2 talkers, not 1.*--merge"):
        named.edited(sources=1)


def test_a_merger_by_the_user_outlasts_a_change_of_the_count():
    merged = result_of_monday().edited(merge=(1, 2))
    with suppress(audioloc.InputError):  # the third talker may be split, or nobody
        merged = merged.edited(sources=3)
    assert merged.sources[0].time_s[[0, -1]] == pytest.approx([0, 12.3], abs=1)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    home = tmp_path_factory.mktemp("people")
    folder = result_of_monday().edited(name={1: "Ann <b>", 2: "李"}).save(home / "monday", report=False)
    assert in_process("enrol", folder, "--people", home / "team.json")[0] == 0
    return home / "team.json"


@cache
def tuesday():
    return meeting(["ljspeech", "cori", "john"], [100, 330, 200], offset=7, size=[7, 6, 3], rt60=0.4, seed=1)


@pytest.mark.parametrize("causal", [False, True])
def test_people_are_known_in_another_room_and_by_other_words_and_a_stranger_is_not(people, causal):
    result = audioloc.track(tuesday().mix, tuesday().array, sample_rate=16000, causal=causal, people=people)
    assert [talker.name for talker in result.talkers] == [None, "李", "Ann <b>"]


def test_a_stream_names_a_talker_while_they_speak(people):
    updates = audioloc.Stream(tuesday().array, 16000, people=people).push(tuesday().mix[: 12 * 16000])
    assert {bearing.name for update in updates[-10:] for bearing in update.sources} == {"李"}


def test_a_batch_lists_who_was_where(people, tmp_path, monkeypatch):
    monkeypatch.setattr("audioloc.runs.batch.open_workers", InProcess)
    sf.write(tmp_path / "tuesday.wav", tuesday().mix, 16000)
    out, array = tmp_path / "out", "circle:4:3.2cm"
    assert in_process("batch", tmp_path, "--array", array, "--people", people, "--out", out)[0] == 0
    assert (out / "index.csv").read_text(encoding="utf-8").splitlines()[1].endswith(",李; Ann <b>")
    assert "李, Ann &lt;b&gt;" in (out / "index.html").read_text(encoding="utf-8")


def test_enrolling_again_adds_to_the_file(people, tmp_path):
    (again := tmp_path / "again.json").write_bytes(people.read_bytes())
    folder = result_of_monday().edited(name={1: "Ann <b>", 3: "Cy"}).save(tmp_path / "monday", report=False)
    in_process("enrol", folder, "--people", again)
    before, after = (
        {one["name"]: one["seconds"] for one in json.loads(p.read_bytes())["people"]} for p in (people, again)
    )
    assert list(after) == ["Ann <b>", "李", "Cy"]
    np.testing.assert_allclose([after["Ann <b>"], after["李"]], [2 * before["Ann <b>"], before["李"]], rtol=0.02)


def test_what_cannot_be_enrolled_or_compared_is_refused_with_its_cure(people, tmp_path):
    assert "--name 1=Ann" in refusal("enrol", result_of_monday().save(tmp_path / "a", report=False), "--people", people)
    (notes := tmp_path / "notes.json").write_text('{"mine": 1}')
    assert "under a new name" in refusal("enrol", people.parent / "monday", "--people", notes)
    assert notes.read_text() == '{"mine": 1}'
    (model := tmp_path / "model.onnx").write_bytes(onnx_bytes())
    sf.write(sound := tmp_path / "a.wav", monday().mix[:16000], 16000)
    said = refusal("track", sound, "--out", tmp_path / "b", "--people", people, "--voice-model", model)
    assert "enrol them again" in said
