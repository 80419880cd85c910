"""Corrections, on results whose every row and sample is known."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, made_result, made_source, noise, tone, write_meeting
from scenes import in_process, refusal

import audioloc
from audioloc.editing import Outdated, edit_folder, revision, rewriting
from audioloc.identity.doubt import Doubt
from audioloc.output.transcript import Line, Transcript

ODD = '李 "O\'Neil", <b>&amp; {{7*7}} -->'


def voice(hertz, *turns):
    sound, time_s = tone(hertz, 8, 0.2), np.arange(8 * RATE) / RATE
    return sound * sum((start <= time_s) & (time_s < end) for start, end in turns)


@pytest.fixture
def result():
    turns = {1: [(0.0, 2.0), (6.0, 7.0)], 2: [(2.5, 4.0)], 3: [(4.5, 5.5)]}
    sources = [made_source(n, own, 100 * n, voice=voice(200 * n, *own)) for n, own in turns.items()]
    lines = [Line(start, end, n, 100 * n, 10, f"words {start}") for n, own in turns.items() for start, end in own]
    return replace(made_result(sources, noise(8)), transcript=Transcript("model", lines))


@pytest.fixture
def folder(result, tmp_path):
    return result.save(tmp_path / "result", report=False)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_merger_has_the_rows_the_sound_and_the_words_of_both(result):
    merged = result.edited(merge=(3, 2))
    assert [source.id for source in merged.sources] == [1, 2]
    np.testing.assert_allclose(merged.sources[1].time_s, np.r_[result.sources[1].time_s, result.sources[2].time_s])
    np.testing.assert_allclose(merged.sources[1].audio, result.sources[1].audio + result.sources[2].audio, atol=1e-6)
    assert [line.source for line in merged.transcript.lines] == [1, 1, 2, 2]
    assert (len(result.sources), merged.edits) == (3, ("--merge 3,2",))


@pytest.mark.parametrize(("target", "number"), [(2, 2), ("new", 4)])
def test_a_moved_turn_takes_its_sound_along(result, target, number):
    moved = result.edited(move=(1, 5.9, 7.1, target))
    sources = {source.id: source for source in moved.sources}
    np.testing.assert_allclose(sources[1].audio, voice(200, (0, 2)), atol=1e-6)
    np.testing.assert_allclose(sources[number].audio[6 * RATE :], voice(200, (6, 7))[6 * RATE :], atol=1e-6)
    assert (sources[1].time_s[-1], sources[number].time_s[-1]) == pytest.approx((1.95, 6.95))
    assert moved.transcript.lines[1].source == number


def test_a_name_is_text_in_every_file(folder):
    assert in_process("edit", folder, "--name", f"2={ODD}", "--kind", "3=sound")[0] == 0
    loaded = audioloc.load(folder)
    assert [(s.name, s.kind) for s in loaded.sources] == [(None, "speech"), (ODD, "speech"), (None, "sound")]
    with (folder / "tracks.csv").open(encoding="utf-8", newline="") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"", ODD}
    turns = [line.split() for line in (folder / "speech.rttm").read_text(encoding="utf-8").splitlines()]
    assert ({len(turn) for turn in turns}, turns[1][7][0]) == ({10}, "李")
    assert ODD in (folder / "labels.txt").read_text(encoding="utf-8")
    assert ODD in (folder / "transcript.txt").read_text(encoding="utf-8")
    cues = (folder / "transcript.vtt").read_text(encoding="utf-8")
    assert (cues.count("-->"), "<b>" in cues) == (4, False)
    assert sorted(path.name for path in folder.glob("*.wav")) == [f"source-{n}.wav" for n in (1, 2, 3)]


def test_edits_are_undone_one_by_one_to_the_same_bytes(folder):
    states = []
    for words in ["--name", "1=Ann"], ["--merge", "2,3"], ["--move", "1@0:06-0:07=new"], ["--kind", "2=sound"]:
        states.append(contents(folder))
        edit_folder(folder, words)
    while states:
        edit_folder(folder, ["--undo"])
        assert contents(folder) == states.pop()
    assert "no edit to undo" in refusal("edit", folder, "--undo")


def test_edits_in_python_are_saved_with_their_history(result, tmp_path):
    folder = result.edited(merge=(1, 2)).edited(name={1: "Ann"}).save(tmp_path / "a", report=False)
    first = audioloc.load(shutil.move(folder, tmp_path / "moved")).edited(undo=True).edited(undo=True)
    for source, original in zip(first.sources, result.sources, strict=True):
        np.testing.assert_allclose(source.audio, original.audio, atol=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Nothing to change"),
        (["--name", "9=Ann"], "numbers are now: 1, 2, 3"),
        (["--name", "Ann"], "as in --name 2=Ann"),
        (["--name", "1=Ann", "--name", "2=Ann"], "--merge 1,2"),
        (["--name", "1=\x1b[2J"], "must be text"),
        (["--merge", "2,2"], "different numbers"),
        (["--move", "2@7-8=1"], "nearest time at which it does is 3.95"),
        (["--move", "2@4-3=1"], "not before"),
        (["--kind", "1=dog"], "4=sound"),
        (["--undo", "--merge", "1,2"], "goes alone"),
        (["--sources", "2"], "evidence"),
    ],
)
def test_a_refused_edit_names_the_cure_and_changes_nothing(folder, words, message):
    before = contents(folder)
    assert message in refusal("edit", folder, *words)
    assert contents(folder) == before


def test_an_interrupted_edit_changes_nothing(folder, monkeypatch):
    before, rename, calls = contents(folder), Path.rename, []

    def interrupted(origin, goal):
        calls.append(origin)
        if len(calls) == 14:  # amid the moves of the new files
            raise KeyboardInterrupt
        return rename(origin, goal)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        edit_folder(folder, ["--merge", "1,2"])
    assert contents(folder) == before


def test_two_editors_cannot_overwrite_each_other(folder):
    seen = revision(folder)
    with rewriting(folder):
        assert "another program" in refusal("edit", folder, "--name", "1=Ann")
    edit_folder(folder, ["--merge", "1,2"], seen=seen)
    with pytest.raises(Outdated):
        edit_folder(folder, ["--name", "3=Ben"], seen=seen)


def test_a_doubt_is_settled_by_its_own_edit(result):
    doubts = [Doubt("2 and 3 may be one person", "--merge 2,3", 0.4, ((2, 2.5, 4), (3, 4.5, 5.5)))]
    assert replace(result, doubts=doubts).edited(name={1: "Ann"}).doubts == doubts
    assert replace(result, doubts=doubts).edited(doubts[0].edit).doubts == []


@pytest.fixture
def meeting(tmp_path):
    """Two talkers at once from 1 s on, so that a merger changes the scene."""
    recording = write_meeting(tmp_path / "meeting.wav", seconds=4)
    return recording, audioloc.separate(recording, "respeaker-usb-4mic").save(tmp_path / "meeting", report=False)


def test_only_the_stretch_that_changed_is_separated_anew(meeting):
    _, folder = meeting
    first, second = (sf.read(folder / f"source-{n}.wav")[0] for n in (1, 2))
    assert edit_folder(folder, ["--move", "2@3-4=1"]).warnings == []
    new = [sf.read(folder / f"source-{n}.wav")[0] for n in (1, 2)]
    np.testing.assert_allclose(np.array(new)[:, : 2 * RATE], [first[: 2 * RATE], second[: 2 * RATE]], atol=1e-4)
    late = slice(round(3.2 * RATE), None)
    assert np.std((new[0] - first - second)[late]) > 0.05 * np.std(second[late])  # no mere regrouping


def test_a_moved_recording_is_asked_for_and_can_be_pointed_to(meeting, tmp_path):
    recording, folder = meeting
    moved = recording.rename(tmp_path / "moved.wav")
    assert "--recording FILE" in edit_folder(folder, ["--merge", "1,2"]).warnings[0]
    edit_folder(folder, ["--undo"])
    other = write_meeting(tmp_path / "other.wav")
    assert "another length" in refusal("edit", folder, "--merge", "1,2", "--recording", other)
    assert edit_folder(folder, ["--merge", "1,2"], recording=[moved]).warnings == []
    assert json.loads((folder / "summary.json").read_text())["inputs"] == [str(moved)]


@pytest.mark.parametrize("release", ["format-1", "format-1-cb21c3e"])
def test_a_folder_of_an_earlier_release_can_be_named(release, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "promises" / release / "result", tmp_path / "old")
    old = audioloc.load(folder)
    edit_folder(folder, ["--name", "1=Ann", "--move", f"1@0-{old.sources[0].time_s[3]}=new"])
    merged = edit_folder(folder, ["--merge", f"1,{old.sources[-1].id + 1}"])
    assert merged.sources[0].name == "Ann"
    np.testing.assert_allclose(merged.sources[0].audio, old.sources[0].audio, atol=1e-4)
