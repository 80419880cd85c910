"""`batch --score` on simulated folders in the layouts of LOCATA, DCASE and AMI."""

import csv
import shutil

import pytest
import soundfile as sf
from browser import open_page
from corpora import write_dcase, write_locata
from scenes import ARRAY, InProcess, in_process, refusal, room

from audioloc import simulate
from audioloc.runs.index import write_index
from audioloc.runs.scores import overall


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.setattr("audioloc.runs.batch.open_workers", InProcess)
    monkeypatch.chdir(tmp_path)


def scores(*options):
    status, said = in_process("batch", "corpus", "--score", *options)
    assert status == 0, said
    with open("corpus-results/scores.csv", encoding="utf-8") as file:  # noqa: PTH123
        return {row["recording"]: row for row in csv.DictReader(file)}


def test_locata_gives_its_geometry_and_its_pose(tmp_path, capsys):
    case = simulate(room(snr_db=30, array=ARRAY | {"turn": [[0, 100], [2, 120]]}))
    write_locata(case, tmp_path / "corpus" / "task5" / "recording1" / "benchmark2")
    row, total = scores().values()
    assert row["recording"] == "task5/recording1/benchmark2/audio_array_benchmark2.wav"
    assert float(total["locata_azimuth_deg"]) < 3
    assert float(total["locata_miss"]) < 0.2
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == "overall"
    (pose,) = (tmp_path / "corpus-results").rglob("pose.csv")
    assert "pitch_deg,roll_deg" in pose.read_text()


def test_dcase_gives_its_array_and_its_labels(tmp_path):
    write_dcase(simulate(room(snr_db=30, array=ARRAY | {"geometry": "ambix"})), tmp_path / "corpus")
    total = scores()["overall"]
    assert float(total["dcase_le_deg"]) < 4
    assert float(total["dcase_lr"]) > 0.8


def test_an_rttm_anywhere_is_found_by_its_file_id(tmp_path):
    case, audio = simulate(room(snr_db=30)), tmp_path / "corpus" / "audio"
    audio.mkdir(parents=True)
    sf.write(audio / "ES1.Array1.wav", case.mix, case.sample_rate)
    assert "no recording below corpus has truth" in refusal("batch", "corpus", "--score")
    shutil.copy(audio / "ES1.Array1.wav", audio / "unlabelled.wav")
    (audio / "broken.wav").write_bytes(bytes(range(256)) * 40)
    lines = [f"SPEAKER {name} 1 {times} <NA> <NA> ann <NA> <NA>\n" for name, times in [("ES2", "9 9"), ("ES1", "0 2")]]
    (audio.parent / "test.rttm").write_text("".join(lines))
    rows = scores("--array", ARRAY["geometry"], "--collar", 0.25)
    assert float(rows["audio/ES1.Array1.wav"]["der"]) < 0.1
    assert [rows[name]["remarks"] for name in ("audio/unlabelled.wav", "overall")] == [
        "no truth was found for it.",
        "1 of 3 recordings",
    ]
    assert "renamed to end in .raw" in rows["audio/broken.wav"]["remarks"]


ENTRIES = [
    {"key": "long/" * 12 + "a.wav", "figures": {"der": 0.1, "f1": 1}, "weights": {"der": 90, "f1": 1}},
    {"key": "b.wav", "figures": {"der": 0.5, "f1": 0, "jer": 1}, "weights": {"der": 10, "f1": 1, "jer": 2}},
]


def test_der_is_pooled_by_the_time_of_speech():
    assert overall(ENTRIES) == pytest.approx({"f1": 0.5, "der": 0.14, "jer": 1})


def test_the_page_reads_on_a_phone(tmp_path):
    done = {"result": "a", "duration_s": 75, "talkers": 2, "warnings": ["Clipped. " * 9], "notes": [], "version": "1"}
    write_index([entry | done for entry in ENTRIES], tmp_path, tmp_path / "out", scored=True)
    with open_page((tmp_path / "out" / "index.html").as_uri()) as page:
        page.set_viewport_size({"width": 390, "height": 800})
        edges = page.eval_on_selector_all("td", "cells => cells.map(cell => cell.getBoundingClientRect().right)")
        assert 300 < max(edges) <= 390
        assert "0.14" in page.inner_text("#scores tbody tr:last-child")
