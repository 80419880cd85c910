"""Sweep files, their random scenes, and the baselines."""

import pickle
import re
import shutil

import numpy as np
import pytest
from scenes import ARRAY, ROOM_TOML, TALKER, room
from scipy import stats

from audioloc import InputError, score, simulate
from audioloc.geometry.directions import angle_between
from audioloc.published.baselines import auxiva
from audioloc.runs import baselines
from audioloc.runs.findings import mean
from audioloc.runs.sweep import load_sweep
from audioloc.runs.trial import Trial, run_trial
from audioloc.scoring.sides import Answer
from audioloc.scoring.sounds import held
from audioloc.simulation.render import dry_signals, render
from audioloc.support import shipped


@pytest.fixture
def scenes(tmp_path):
    def load(text):
        (tmp_path / "sweep.toml").write_text(text)
        return list(load_sweep(tmp_path / "sweep.toml").scenes())

    return load


@pytest.mark.parametrize("name", ["reverberation", "noise", "speed", "angle", "array"])
def test_shipped_sweeps_are_valid(name):
    sweep = load_sweep(f"sweep-{name}")
    assert len(list(sweep.scenes())) == 4 * sweep.table.trials


def test_any_key_can_vary_in_every_combination(scenes):
    made = scenes("""
        room = "hall"
        [vary]
        rt60 = [0.3, 0.5]
        snr_db = ["none"]
        array.geometry = ["line:3:4cm", [[0, 0], [0.1, 0]]]
        "source.level_db" = [-2]
        "source.1.at" = [[1, 1, 1]]
        "size.3" = [4]
    """)
    assert [(scene.room.table.rt60, len(scene.room.mount.array)) for scene in made] == [
        (0.3, 3),
        (0.3, 2),
        (0.5, 3),
        (0.5, 2),
    ]
    table = made[0].room.table
    assert (table.snr_db, table.materials, table.size) == (None, None, [12, 8, 4])
    assert [(source.level_db, source.path) for source in table.source] == [(-2, None), (-2, None)]


def test_a_varied_file_lies_beside_the_sweep(scenes, tmp_path):
    (tmp_path / "mine.toml").write_text("positions = [[0, 0], [0.05, 0], [0, 0.05]]")
    assert len(scenes('room = "pair"\n[vary]\n"array.geometry" = ["mine.toml"]')[0].room.mount.array) == 3


def test_a_trial_draws_the_same_scene_in_every_combination_and_for_any_number_of_trials(scenes):
    text = 'room = "meeting"\nrandom = ["voices", "places"]\ntrials = {}\n[vary]\nrt60 = [0.2, 0.6]'
    tables = [scene.room.table.model_dump(exclude={"rt60"}) for scene in scenes(text.format(3))]
    assert tables[:3] == tables[3:]
    assert len({repr(table) for table in tables}) == 3
    assert scenes(text.format(1))[0].room.table.model_dump(exclude={"rt60"}) == tables[0]
    assert scenes("seed = 9\n" + text.format(1))[0].room.table.model_dump(exclude={"rt60"}) != tables[0]


def test_drawn_talkers_differ_in_voice_and_sit_apart(scenes):
    for scene in scenes('room = "meeting"\nrandom = ["voices", "places"]\ntrials = 20'):
        assert len({talker.part.audio for talker in scene.room.talkers}) == 3
        seats = np.array([talker.route.at(0) - scene.room.mount.route.at(0) for talker in scene.room.talkers])
        seats[:, 2] = 0
        assert angle_between(seats, np.roll(seats, 1, axis=0)).min() >= 20


