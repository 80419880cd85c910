"""Recordings and geometry as people have them, through the real commands."""

import csv
import json
import os
import subprocess
import sys
import tomllib
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import soundfile
from fields import RATE, field
from scenes import room

import audioloc
from audioloc import Array, Stream
from audioloc.cli.app import main
from audioloc.cli.compilation import NOTICE
from audioloc.geometry.files import array_toml

NAME = "circle:6:4cm"
POSITIONS = Array.load(NAME).positions
AZIMUTH = 70
SOUND = field(POSITIONS, (AZIMUTH,), hiss=0.03)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and return its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["audioloc", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command


def saved(sound, name="a.wav", subtype="FLOAT"):
    soundfile.write(os.fsencode(name), sound, RATE, subtype)
    return name


def tracked(run, *audio, array=NAME, options=()):
    """Return the rows of tracks.csv, and the warnings, which stderr and the summary must agree on."""
    status, _, err = run("track", *audio, "--array", array, "--out", "out", "--no-report", "--force", *options)
    assert status == 0, err
    warnings = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["warnings"]
    assert err.removeprefix(NOTICE) == "".join(f"warning: {warning}\n" for warning in warnings)
    return np.loadtxt("out/tracks.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)), warnings


def assert_one_talker(rows):
    assert set(rows[:, 1]) == {1}
    assert np.median(rows[:, 2]) == pytest.approx(AZIMUTH, abs=3)


@pytest.mark.parametrize("options", [(), ("--causal",)])
def test_untidy_input_gives_the_tracks_of_a_clean_file(run, options):
    clean, _ = tracked(run, saved(SOUND), options=options)
    assert_one_talker(clean)
    lines = (f"Ø{n};{1000 * x};{1000 * y};{n + 2}".replace(".", ",") for n, (x, y, _) in enumerate(POSITIONS))
    Path("Tisch.CSV").write_bytes("\r\n".join(["Büro", "Name;X (mm);Y (mm);Channel", *lines]).encode("utf-16"))
    for audio, array in (
        ([saved(SOUND, "Réunion 1.FLAC", "PCM_24")], NAME),
        ([saved(SOUND * 1e-6, "quiet.caf")], NAME),
        ([saved(SOUND + np.linspace(-0.3, 0.3, 6), "offset.w64")], NAME),
        ([saved(np.c_[SOUND[::-1, 0], 0 * SOUND[:, 0], SOUND], "extra.wav")], "Tisch.CSV"),
        ([saved(np.r_[SOUND[:, n], np.zeros(n)], f"{n}.wav") for n in range(6)], NAME),
    ):
        rows, warnings = tracked(run, *audio, array=array, options=options)
        assert warnings == []
        np.testing.assert_allclose(rows, clean, atol=0.1, err_msg=audio[0])


FAULTS = {
    "NaN": np.where(np.arange(len(SOUND))[:, None] % 9000 == 5, np.nan, SOUND),
    "clipped": np.clip(10 * SOUND, -1, 1),
    "Channel 0 is dead": SOUND * [0, 1, 1, 1, 1, 1],
    "Channel 4 is a duplicate of channel 2": SOUND[:, [0, 1, 2, 3, 2, 5]],
    "Channel 1 is a duplicate of channel 5": SOUND[:, [0, 5, 2, 3, 4, 5]],
}


@pytest.mark.parametrize("options", [(), ("--causal",)])
@pytest.mark.parametrize("words", FAULTS)
def test_a_mendable_fault_gives_the_talker_and_one_warning(run, words, options):
    rows, warnings = tracked(run, saved(FAULTS[words]), options=options)
    assert_one_talker(rows)
    assert [words in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("sound", "words"), [(SOUND[:, [0, 2, 1, 3, 4, 5]], "audioloc check"), (FAULTS["Channel 0 is dead"], "dead")]
)
def test_live_notices_faults_by_itself(run, sound, words):
    status, _, err = run("live", "--replay", saved(sound), "--array", NAME, "--json")
    assert status == 0
    assert [words in line for line in err.splitlines() if line.startswith("warning")] == [True]


def test_an_offset_stays_out_of_a_streams_voices():
    stream = Stream(NAME, RATE, separate=True)
    stream.push(SOUND + 0.3)
    voice = stream.read().voices[1][RATE:]
    assert abs(voice.mean()) < 0.002
    assert 0.02 < voice.std() < 0.07


def test_check_writes_an_array_that_puts_the_talker_right(run):
    audio = saved(SOUND[:, [0, 2, 1, 3, 4, 5]] * [1, 1, 1, 1, -1, 1])
    assert "audioloc check" in tracked(run, audio, array="circle:6:8cm")[1][0]
    status, out, _ = run("check", audio, "--array", "circle:6:8cm", "--out", "fixed.toml")
    assert status == 0
    for words in ("clipping", "Channel 4 seems to have inverted", "[0, 2, 1, 3, 4, 5]", "times the", "a mirror image"):
        assert words in out
    rows, warnings = tracked(run, audio, array="fixed.toml")
    assert warnings == []
    assert_one_talker(rows)
    assert "The sound fits" in run("check", audio, "--array", "fixed.toml")[1]
    assert "--force" in run("check", audio, "--array", NAME, "--out", "fixed.toml")[2]
    assert run("check", audio, "--array", "fixed.toml", "--out", "fixed.toml", "--force")[0] == 2


def test_check_shows_levels_where_it_cannot_judge(run):
    status, out, err = run("check", saved(SOUND * [1, 0, 0, 0, 0, 0]), "--array", NAME, "--out", "fixed.toml")
    assert (status, out.count("silent")) == (2, 15)
    assert "not written" in err
    assert not Path("fixed.toml").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["mono.wav", "--array", NAME], "mono"),
        (["a.wav", "--array", "libricss"], "needs 7"),
        (["a.wav", "--array", "libricsss"], "Did you mean 'libricss'"),
        (["a.wav", "--array", NAME, "--method", "amned"], "Did you mean 'amend'"),
        (["a.wav", "--array", NAME, "--out", "mono.wav/out"], "mono.wav"),
        (["a.wav", "--array", "a.wav"], "a.wav"),
        (["no\x1b[2J\nfile.wav", "--array", NAME], "does not exist"),
        ([".", "--array", NAME, "--out", "out"], "folder"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(run, words, message):
    saved(SOUND), saved(SOUND[:, 0], "mono.wav")
    status, out, err = run("separate", *words)
    assert (status, out) == (2, "")
    assert message in err
    assert err[:-1].isprintable()
    assert sorted(path.name for path in Path().iterdir()) == ["a.wav", "mono.wav"]


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory and CPU time with Linux's limits")
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("keys.toml", "a" + ".a" * 400_000 + " = 1"),
        ("rows.csv", "1 2\n" * 240_000),
        (
            "laughs.xml",
            "<!DOCTYPE a [<!ENTITY e0 'ha'>"
            + "".join(f"<!ENTITY e{n + 1} '{f'&e{n};' * 10}'>" for n in range(12))
            + "]><a><pos x='&e12;'/></a>",
        ),
        ("/dev/zero", None),
        ("circle:100000000:1cm", None),
    ],
    ids=lambda value: str(value)[:10],
)
def test_input_past_the_limits_is_refused_in_little_memory_and_time(tmp_path, name, content):
    if content:
        (tmp_path / name).write_text(content)
    capped = [
        "sh",
        "-c",
        'ulimit -v 1000000; ulimit -t 10; exec "$@"',
        "sh",
        sys.executable,
        "-m",
        "audioloc",
        "arrays",
        name,
    ]
    done = subprocess.run(capped, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))

    def handle_data(self, data):
        self.text += data


