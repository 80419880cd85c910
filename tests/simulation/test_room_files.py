"""Room files: those that ship, and those that are wrong."""

import re
from contextlib import suppress

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given
from hypothesis import strategies as st
from scenes import ARRAY, ROOM_TOML, TALKER, audioloc, room

from audioloc import InputError, simulate
from audioloc.cli.simulate import ROOM_HELP
from audioloc.simulation.schema import ArrayTable, RoomTable, SourceTable
from audioloc.simulation.template import load_room
from audioloc.support import shipped

ROOMS = [path.stem for path in shipped.folder("rooms").glob("*.toml") if not path.stem.startswith("sweep-")]


def talker(**keys):
    return {"source": [TALKER, {"audio": "cori"} | keys]}


@pytest.mark.parametrize("name", ROOMS)
def test_shipped_rooms_are_found_by_name(name):
    assert len(load_room(name).talkers) >= 2
    assert name in ROOM_HELP


def test_shipped_voices_are_long_enough_and_have_their_text():
    assert len(shipped.voices()) >= 3
    for path in shipped.voices().values():
        last_end_s = float(path.with_suffix(".txt").read_text().splitlines()[-1].split("\t")[1])
        assert 15 < last_end_s <= sf.info(path).duration
    assert sum(path.stat().st_size for path in shipped.folder("recordings").rglob("*")) < 5e6


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (talker(at=[7, 1, 1]), "source.2.at puts the source outside the walls, at x = 7. Keep x between 0 and 6"),
        (talker(path=[[0, 1, 1, 1], [2, 1, 1, 3.5]]), "source.2.path puts the source outside the walls, at z = 3.5"),
        (talker(azimuth=90, distance=3), "source.2.distance or height puts the source outside the walls, at y"),
        (talker(path=[[2, 1, 1, 1], [1, 2, 1, 1]]), "source.2.path goes from time 2 to time 1"),
        (talker(path=[[0, 1, 1, 1], [0.01, 2, 1, 1]]), "source.2.path is faster than 30 m/s"),
        (talker(path=[[0, 1, 2.4, 1], [2, 5, 2.4, 1]]), "source.2.path comes within 5 cm of a microphone"),
        (talker(path=[[0, 1, 1]]), "source.2.path must be rows of time, x, y, z"),
        (talker(), "source.2 needs exactly one of at, path, azimuth"),
        (talker(at=[1, 1, 1], speed=1), "source.2.speed goes with azimuth"),
        (talker(at=[1, 1, 1], audio="jon.wav"), "source.2.audio: there is no file jon.wav"),
        (talker(at=[1, 1, 1], audio=__file__), "is damaged or holds no sound"),
        (talker(at=[1, 1, 1], offset=99), "source.2.offset lies beyond the end of its audio"),
        (talker(at=[1, 1, 1], start=5), "source.2.start lies beyond the end"),
        (talker(at=[1, 1, 1], start=1, stop=0.5), "source.2.stop must be later"),
        (talker(at=[1, 1, 1], turns=[[0, 1], [0.5, 2]]), "source.2.turns must be rows"),
        (talker(at=[1, 1, 1], strat=1), "unknown key source.2.strat. Did you mean 'start'?"),
        (talker(at=[1, 1, 1], rt60=0.3), "Move rt60 to the top of the file"),
        ({"rt60": 0.05}, "rt60 = 0.05 is impossible: no walls stop a room of this size in under 0.12 s"),
        ({"rt60": -1}, "rt60 must be from 0 (free field) to 3 seconds; found -1"),
        ({"rt60": float("nan")}, "rt60 must be"),
        ({"rt60": True}, "rt60 must be"),
        ({"rt60": None, "rt_60": 0.3}, "unknown key rt_60. Did you mean 'rt60'?"),
        ({"rt60": None}, "give either rt60"),
        ({"rt60": None, "materials": {"walls": "brikwork"}}, "materials.walls: unknown material. Did you mean 'brickw"),
        ({"rt60": None, "materials": {"walls": "marble_floor"}}, "materials: the room would ring for"),
        ({"size": None}, "size is missing"),
        ({"size": [600, 500, 300]}, "size must be [x, y, z], each from 1.5 to 100 metres"),
        ({"seconds": 1e9}, "seconds must be from 0.1 to 1200"),
        ({"seconds": 1200, "sample_rate": 96000}, "Lower seconds to 434"),
        ({"seconds": 1200, "rt60": 0.3} | talker(azimuth=0, speed=2), "the paths add up to 2400 m"),
        ({"array": ARRAY | {"at": [0.01, 1, 1]}}, "array.at puts a microphone outside the walls"),
        ({"array": ARRAY | {"geometry": "circle:four"}}, "array.geometry: "),
        ({"source": []}, "source must be from 1 to 16 [[source]] tables"),
    ],
)
def test_a_wrong_room_is_refused_by_key_and_cure(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_room(room(**keys))


VALUES = st.recursive(st.booleans() | st.integers() | st.floats() | st.text(max_size=4), st.lists, max_leaves=8)
PLACES = [(table, key) for table in (RoomTable, ArrayTable, SourceTable) for key in table.model_fields]


@given(st.sampled_from(PLACES), VALUES)
def test_any_value_of_any_key_gives_a_room_or_a_message(place, value):
    table, key = place
    changes = {RoomTable: {key: value}, ArrayTable: {"array": ARRAY | {key: value}}}
    with suppress(InputError):
        loaded = load_room(room(**changes.get(table, {"source": [TALKER | {key: value}]})))
        assert np.isfinite(loaded.mount.microphones(np.array([loaded.seconds]))).all()


def test_silent_audio_is_refused(tmp_path):
    sf.write(tmp_path / "silence.wav", np.zeros(16000), 16000)
    with pytest.raises(InputError, match=r"source\.1\.audio: .* is silent"):
        simulate(room(source=[TALKER | {"audio": tmp_path / "silence.wav"}]))


def test_paths_start_from_the_room_file_and_inputs_are_never_replaced(tmp_path):
    sf.write(tmp_path / "reference-1.wav", np.random.default_rng(0).uniform(-1, 1, 8000), 16000)
    (tmp_path / "room.toml").write_text(ROOM_TOML.replace("john", "reference-1.wav"))
    with pytest.raises(InputError, match="would replace the input"):
        simulate(tmp_path / "room.toml").save(tmp_path, force=True)


def test_the_command_writes_a_case_and_refuses_a_wrong_room(tmp_path):
    (tmp_path / "den.toml").write_text(ROOM_TOML)
    done = audioloc("simulate", "den.toml", cwd=tmp_path)
    assert "audioloc score den den/result" in done.stdout
    assert sf.info(tmp_path / "den" / "mix.wav").channels == 4
    (tmp_path / "den.toml").write_text(ROOM_TOML.replace("snr_db", "snr"))
    refused = audioloc("simulate", "den.toml", "--force", cwd=tmp_path)
    assert (refused.returncode, refused.stderr) == (2, "audioloc: den.toml: unknown key snr. Did you mean 'snr_db'?\n")