def test_drawn_paths_keep_their_pace_and_their_halts(scenes):
    given = scenes('room = "hall"')[0].room.talkers[0].route
    routes = [scene.room.talkers[0].route for scene in scenes('room = "hall"\nrandom = ["paths"]\ntrials = 20')]
    time_s = np.linspace(0, 15, 61)
    for route in routes:
        np.testing.assert_allclose(route.covered(time_s), given.covered(time_s), atol=1e-3)
        assert np.linalg.norm(route.at(time_s)[:, :2] - [5, 4], axis=1).min() >= 0.8
    assert len({tuple(route.at(0)) for route in routes}) == 20


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trials = 2", "room is missing"),
        ('room = "nowhere"', "room: there is no room file"),
        ('room = "pair"\ntrails = 2', "unknown key trails. Did you mean 'trials'?"),
        ('room = "pair"\ntrials = 0', "trials must be a whole number from 1"),
        ('room = "pair"\nmethods = ["music"]', "methods: 'music' is unknown"),
        ('room = "pair"\nmethods = ["auxiva"]', "Add separate = true"),
        ('room = "pair"\nrandom = ["seats"]', 'random must be a list of "voices"'),
        ('room = "pair"\nrandom = ["voices"]\nvoices = ["gone.wav"]', "voices: there is no file"),
        ('room = "pair"\n[vary]\nrt6 = [1]', "a room has no key rt6. Did you mean 'rt60'?"),
        ('room = "pair"\n[vary]\ntrials = 3', "Move it to the top"),
        ('room = "pair"\n[vary]\nrt60 = 0.3', "rt60 needs a list"),
        ('room = "pair"\n[vary]\nrt60 = [0.3, 0.3]', "rt60 has a value twice"),
        ('room = "pair"\n[vary]\nrt60 = [0.3, 0.01]', "with rt60 = 0.01: rt60 = 0.01 is impossible"),
        ('room = "pair"\n[vary]\n"source.3.start" = [1]', "there is no number 3 there"),
        ('room = "pair"\ntrials = 20000\n[vary]\nrt60 = [0.3, 0.4]', "40000 scenes, over the limit"),
        (ROOM_TOML, "this is a room, not a sweep"),
    ],
)
def test_a_wrong_sweep_is_refused(scenes, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenes(text)


def test_a_task_needs_none_of_the_drivers_files(scenes, tmp_path):
    shutil.copy(shipped.voices()["cori"], tmp_path / "mine.flac")
    (tmp_path / "array.toml").write_text("positions = [[0, 0], [0.05, 0], [0, 0.05]]")
    (tmp_path / "den.toml").write_text(ROOM_TOML.replace("john", "mine.flac").replace("circle:4:3.2cm", "array.toml"))
    (scene,) = scenes('room = "den.toml"')
    sent = pickle.dumps(Trial(scene.room, dry_signals(scene.room), {"key": "SRP"}, separate=False, causal=False))
    for path in tmp_path.iterdir():
        path.unlink()
    assert run_trial(pickle.loads(sent))["key"]["f1"] == 1


@pytest.mark.parametrize("name", ["NormMUSIC", "SRP"])
@pytest.mark.parametrize(
    "geometry",
    ["circle:4:3.2cm", [[0, 0], [0, 0.04], [0, 0.08]], [[0, 0, 0], [0.04, 0, 0], [0, 0.04, 0], [0, 0, 0.04]]],
    ids=["flat", "line along y", "solid"],
)
def test_baselines_find_a_talker_in_free_field(name, geometry):
    talker = {"audio": "john", "at": [1.5, 3.3, 1.2]}
    case = simulate(room(seconds=0.7, snr_db=30, array=ARRAY | {"geometry": geometry}, source=[talker]))
    tracks = baselines.locate(name, case.mix, case.sample_rate, case.array, baselines.talker_counts(case.truth))
    figures = score(case, Answer(tracks))
    assert figures["f1"] == 1
    assert figures["error_deg"] < 4  # the solid array's grid has points 4.5° apart


def test_auxiva_separates_two_talkers_in_free_field():
    array = ARRAY | {"geometry": "line:2:8cm"}
    case = simulate(room(seconds=4, array=array, source=[TALKER, {"audio": "cori", "at": [2, 3.5, 1.5]}]))
    voices = auxiva(case.mix, case.sample_rate, 2)
    assert score(case, Answer(voices=list(map(held, voices.T))))["sdr_gain_db"] > 10


def test_auxiva_gives_voices_where_its_model_collapses():
    scene = next(load_sweep("sweep-noise").scenes())
    mix = render(scene.room, dry_signals(scene.room)).mix[:32000]
    voices = auxiva(mix, 16000, 2)
    levels = voices.std(axis=0) / mix[:, 0].std()
    assert ((levels > 0.01) & (levels < 1)).all()


def test_auxiva_is_not_scored_on_the_silence_of_a_breakdown():
    mix = np.random.default_rng(0).standard_normal((16000, 1)) * [1, 1, 0]
    with pytest.raises(InputError, match="singular"):
        auxiva(mix, 16000, 2)


def test_the_interval_is_students():
    values = [1.0, 2.5, 2.0, 4.0]
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean(values).value, mean(values).margin) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert str(mean([3.0])) == "3.00"
