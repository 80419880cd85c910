"""`audioloc track` and `audioloc separate`, as a user meets them."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, write_meeting

from audioloc.cli.app import main
from audioloc.cli.compilation import NOTICE

ARRAY = ["--array", "respeaker-usb-4mic"]


@pytest.fixture
def audioloc(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds meeting.wav, and return its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    write_meeting("meeting.wav")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["audioloc", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_separate_fills_a_folder_named_after_the_recording_and_says_what_it_found(audioloc):
    status, out, err = audioloc("separate", "meeting.wav", *ARRAY)
    assert (status, err.removeprefix(NOTICE)) == (0, "")
    assert names("meeting") == {
        "evidence.npz",
        *("tracks.csv", "summary.json", "speech.rttm", "labels.txt", "source-1.wav", "source-2.wav"),
        *("tracks.png", "report.html", "report-mixture.flac"),
    }
    rows = re.findall(r"(?m)^ +(\d) +(\d+)° .* s +meeting.source-\1.wav$", out)
    np.testing.assert_allclose(np.array(rows, float), [[1, 40], [2, 200]], atol=3)
    for words in "2 talkers in 3.0 s", "0° points", "flat array", "report.html":
        assert words in out

    assert audioloc("track", "meeting.wav", *ARRAY, "--force", "--quiet", "--no-report", "--causal") == (0, "", "")
    assert names("meeting") == {"evidence.npz", "tracks.csv", "summary.json", "speech.rttm", "labels.txt"}
    assert json.loads(Path("meeting/summary.json").read_text())["settings"]["causal"] is True


def test_silence_is_no_error(audioloc):
    sf.write("hush.wav", np.random.default_rng(0).normal(0, 1e-3, (RATE, 6)), RATE)
    status, out, _ = audioloc("separate", "hush.wav", *ARRAY, "--no-report")
    assert (status, out.splitlines()[0]) == (0, "no source found in 1.0 s")
    assert Path("hush/tracks.csv").read_text().count("\n") == 1


def test_warnings_reach_stderr_and_the_summary_even_when_quiet(audioloc):
    sound, _ = sf.read("meeting.wav")
    sound[1000, 2] = np.nan
    sf.write("meeting.wav", sound, RATE, "FLOAT")
    status, out, err = audioloc("track", "meeting.wav", *ARRAY, "--quiet", "--no-report")
    (warning,) = json.loads(Path("meeting/summary.json").read_text())["warnings"]
    assert (status, out, err) == (0, "", f"warning: {warning}\n")


@pytest.mark.parametrize(("out", "words"), [("used", "--force"), ("meeting.wav/results", "not a folder")])
def test_a_bad_folder_is_refused_before_any_work(audioloc, monkeypatch, out, words):
    Path("used").mkdir()
    Path("used/tracks.csv").write_text("earlier")
    monkeypatch.setattr("audioloc.pipeline.track", lambda *_, **__: pytest.fail("work began"))
    status, _, err = audioloc("track", "meeting.wav", *ARRAY, "--out", out)
    assert (status, words in err) == (2, True)


def test_bad_input_leaves_earlier_results_even_with_force(audioloc):
    Path("gone").mkdir()
    Path("gone/tracks.csv").write_text("earlier")
    status, _, err = audioloc("track", "gone.wav", *ARRAY, "--force")
    assert (status, "gone.wav does not exist" in err) == (2, True)
    assert names("gone") == {"tracks.csv"}


def test_a_name_can_neither_steer_the_terminal_nor_be_its_own_folder(audioloc):
    Path("meeting.wav").rename("\x1b[31m[bold]take")
    status, out, _ = audioloc("track", "\x1b[31m[bold]take", *ARRAY, "--no-report")
    assert (status, out.splitlines()[-1]) == (0, r"Results are in \x1b[31m[bold]take-results")
