"""A program written against any release keeps working."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from made_results import write_meeting

from audioloc.pipeline.methods import METHODS

HERE = Path(__file__).parent


def test_every_released_name_flag_route_and_key_stays():
    today = set(runpy.run_path(str(HERE / "surface.py"))["surface"]())
    for record in HERE.glob("surface-*.txt"):
        released = set(record.read_text(encoding="utf-8").splitlines())
        # What was required may become optional, but an old call must not need anything new.
        assert {fact for fact in released - today if not fact.endswith(" required")} == set()
        demands = (fact for fact in today - released if fact.endswith(" required"))
        assert [fact for fact in demands if re.split(r"\(| --| ARGUMENT", fact)[0] in released] == []


def test_a_users_program_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / "program.py"))


def test_a_method_copied_from_the_first_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(METHODS, "loudest", None)
    write_meeting("meeting.wav")
    (source,) = runpy.run_path(str(HERE / "own_method.py"))["result"].sources
    assert np.median(source.azimuth_deg[:8]) == pytest.approx(40, abs=3)
