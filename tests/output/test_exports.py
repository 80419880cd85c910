"""`export`, read back by each format's usual reader; and `Result.plot` with a truth."""

import json
from dataclasses import replace

import numpy as np
import pytest
from corpora import write_locata
from made_results import made_result, made_source
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scenes import in_process, refusal, room

from audioloc import score, simulate
from audioloc.output import exports
from audioloc.output.talkers import talkers_of
from audioloc.output.timeline import draw_azimuths, plot_tracks
from audioloc.scoring.turns import Turn

NAME = 'Zoë "<b>" 李'
SOURCES = [
    replace(made_source(1, [(0.5, 1.5), (3, 4)], 40), name=NAME),
    made_source(2, [(1, 2)], 200),
    replace(made_source(3, [(0, 4)], 300), kind="sound"),
]
LINES = [Turn(0.5, 1.5, "1", 'say "a"\n\nb'), Turn(1.0, 2.0, "2", "two words")]


@pytest.fixture
def folder(tmp_path):
    return made_result(SOURCES).save(tmp_path / "result", report=False)


def test_praatio_reads_a_textgrid(tmp_path):
    from praatio import textgrid

    def tiers(transcript):
        text = exports.textgrid(exports.tiers_of(made_result(SOURCES), transcript, sounds=True), 4.0)
        (tmp_path / "x.TextGrid").write_text(text, encoding="utf-8")
        grid = textgrid.openTextgrid(str(tmp_path / "x.TextGrid"), includeEmptyIntervals=True, reportingMode="error")
        return {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers}

    assert tiers(None)[NAME] == [(0, 0.5, ""), (0.5, 1.5, NAME), (1.5, 3, ""), (3, 4, NAME)]
    worded = tiers(LINES)
    assert (list(worded), worded[NAME][1][2]) == ([NAME, "source-2", "source-3"], r'say "a"\n\nb')


def test_the_srt_library_reads_subtitles():
    import srt

    first, second = srt.parse(exports.srt(exports.tiers_of(made_result(SOURCES), LINES)))
    assert first.content.startswith('Zoë "‹b›" 李: say')
    assert (second.start.total_seconds(), second.end.total_seconds(), second.content) == (1, 2, "source-2: two words")


def test_meeteval_reads_seglst(tmp_path):
    from meeteval.io import SegLST

    (tmp_path / "x.json").write_text(exports.seglst(exports.tiers_of(made_result(SOURCES), LINES), "talk"))
    first, second = SegLST.load(tmp_path / "x.json")
    assert (first["session_id"], first["speaker"], second["end_time"], second["words"]) == (
        "talk",
        NAME,
        2,
        "two words",
    )


def test_dcase_labels_score_as_their_own_truth(folder, tmp_path):
    status, said = in_process("export", folder, "--to", "DCASE", "--out", tmp_path / "x.csv")
    assert (status, "no speech are left out" in said) == (0, True)
    rows = np.loadtxt(tmp_path / "x.csv", int, delimiter=",")
    assert rows[rows[:, 2] == 2].tolist() == [[frame, 0, 2, -160, 10] for frame in range(10, 20)]
    assert score(tmp_path / "x.csv", folder)["dcase_f"] == 1
    assert "Add --force" in refusal("export", folder, "--to", "dcase", "--out", tmp_path / "x.csv")


def test_locata_has_a_row_for_each_valid_time(folder, tmp_path):
    assert "--recording" in refusal("export", folder, "--to", "locata")
    take = write_locata(simulate(room()), tmp_path / "benchmark2")
    assert in_process("export", folder, "--to", "locata", "--recording", take, "--out", tmp_path / "out")[0] == 0
    rows = np.genfromtxt(tmp_path / "out" / "source_2.txt", names=True, delimiter="\t")
    assert (len(rows), rows["day"][0], rows["day"][-1]) == (239, 31, 1)
    heard = rows[~np.isnan(rows["azimuth"])]
    assert_allclose(heard["timestamps"][[0, -1]], [1, 239 / 120])
    assert_allclose(np.degrees([heard["azimuth"].mean(), heard["elevation"].mean()]), [110, 80])


def test_the_command_takes_the_words_from_the_transcript(folder):
    line = {"start_s": 1, "end_s": 2, "source": 2, "text": "hello"}
    (folder / "transcript.json").write_text(json.dumps({"format": "audioloc transcript 1", "lines": [line]}))
    assert in_process("export", folder, "--to", "srt") == (0, "")
    assert (folder / "recording.srt").read_text() == "1\n00:00:01,000 --> 00:00:02,000\nsource-2: hello\n\n"
    assert "Did you mean 'seglst'" in refusal("export", folder, "--to", "seglist")


def test_a_plot_shows_the_truth_and_without_angles_the_turns():
    case, result = simulate(room()), made_result(SOURCES)
    axes = draw_azimuths(result, Figure().subplots(), case)
    assert [line.get_label() for line in axes.lines] == ["truth", NAME, "talker 2", "sound 3"]
    assert_allclose(axes.lines[0].get_ydata() % 360, 36.87, atol=0.01)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time (s)", "azimuth (°)")

    blind = made_result([made_source(1, [(0.5, 1.5)], np.nan, np.nan)])
    talkers = talkers_of(made_result([made_source(1, [(0.5, 1.5)], 0)]))
    (axes,) = plot_tracks(blind, talkers).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["talker 1"]