@pytest.mark.skipif(sys.platform != "linux", reason="other file systems refuse these names")
def test_names_stay_text_everywhere(run):
    pages, speech = [], audioloc.simulate(room(array={"geometry": POSITIONS, "at": [3, 2.4, 1]}, seconds=3)).mix
    for stem in ("plain", "=1+1 \"a' onx='b\" <script>[red]$\\frac{$ {{7*7}}\x1b[2J\n\udcff"):
        audio, array = saved(speech, f"{stem}.wav"), f"{stem}.toml"
        Path(audio).write_bytes(Path(audio).read_bytes()[:-999])  # so that a warning names it too
        Path(array).write_text(array_toml(Array(POSITIONS)))
        printed = [
            run("separate", audio, "--array", array, "--out", "out", "--force"),
            run("check", audio, "--array", array, "--out", f"{stem}2.toml"),
            run("arrays", array, "--out", f"{stem}.png"),
        ]
        for status, out, err in printed:
            assert status == 0
            assert (out + err).replace("\n", "").isprintable()
        assert stem[:30] in printed[2][1]
        assert {len(line.split(" ")) for line in Path("out/speech.rttm").read_text().splitlines()} == {10}
        assert json.loads(Path("out/summary.json").read_text())["warnings"][0].startswith(stem[:30])
        pages.append(Tags(Path("out/report.html").read_text(encoding="utf-8")))
        assert stem[:30] in pages[-1].text
    assert pages[0].tags == pages[1].tags


def test_arrays_lists_the_presets_and_writes_one(run):
    assert "respeaker-usb-4mic" in run("arrays")[1]
    status, out, _ = run("arrays", "respeaker-usb-4mic", "--out", "array.toml")
    assert status == 0
    assert "0° (+x)" in out
    assert "Trust: A" in out
    assert tomllib.loads(Path("array.toml").read_text())["channels"] == [1, 2, 3, 4]


def test_a_name_is_no_formula_in_a_batchs_table(run):
    Path("in").mkdir()
    saved(SOUND, "in/=1+1,'a'.wav")
    assert run("batch", "in", "--array", NAME, "--out", "out", "--jobs", "1")[0] == 0
    (table,) = Path("out").glob("*.csv")
    cells = [cell for row in csv.reader(table.read_text(encoding="utf-8-sig").splitlines()) for cell in row]
    assert "'=1+1,'a'.wav" in cells
    assert not any(cell.startswith("=") for cell in cells)
