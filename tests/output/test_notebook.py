"""A result in Python: loaded back from its folder, plotted, and shown in Jupyter."""

import io
import json
import re
import shutil
from base64 import b64decode
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, made_result, made_source, tone
from matplotlib.figure import Figure

import audioloc
from audioloc.geometry.files import array_toml

ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "promises" / "format-1" / "result"


@pytest.fixture
def result():
    talker = made_source(1, [(0, 1), (2, 3)], 40, voice=tone(300, 4, peak=1.5))
    fan = replace(made_source(2, [(1, 4)], (340, 400), np.nan, voice=tone(500, 4)), kind="sound")
    ring = audioloc.Array.load("circle:4:3cm").positions
    array = audioloc.Array(
        ring, channels=[3, 2, 1, 0], front=[0, 0, -1], polarity=[1, -1, 1, 1], delay_s=[0, 0.01, 0, 0]
    )
    made = made_result([talker, fan], array=array, warnings=["<script>alert(1)</script>"])
    return replace(made, started_at=datetime(2030, 1, 2, tzinfo=UTC), settings={**made.settings, "band_hz": (1.0, 2.0)})


def sounds(page):
    return [sf.read(io.BytesIO(b64decode(data)))[0] for data in re.findall(r'data:audio/\w+;base64,([^"]+)', page)]


@pytest.mark.parametrize("report", [True, False])
def test_a_saved_result_comes_back_whole_and_outlives_its_folder(result, tmp_path, report):
    loaded = audioloc.load(str(result.save(tmp_path / "a", report=report)))
    written = {path.name: path.read_bytes() for path in (tmp_path / "a").iterdir()}
    shutil.rmtree(tmp_path / "a")
    for name in "sample_rate", "duration_s", "method", "settings", "warnings", "started_at":
        assert getattr(loaded, name) == getattr(result, name)
    assert array_toml(loaded.array) == array_toml(result.array)
    for again, source in zip(loaded.sources, result.sources, strict=True):
        assert (again.id, again.kind) == (source.id, source.kind)
        for name in "time_s", "azimuth_deg", "elevation_deg", "confidence":
            np.testing.assert_allclose(getattr(again, name), getattr(source, name), atol=0.005)
        np.testing.assert_allclose(again.audio, source.audio, atol=1e-6)
    copy = loaded.save(tmp_path / "b")
    assert [(copy / name).read_bytes() == written[name] for name in ("tracks.csv", "speech.rttm")] == [True] * 2
    assert ('"mixture":"report-mixture.flac"' in (copy / "report.html").read_text(encoding="utf-8")) == report


def test_format_1_loads():
    result = audioloc.load(FORMAT_1)
    assert repr(result) == "<Result: 2 talkers in 2.5 s, 4 microphones, with voices>"
    assert repr(result.talkers[1]) == "<Source 2: speech, at 201°, heard for 2.1 s, with audio>"
    np.testing.assert_array_equal(result.sources[1].audio, sf.read(FORMAT_1 / "source-2.wav")[0])
    assert audioloc.score(FORMAT_1.with_name("case"), result) == audioloc.score(FORMAT_1.with_name("case"), FORMAT_1)


@pytest.mark.parametrize("sources", [[], [made_source(1, [(0, 1)], 40)]], ids=len)
def test_a_result_without_voices_loads_shows_and_saves(tmp_path, sources):
    loaded = audioloc.load(made_result(sources).save(tmp_path / "a", report=False))
    assert [source.audio for source in loaded.sources] == [None] * len(sources)
    assert "<img" in loaded._repr_html_()
    assert (loaded.save(tmp_path / "b") / "report.html").exists()


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("summary.json", None, "has no summary.json"),
        ("summary.json", lambda data: b"[]", "not as audioloc writes it"),
        ("summary.json", lambda data: json.dumps(json.loads(data) | {"format": 9}).encode(), "later audioloc"),
        ("source-2.wav", None, "source-2.wav does not exist"),
        ("source-2.wav", lambda data: data[:9000], "another length"),
        ("tracks.csv", lambda data: data.replace(b",2,", b",1,"), "no row of source 2"),
    ],
)
def test_a_folder_that_is_not_whole_is_refused(tmp_path, file, change, message):
    path = shutil.copytree(FORMAT_1, tmp_path / "a") / file
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(audioloc.InputError, match=message):
        audioloc.load(path.parent)


def test_plot_draws_on_the_axes_that_it_is_given(result):
    left, right = Figure().subplots(1, 2)
    assert result.plot(right) is right
    assert (list(left.lines), [line.get_label() for line in right.lines]) == ([], ["talker 1", "sound 2"])
    for line, source in zip(right.lines, result.sources, strict=True):
        np.testing.assert_allclose(line.get_xydata() % 360, np.c_[source.time_s, source.azimuth_deg])


def test_each_player_has_its_voice_and_warnings_stay_text(result):
    page = result._repr_html_()
    assert [abs(np.fft.rfft(sound[:RATE])).argmax() for sound in sounds(page)] == [300, 500]
    assert ("<script" in page, "&lt;script" in page) == (False, True)


def test_a_long_result_does_not_swell_the_notebook():
    sources = [made_source(n, [(100 * n, 100 * n + 90)], 9 * n, voice=np.zeros(1)) for n in range(1, 31)]
    for source in sources:
        source.spool.write(100 * source.id * RATE, np.random.default_rng(0).normal(0, 0.1, 30 * RATE))
    page = replace(made_result(sources), duration_s=3600.0)._repr_html_()
    assert len(page) < 1_500_000
    assert all(sound.std() > 0.05 for sound in sounds(page))  # they start at a turn, not at the silent start
    assert "10 more" in page


def test_the_player_of_a_span_starts_at_its_first_turn():
    voice = np.r_[np.zeros(10 * RATE), tone(300, 2), np.zeros(18 * RATE)]
    result = replace(made_result([made_source(1, [(110, 112)], 40, voice=voice)]), start_s=100.0, duration_s=30.0)
    (sound,) = sounds(result._repr_html_())
    assert abs(np.fft.rfft(sound[RATE // 2 :][:RATE])).argmax() == 300


def test_the_example_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown, _, plotted, loaded = (cell.outputs[-1] for cell in notebook.cells if cell.cell_type == "code")
    assert len(sounds(shown.data["text/html"])) == 2
    assert "image/png" in plotted.data
    assert loaded.text.startswith("<Result: 2 talkers")
