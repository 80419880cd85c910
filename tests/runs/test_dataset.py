"""`simulate --count`: ranges, folders of sounds, the manifest, and resuming."""

import csv
import shutil

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, noise, tone
from scenes import ROOM_TOML, TALKER, InProcess, audioloc, room

from audioloc import InputError, simulate
from audioloc.runs.batch import find_recordings
from audioloc.runs.dataset import run_dataset
from audioloc.runs.sweep import load_sweep
from audioloc.simulation.template import load_template

RANGED = ROOM_TOML.replace("rt60 = 0.2", "rt60 = {min = 0.15, max = 0.25}").replace("seconds = 2", "seconds = 1")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".jsonl"}


def test_a_data_set_depends_on_its_seed_alone_and_resumes(tmp_path, monkeypatch):
    (tmp_path / "den.toml").write_text(RANGED)
    whole, pieces = tmp_path / "den", tmp_path / "pieces"
    done = audioloc("simulate", "den.toml", "--count", 3, "--keep", "images,dry,responses", "--jobs", 1, cwd=tmp_path)
    assert "3 of 3 scenes are in den" in done.stdout, done.stderr
    assert find_recordings(whole, tmp_path / "out") == [f"scene-00000{n}/mix.wav" for n in (1, 2, 3)]

    def run(count, seed=None, **options):
        template = load_template(tmp_path / "den.toml", seed=seed)
        return run_dataset(template, count, pieces, keep=["images", "dry", "responses"], **options)[1]

    monkeypatch.setattr("audioloc.runs.dataset.open_workers", InProcess)
    assert run(2) == 0
    shutil.rmtree(pieces / "scene-000001")
    assert run(3) == 1
    assert contents(pieces) == contents(whole)

    rows = list(csv.DictReader((whole / "manifest.csv").read_text().splitlines()))
    assert len({row["rt60"] for row in rows}) == 3
    mix, image, rest = (
        sf.read(whole / "scene-000002" / f"{name}.wav")[0] for name in ("mix", "image-1", "noise-image")
    )
    assert np.abs(image + rest - mix).max() < 1e-6
    # The manifest's values make the scene again, as does its number.
    again = room(seconds=1, snr_db=30, rt60=float(rows[1]["rt60"]), seed=int(rows[1]["seed"]))
    for case in simulate(again), simulate(tmp_path / "den.toml", scene=2):
        assert np.abs(case.mix - mix).max() < 1e-6

    with pytest.raises(InputError, match="another room, seed, audio or --keep"):
        run(3, seed=5)
    assert run(1, seed=5, force=True) == 0
    assert [path.name for path in pieces.glob("scene-*")] == ["scene-000001"]


def test_talkers_are_different_speakers_of_a_folder(tmp_path):
    for name in ("voices/a/1.wav", "voices/a/x/2.flac", "voices/b/1.wav", "voices/c.wav", "voices/.hidden/1.wav"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        sf.write(tmp_path / name, tone(300, 1), RATE)
    (tmp_path / "noises").mkdir()
    sf.write(tmp_path / "noises" / "fan.wav", noise(1, 1), RATE)
    template = load_template("varied", voices=tmp_path / "voices", noises=tmp_path / "noises")
    heard, counts = set(), set()
    for number in range(1, 21):
        scene, values = template.draw(number)
        files = [talker.part.audio.relative_to(tmp_path / "voices") for talker in scene.talkers]
        assert len({file.parts[0] for file in files}) == len(files) == values["talkers"]
        assert values["noise.1.audio"].endswith("fan.wav")
        assert 4 <= values["size.1"] == scene.walls.size[0] <= 9
        heard |= {file.as_posix() for file in files}
        counts.add(len(files))
    assert (heard, counts) == ({"a/1.wav", "a/x/2.flac", "b/1.wav", "c.wav"}, {2, 3})


def test_a_sweep_draws_the_same_scenes(tmp_path):
    (tmp_path / "den.toml").write_text(RANGED)
    (tmp_path / "sweep.toml").write_text('room = "den.toml"\ntrials = 2')
    template = load_template(tmp_path / "den.toml")
    swept = [scene.room.table for scene in load_sweep(tmp_path / "sweep.toml").scenes()]
    assert swept == [template.draw(number)[0].table for number in (1, 2)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rt60": {"min": 0.5, "max": 0.2}}, "rt60 is no range"),
        ({"source": [TALKER | {"level_db": {"min": 0}}]}, "source.1.level_db is no range"),
        ({"sample_rate": {"min": 8000.5, "max": 9000}}, "two whole numbers"),
        ({"rt60": {"min": 0.2, "max": 30}}, "rt60 must be from 0"),
        ({"rt60": {"min": 0.01, "max": 0.02}}, "100 random draws gave no possible room.*is impossible"),
        ({"rt60": {"min": 0.2, "max": 0.3}, "source": [TALKER | {"audio": "x"}]}, "^room: source.1.audio: there is no"),
        ({"talkers": 2}, "talkers goes beyond the 1"),
    ],
)
def test_faulty_ranges_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        simulate(room(**keys))
