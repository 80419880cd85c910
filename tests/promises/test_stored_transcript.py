"""A result with positions and a transcript opens, whole. cb21c3e wrote format-1-cb21c3e, which must never be edited."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import soundfile as sf
from numpy.testing import assert_allclose

import audioloc

STORED = Path(__file__).parent / "format-1-cb21c3e"


def test_its_positions_and_voices_load_and_save_again(tmp_path):
    result = audioloc.load(STORED / "result")
    with (STORED / "result" / "positions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for source in result.sources:
        own = [[float(row[axis]) for axis in ("x_m", "y_m", "z_m")] for row in rows if int(row["source"]) == source.id]
        assert_allclose(source.position_m, own)
        assert_allclose(source.audio, sf.read(STORED / "result" / f"source-{source.id}.wav")[0], atol=1e-6)
    assert [source.id for source in result.sources] == [1, 2]
    again = result.save(tmp_path / "again", report=False)
    for name in "tracks.csv", "positions.csv", "speech.rttm", "labels.txt":
        assert (again / name).read_bytes() == (STORED / "result" / name).read_bytes()


def test_it_scores_and_a_new_result_replaces_its_transcript(tmp_path):
    assert audioloc.score(STORED / "case", STORED / "result")["position_m"] < 0.2
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    assert len(json.loads((folder / "transcript.json").read_text())["lines"]) == 2
    result = audioloc.track(STORED / "case" / "mix.wav")
    assert np.isfinite(result.sources[0].position_m).all()
    assert not list(result.save(folder, force=True, report=False).glob("transcript.*"))
