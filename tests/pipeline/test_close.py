"""A microphone for each talker: recognition, turns, voices and names."""

import json
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from close_rooms import RATE, TURNS, podcast, snr_db, turn_error
from scenes import command, in_process, room
from scipy.signal import lfilter

import audioloc
from audioloc.geometry.directions import unit_vectors
from audioloc.geometry.selection import voice_mic
from audioloc.support import shipped


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(sides=(0, 1)):
    """Return two channels without bleed. Each talker is on their side."""
    sound = 1e-4 * np.random.default_rng(0).standard_normal((round(17.5 * RATE), 2))
    for voice, side in zip(podcast().references, sides, strict=False):
        sound[:, side] += voice
    return sound.astype(np.float32)


def save_track(name, samples, talker):
    sf.write(name, samples, RATE, "FLOAT")
    data = Path(name).read_bytes() + struct.pack("<4sI", b"iXML", 100)
    data += f"<TRACK><NAME>{talker}</NAME></TRACK>".encode().ljust(100, b"\0")
    Path(name).write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    return name


def test_a_recorders_tracks_become_named_voices_without_the_bleed(capsys):
    case = podcast()
    order, gains = [2, 0, 1], [1, 0.1, 3]
    tracks = case.mix[:, order] * gains
    names = [save_track(f"Tr{n}.wav", tracks[:, n], name) for n, name in enumerate(["Cy", "Ann", "Track 3"])]
    status, said = in_process("separate", *names, "--out", "out")
    assert (status, said.count("warning"), "--array close" in said) == (0, 1, True)
    assert "channel" in (printed := capsys.readouterr().out) and "azimuth" not in printed
    entries = json.loads(Path("out/summary.json").read_text())["sources"]
    found = [(entry["channel"], entry["name"], entry["azimuth_deg"]) for entry in entries]
    assert found == [(1, "Ann", None), (2, None, None), (0, "Cy", None)]
    assert Path("out/tracks.csv").read_text().splitlines()[1].split(",")[2:4] == ["", ""]

    result = audioloc.load("out")
    assert np.isnan(result.sources[0].azimuth_deg).all()
    assert turn_error(result) < 0.08
    for source, reference in zip(result.sources, case.references, strict=True):
        raw = tracks[:, source.channel]
        assert snr_db(reference, source.audio) > snr_db(reference, raw) + 8
        assert source.audio @ reference == pytest.approx(raw @ reference, rel=0.15)  # at its own channel's level

    merged = result.edited(merge=(1, 2))  # they overlap, so that stretch is separated anew
    assert [(source.id, source.channel) for source in merged.sources] == [(1, 1), (3, 0)]
    assert merged.warnings == result.warnings
    with pytest.raises(audioloc.InputError, match="anew with --sources"):
        result.edited(sources=2)


def test_a_track_that_is_named_as_the_mix_is_left_out():
    tracks = podcast().mix[: 9 * RATE]
    names = [save_track("0.wav", tracks.sum(axis=1), "Mix L")]
    names += [save_track(f"{n + 1}.wav", tracks[:, n], name) for n, name in enumerate("ABC")]
    result = audioloc.track(names)
    assert [(source.channel, source.name) for source in result.sources] == [(1, "A"), (2, "B"), (3, "C")]
    assert "mix, by its name: channel 0" in result.warnings[0]


def test_a_guest_is_found_and_a_spare_microphone_is_nobody():
    guest = audioloc.track(podcast((0.2, 0.2, 0)).mix, sample_rate=RATE)
    assert turn_error(guest) < 0.12
    assert [source.channel for source in guest.sources[:2]] == [0, 1]
    spare = audioloc.track(podcast().mix[: round(6.2 * RATE)], "close", sample_rate=RATE)
    assert [source.channel for source in spare.sources] == [0, 1]


def test_automatic_gain_changes_no_turn():
    mix = podcast().mix
    power = lfilter([1 / RATE], [1, 1 / RATE - 1], mix**2, axis=0)
    levelled = mix / np.sqrt(power + 0.02 * power.mean(axis=0))
    assert turn_error(audioloc.track(levelled, sample_rate=RATE)) < 0.12


