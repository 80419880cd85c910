"""What a release stored opens, whole. The files in format-1 were written by 34afe0c and must never be edited."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from numpy.testing import assert_allclose
from scenes import audioloc as run

import audioloc

STORED = Path(__file__).parent / "format-1"


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_an_array_file():
    array = audioloc.Array.load(STORED / "array.toml")
    assert_allclose(array.positions, [[0.032, 0, 0], [0, 0.032, 0], [-0.032, 0, 0], [0, -0.032, 0]])
    assert (array.name, array.channels, array.polarity) == ("desk", (1, 2, 4, 3), (1, 1, -1, 1))
    assert_allclose(array.front, [0, 0, -1])


def test_a_room_file_renders_as_it_did(tmp_path):
    case = audioloc.simulate(STORED / "room.toml").save(tmp_path / "case")
    for name in ("mix.wav", "reference-1.wav", "reference-2.wav"):
        assert_allclose(sf.read(case / name)[0], sf.read(STORED / "case" / name)[0], atol=1e-4)
    assert rows(case / "truth.csv") == rows(STORED / "case" / "truth.csv")


def test_a_case_and_its_result_score_as_they_did():
    before, now = json.loads((STORED / "score.json").read_text()), audioloc.score(STORED / "case", STORED / "result")
    assert {name: now[name] for name in before} == pytest.approx(before)


def test_a_case_is_a_recording_and_a_result_can_be_replaced(tmp_path):
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    result = audioloc.track(STORED / "case" / "mix.wav")
    assert_allclose([np.median(source.azimuth_deg) for source in result.sources], [35, 201], atol=3)
    assert not list(result.save(folder, force=True, report=False).glob("*.wav"))


@pytest.mark.parametrize("lost", [0, 1])
def test_a_sweep_goes_on_from_its_journal(tmp_path, lost):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    lines = (folder / "trials.jsonl").read_text().splitlines()
    (folder / "trials.jsonl").write_text("\n".join(lines[: len(lines) - lost]))
    done = run("experiment", STORED / "sweep.toml", "--out", folder, "--jobs", 1)
    assert f"4 runs, {4 - lost} of them done before" in done.stdout, done.stderr
    before, now = rows(STORED / "sweep" / "results.csv"), rows(folder / "results.csv")
    assert len(now) == 4
    for old, new in zip(before[: 4 - lost], now, strict=False):
        assert old.items() <= new.items()
    assert [row["version"] for row in now] == ["0.1.0"] * (4 - lost) + [audioloc.__version__] * lost
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<td>0.1.0</td>") == 4 - lost
    assert ("several versions" in done.stderr, "several versions" in page) == (lost, lost)


def test_a_batch_goes_on_from_its_journal(tmp_path):
    """cb21c3e wrote the journal, for two copies of the case's mix.wav. The result of the second is lost here."""
    archive, out = tmp_path / "archive", shutil.copytree(STORED.with_name("batch-1"), tmp_path / "out")
    archive.mkdir()
    for name in ("a.wav", "b.wav"):
        os.utime(shutil.copy(STORED / "case" / "mix.wav", archive / name), (1_700_000_000, 1_700_000_000))
    shutil.copytree(STORED / "result", out / "a")
    before = rows(out / "index.csv")
    done = run("batch", archive, "--array", "circle:4:3.2cm", "--out", out, "--jobs", 1)
    assert "2 of 2 recordings have results, 1 of them from before" in done.stdout, done.stderr
    assert f"1 from 0.1.0, 1 from {audioloc.__version__}" in done.stderr
    now = rows(out / "index.csv")
    assert before[0].items() <= now[0].items()
    assert [row["version"] for row in now] == ["0.1.0", audioloc.__version__]
    assert ">0.1.0</td>" in (out / "index.html").read_text(encoding="utf-8")
