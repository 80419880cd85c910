"""A quick, seeded part of the papers' scenarios, and the folder that `reproduce` writes."""

import csv
import re

import pytest
from browser import open_page
from typer.testing import CliRunner

from audioloc import InputError
from audioloc.cli.app import app
from audioloc.papers.report import PAPERS
from audioloc.papers.study import Study


def run(paper, name, trials):
    study = Study(name, trials)
    PAPERS[paper].scenarios[name](study)
    return study


@pytest.mark.parametrize(
    ("paper", "name", "trials", "words"),
    [
        ("amend", "example-1", 4, "theory"),
        ("amend", "example-2", 3, "RLS: "),
        ("amend", "example-3", 6, ""),
        ("amend", "pair", 100, "10 dB"),
        ("amend", "talkers", 1, "kept"),
        ("ekf", "figure-3", 15, "1°"),
        ("ekf", "figure-4", 15, ""),
        ("ekf", "figure-6", 50, ""),
        ("kalman-ar", "figure-1", 1, "Order 4"),
        ("kalman-ar", "figure-2", 2, "Blind"),
        ("kalman-ar", "figure-4", 1, ""),
        ("kalman-ar", "figure-6", 2, ""),
        ("kalman-ar", "figure-9", 1, "Order"),
    ],
)
def test_the_numbers_that_few_trials_can_settle_are_met(paper, name, trials, words):
    findings = [finding for finding in run(paper, name, trials).findings if words in finding.case]
    assert findings
    assert [finding for finding in findings if not finding.met] == []


def test_a_verdict_says_whether_it_rests_on_our_choice():
    (start,), (horizon, zenith) = run("ekf", "figure-4", 15).claims, run("ekf", "figure-7", 15).claims
    assert start.verdict == "reproduced, by our choice"
    assert "no start" in start.choice
    assert horizon.verdict == "not reproduced"
    assert "z arm" in zenith.choice


def test_past_is_a_comparison_of_ours_and_no_claim():
    study = run("kalman-ar", "figure-4", 1)
    assert study.claims == []
    plain, unmixed = map(float, re.findall(r"([\d.]+)°", study.comparisons[0])[:2])
    assert 2 * plain < unmixed


def test_a_wrong_or_missing_number_is_missed():
    study = Study("made-up", runs=100)
    study.error("too large", 1.2, 1, 1.15)
    study.error("no run was kept", float("nan"), 1, 1.15)
    study.gain("too small", 7.9, 10, 2)
    study.share("too rare", [True] * 97 + [False] * 3, 100)
    assert not any(finding.met for finding in study.findings)


def test_the_command_writes_pictures_numbers_and_a_page(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    command = ["reproduce", "ekf", "--trials", "1", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, command, catch_exceptions=False)
    assert "not reproduced: The source on the horizon ends 8° off." in done.stdout
    for name in PAPERS["ekf"].scenarios:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len((tmp_path / f"{name}.csv").read_text(encoding="utf-8").splitlines()) > 5
    findings = list(csv.DictReader((tmp_path / "findings.csv").read_text(encoding="utf-8").splitlines()))
    assert {row["scenario"] for row in findings} == set(PAPERS["ekf"].scenarios)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    with pytest.raises(InputError, match="--force"):
        CliRunner().invoke(app, command, catch_exceptions=False)
    with open_page((tmp_path / "reproduction.html").as_uri()) as page:
        assert page.locator("table.findings tbody tr").count() == len(findings)
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == 6
        assert "not reproduced" in page.locator("#figure-7 .claims").inner_text()


@pytest.mark.parametrize(("arguments", "words"), [(["amned"], "'amend'"), (["ekf", "--trials", "0"], "from 1 to")])
def test_bad_arguments_write_nothing(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        CliRunner().invoke(app, ["reproduce", *arguments, "--out", str(tmp_path / "out")], catch_exceptions=False)
    assert not (tmp_path / "out").exists()
