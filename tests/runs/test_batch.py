"""`batch` on a small archive."""

import csv
import json
import os

import pytest
import soundfile as sf
from made_results import write_meeting
from scenes import InProcess, audioloc, in_process, room

from audioloc import Array, InputError, simulate
from audioloc.runs.batch import find_recordings, run_batch

ODD = '=a <b> #1 "x"'


def test_a_batch_goes_on_past_a_bad_file_and_redoes_only_what_changed(tmp_path, monkeypatch):
    archive, out = tmp_path / "archive", tmp_path / "archive-results"
    case = simulate(room(snr_db=30))
    case.save(archive / "day 1")
    sf.write(archive / "day 1" / "mix.flac", case.mix[:, ::-1], 16000)
    sf.write(archive / "day 1" / f"{ODD}.wav", case.mix, 16000)
    (archive / "day 1" / "broken.wav").write_text("not sound")
    sf.write(archive / "=lost.wav", case.mix, 16000)

    done = audioloc("batch", "archive", "--jobs", 1, cwd=tmp_path)
    assert done.returncode == 0
    assert "4 of 5 recordings have results" in done.stdout
    with (out / "index.csv").open(encoding="utf-8") as file:
        index = {row["recording"]: row for row in csv.DictReader(file)}
    assert {name: (row["result"], row["talkers"]) for name, row in index.items()} == {
        "'=lost.wav": ("'=lost", "1"),
        f"day 1/{ODD}.wav": (f"day 1/{ODD}", "1"),
        "day 1/broken.wav": ("", ""),
        "day 1/mix.flac": ("day 1/mix", "1"),
        "day 1/mix.wav": ("day 1/mix-wav", "1"),
    }
    assert json.loads((out / "=lost" / "summary.json").read_text())["array"]["estimated"]
    assert "broken.wav" in index["day 1/broken.wav"]["failure"]
    page = (out / "index.html").read_text(encoding="utf-8")
    assert 'href="./day%201/%3Da%20%3Cb%3E%20%231%20%22x%22/report.html"' in page
    assert "<b>" not in page

    def azimuth():
        return json.loads((out / "day 1/mix/summary.json").read_text())["sources"][0]["azimuth_deg"]

    assert azimuth() == pytest.approx(270 - 37, abs=3)
    untouched = (out / "day 1/mix-wav/tracks.csv").stat().st_mtime_ns
    sf.write(archive / "day 1" / "mix.flac", case.mix, 16000)
    (archive / "day 1" / f"{ODD}.wav").unlink()
    monkeypatch.setattr("audioloc.runs.batch.open_workers", InProcess)
    entries, reused = run_batch(archive, out)
    assert (len(entries), reused) == (4, 2)
    assert azimuth() == pytest.approx(37, abs=3)
    assert (out / "day 1/mix-wav/tracks.csv").stat().st_mtime_ns == untouched
    with pytest.raises(InputError, match="another --array, --method, --raw or --separate"):
        run_batch(archive, out, separate=True)


def test_an_edited_result_is_kept_and_counted_as_it_stands(tmp_path, monkeypatch):
    monkeypatch.setattr("audioloc.runs.batch.open_workers", InProcess)
    (archive := tmp_path / "archive").mkdir()
    recording, out = write_meeting(archive / "talk.wav"), tmp_path / "out"

    def run():
        (entry,), reused = run_batch(archive, out, array="respeaker-usb-4mic", separate=True)
        return entry["talkers"], reused, "changed after" in " ".join(entry["warnings"])

    assert run() == (2, 0, False)
    assert in_process("edit", out / "talk", "--merge", "1,2")[0] == 0
    assert run() == (1, 1, False)
    os.utime(recording, (1, 1))
    assert run() == (1, 1, True)


def test_results_references_and_hidden_files_are_no_recordings(tmp_path):
    skipped = ["a/source-1.wav", "a/report-mixture.flac", "b/reference-1.wav", ".git/x.wav", "._x.wav", "out/x.wav"]
    skipped.append("a/before-edits/1/source-2.wav")
    wanted = ["a/mix.wav", "b/c/source-1.wav", "x.FLAC"]
    for name in [*skipped, *wanted, "a/tracks.csv", "b/truth.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    assert find_recordings(tmp_path, tmp_path / "out") == wanted


def test_what_is_refused_before_any_work(tmp_path):
    out = tmp_path / "out"
    with pytest.raises(InputError, match="is no folder"):
        run_batch(tmp_path / "gone", out)
    with pytest.raises(InputError, match="no recording below"):
        run_batch(tmp_path, out)
    (tmp_path / "talk.wav").touch()
    (out / "talk").mkdir(parents=True)
    (out / "talk" / "tracks.csv").write_text("from another run")
    with pytest.raises(InputError, match="already holds results"):
        run_batch(tmp_path, out, array=Array.load("line:2:5cm"))
    assert [path.name for path in out.rglob("*")] == ["talk", "tracks.csv"]
