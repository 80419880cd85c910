"""The manual's method, as a tiny package that offers it by an entry point."""

import csv
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, write_meeting
from scenes import ROOM_TOML, refusal
from scenes import audioloc as run

import audioloc
from audioloc import InputError
from audioloc.extend import Method, Sighting, register, registry
from audioloc.pipeline.methods import METHODS
from audioloc.runs.sweep import BASELINES

PRESET = "respeaker-usb-4mic"
MANUAL = (Path(__file__).parents[2] / "docs" / "new-method.md").read_text(encoding="utf-8")
OFFERS = {
    "Simple": "my_methods:simple",
    "beam": "my_methods:beam",
    "bare": "my_methods:Loudest",
    "broken": "my_lost_module:method",
    "auto": "my_methods:simple",
}


def install(site, package, version, offers):
    (folder := site / f"{package}.dist-info").mkdir(parents=True, exist_ok=True)
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    (folder / "entry_points.txt").write_text("\n".join(["[audioloc.methods]", *map(" = ".join, offers.items())]))
    registry._offers.cache_clear()


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    install(site := tmp_path / "site", "my_methods", "1.0", OFFERS)
    code = re.findall(r"(?ms)^```python\n(.*?)^```", MANUAL)[:2]
    (site / "my_methods.py").write_text("\n".join([*code, "beam = Method(separator=DelayAndSum)"]))
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.chdir(tmp_path)
    write_meeting("meeting.wav")
    yield site
    registry._offers.cache_clear()


@pytest.mark.parametrize("causal", [False, True])
def test_its_tracker_and_its_separator_are_the_ones_that_run(causal):
    alone = sf.read("meeting.wav", RATE)[0]  # the first second has one talker, whom a beam passes unchanged
    (source,) = audioloc.separate(alone, PRESET, sample_rate=RATE, method="SIMPLE", causal=causal).sources
    assert (np.median(source.azimuth_deg), set(source.elevation_deg.round())) == (pytest.approx(40, abs=2), {0})
    assert np.corrcoef(source.audio[RATE // 2 :], alone[RATE // 2 :, 1])[0, 1] > 0.99


def test_a_separator_alone_follows_the_default_tracks():
    ours, theirs = (audioloc.separate("meeting.wav", PRESET, method=name).sources for name in ("auto", "beam"))
    for default, beam in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(default.azimuth_deg, beam.azimuth_deg)
        assert not np.allclose(default.audio, beam.audio, atol=1e-3)


def test_commands_and_workers_find_it_and_a_new_version_is_not_mixed_in(site):
    Path("room.toml").write_text(ROOM_TOML)
    Path("trial.toml").write_text('room = "room.toml"\nmethods = ["simple"]')
    assert run("experiment", "trial.toml", "--jobs", 1).returncode == 0
    (row,) = csv.DictReader(Path("trial/results.csv").read_text().splitlines())
    assert (row["method"], float(row["error_deg"]) < 25) == ("simple", True)
    install(site, "my_methods", "1.1", OFFERS)
    with pytest.raises(RuntimeError, match=r"the worker has my_methods 1\.1 .* Install my_methods 1\.0"):
        registry.check_origin("simple", "my_methods 1.0")
    assert "Add --force" in run("experiment", "trial.toml", "--jobs", 1).stderr
    assert "1 talker" in run("track", "meeting.wav", "--array", PRESET, "--method", "simple", "--no-report").stdout


def test_a_module_in_the_current_folder_needs_no_package(site, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("Local.py").write_text((site / "my_methods.py").read_text() + "\nMine = simple\n")
    Path("room.toml").write_text(ROOM_TOML)
    Path("trial.toml").write_text('room = "room.toml"\nmethods = ["Local:Mine"]')
    (source,) = audioloc.track("meeting.wav", PRESET, method="Local:Mine").sources
    assert set(source.elevation_deg.round()) == {0}
    assert "Local:Mine" in run("experiment", "trial.toml", "--jobs", 1).stdout
    Path("Local.py").write_text(Path("Local.py").read_text().replace("0.6", "0.55"))
    assert "Add --force" in refusal("experiment", "trial.toml")
    for name, message in {"Local:Loudest": "is no audioloc", "gone:x": "did not load", "a/b.py:c": "names no"}.items():
        with pytest.raises(InputError, match=message):
            audioloc.track("meeting.wav", PRESET, method=name)


def test_a_faulty_offer_is_named_and_harms_no_other(site):
    install(site, "rival", "2", {"beam": "rival:beam"})
    for name, message in {
        "broken": r"my_methods 1\.0 did not load \(ModuleNotFoundError",
        "bare": r"no audioloc\.extend\.Method",
        "beam": r"offered by .*rival 2",
        "simpel": "Did you mean 'simple'",
    }.items():
        with pytest.raises(InputError, match=message):
            audioloc.Stream(PRESET, RATE, method=name)
    assert len(audioloc.track("meeting.wav", PRESET).sources) == 2
    with pytest.raises(InputError, match="audioloc's own"):
        register("SRP", Method())
    assert set(registry.RESERVED) == {name.lower() for name in (*METHODS, *BASELINES)}


@pytest.mark.parametrize(
    "answer", [None, [Sighting(1, 40, 1)], [Sighting(1, [np.nan] * 3, 1)], [Sighting(1, [1, 0, 0], 1)] * 2]
)
def test_a_slip_in_a_tracker_is_named(answer):
    register("mine", Method(tracker=lambda *_: type("Mine", (), {"step": lambda self, samples: answer})()))
    with pytest.raises(InputError, match=r"Mine\.step returned"):
        audioloc.track("meeting.wav", PRESET, method="mine")


def test_a_slip_in_a_separator_is_named():
    members = {"window_s": 0.032, "hop_s": 0.008, "process": lambda self, spectra, *_: spectra}
    register("mine", Method(separator=lambda *_: type("Mine", (), members)()))
    with pytest.raises(InputError, match=r"Mine\.process returned shape"):
        audioloc.separate("meeting.wav", PRESET, method="mine")