def test_a_geometry_beside_the_mouths_gives_no_angles():
    result = audioloc.track(podcast().mix, podcast().array, sample_rate=RATE)
    assert result.array.close and "mouths" in result.warnings[0]
    assert turn_error(result) < 0.08


def test_the_sides_of_a_call_come_through_as_they_are():
    sound = call()
    result = audioloc.separate(sound, sample_rate=RATE)
    assert turn_error(result, TURNS[:2]) < 0.08
    for side, source in enumerate(result.sources):
        np.testing.assert_array_equal(source.audio, sound[:, side])


def test_a_known_count_parts_two_voices_on_one_side():
    sound = call(sides=(0, 1, 0))
    result = audioloc.track(sound, "close", sample_rate=RATE, sources=3)
    assert [source.channel for source in result.sources] == [0, 1, 0]
    assert turn_error(result) < 0.25


def test_two_monologues_stay_unrelated():
    voices = [sf.read(shipped.voices()[name], frames=10 * RATE)[0] for name in list(shipped.voices())[:2]]
    with pytest.raises(audioloc.InputError, match="unrelated"):
        audioloc.track(np.column_stack(voices), sample_rate=RATE)


@pytest.mark.parametrize("geometry", ["line:2:25cm", "ambix"])
def test_an_array_is_not_taken_for_it(geometry):
    sources = [
        {"audio": voice, "azimuth": 90 * n, "turns": [[3 * n, 3 * n + 3]]} for n, voice in enumerate(["john", "cori"])
    ]
    case = audioloc.simulate(room(rt60=0.3, seconds=6, array={"geometry": geometry, "at": [3, 2.4, 1]}, source=sources))
    assert not audioloc.track(case.mix, sample_rate=RATE).array.close


@pytest.mark.parametrize("options", [{"method": "amend"}, {"band_hz": (500, 900)}, {"listen": 90}])
def test_options_for_directions_are_refused(options):
    with pytest.raises(audioloc.InputError, match="for finding directions"):
        audioloc.track(call()[:RATE], "close", sample_rate=RATE, **options)


def test_the_causal_way_finds_the_same_talkers():
    case = podcast()
    result = audioloc.separate(case.mix, "close", sample_rate=RATE, causal=True)
    assert [source.channel for source in result.sources] == [0, 1, 2]
    assert turn_error(result) < 0.25
    later = slice(9 * RATE, None)  # once everyone is known
    for source, reference in zip(result.sources, case.references, strict=True):
        raw = case.mix[later, source.channel]
        assert snr_db(reference[later], source.audio[later]) > snr_db(reference[later], raw) + 5


def test_a_stream_takes_its_microphones_from_the_first_block():
    stream, mix = audioloc.Stream("close", RATE), podcast().mix[: 9 * RATE]
    updates = stream.push(mix[:2]) + stream.push(mix[2:]) + stream.close()
    assert len(stream.array) == 3
    heard = [[bearing.source for bearing in updates[n].sources] for n in (20, 50, 80)]
    assert heard == [[1], [2], [3]]
    assert np.isnan(updates[20].sources[0].azimuth_deg)


def test_live_gives_null_angles_from_a_pipe():
    sound = (podcast().mix[: 5 * RATE] * 2**15).astype("<i2").tobytes()
    words = command("live", "--stdin", "--raw", f"s16le:{RATE}:3", "--array", "close", "--json")
    lines = subprocess.run(words, input=sound, capture_output=True, check=True, timeout=600).stdout.splitlines()
    heard = {(one["source"], one["azimuth_deg"]) for line in lines for one in json.loads(line)["sources"]}
    assert heard == {(1, None), (2, None)}


def test_a_voice_behind_the_first_capsule_is_given_at_the_other():
    array = audioloc.Array([[0, 0], [0, 0]], facing=[[1, 0], [-1, 0]], pattern="cardioid")
    assert [voice_mic(array, unit_vectors([azimuth])) for azimuth in (0, 100, 170)] == [0, 0, 1]
    voice = podcast().references[0][: 4 * RATE]
    sound = np.outer(voice, [0.01, 1]) + 1e-3 * voice.std() * np.random.default_rng(0).standard_normal((len(voice), 2))
    (source,) = audioloc.separate(sound, array, sample_rate=RATE).sources
    assert source.channel == 1
    assert source.audio @ voice / (voice @ voice) == pytest.approx(1, abs=0.25)
