"""The first minute."""

import re

import pytest
from scenes import audioloc

from audioloc import score, track
from audioloc.cli.compilation import NOTICE
from audioloc.support import shipped


def test_the_demo_separates_blind_and_prints_the_scores_of_its_files(tmp_path):
    done = audioloc("demo", cwd=tmp_path)
    folder = tmp_path / "audioloc-demo"
    assert (done.returncode, done.stderr.removeprefix(NOTICE)) == (0, "")
    assert str(folder.resolve() / "report.html") in done.stdout
    assert "audioloc separate meeting.wav" in done.stdout
    figures = score(folder, folder)
    printed = {name: float(value) for name, value in re.findall(r"(?m)^  ([a-z]\w+) +(-?\d+\.\d\d) ", done.stdout)}
    assert printed == pytest.approx(figures, abs=0.02)
    assert figures["count_ok"] == 1
    assert figures["idf1"] > 0.9
    assert figures["sdr_gain_db"] > 6


def test_the_shipped_example_is_tracked():
    example = shipped.folder("recordings") / "example"
    assert score(example, track(example / "mix.flac"))["idf1"] > 0.9
