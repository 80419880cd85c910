"""`live` between other programs: sound in through a pipe; voices, JSON and ODAS's stream out."""

import json
import os
import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, write_meeting
from scenes import command, refusal
from virtual_array import PATIENCE_S, wait_until

import audioloc
from audioloc.audio.pcm import Pcm
from audioloc.geometry.directions import unit_vectors
from audioloc.live import odas, outlet
from audioloc.live.capture import BACKLOG_S, Capture
from audioloc.live.pipe import Pipe
from audioloc.live.slots import RESERVED_S, Slots
from audioloc.live.voices import VoiceOutlet
from audioloc.pipeline.stream import Bearing, Update
from audioloc.separation.base import Speech

PRESET = "respeaker-usb-4mic"
LIVE = ["live", "--array", PRESET]
RAW = ["--stdin", "--raw", "s16le:16000:6"]

# One object, as ODAS's snk_tracks.c prints it.
NUMBER = r"-?\d\.\d{3}"
SLOT = rf' {{8}}{{ "id": \d+, "tag": "(dynamic)?", "x": {NUMBER}, "y": {NUMBER}, "z": {NUMBER}, "activity": {NUMBER} }}'
OBJECT = rf'{{\n    "timeStamp": \d+,\n    "src": \[\n({SLOT},\n)*{SLOT}\n    ]\n}}\n'


@pytest.fixture(autouse=True)
def sound(tmp_path, monkeypatch):
    """The meeting as 16-bit samples, of a length that ends within a block."""
    monkeypatch.chdir(tmp_path)
    samples = (sf.read(write_meeting("meeting.wav", 3.2))[0][:-77] * 2**15).astype("<i2")
    sf.write("meeting.wav", samples, RATE)
    return samples


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        yield server


def objects(data):
    text = data.decode()
    assert re.fullmatch(f"({OBJECT})+", text)
    return [json.loads(found[0]) for found in re.finditer(OBJECT, text)]


def update(time_s, *sources, kind="speech"):
    return Update(time_s, [Bearing(source, 90.0, 0.0, 0.8, kind) for source in sources])


@pytest.mark.parametrize("delay_s", [None, 0.5])
def test_raw_in_and_every_feed_out_agree_with_the_causal_path(sound, listener, delay_s):
    address = "{}:{}".format(*listener.getsockname())
    words = [*LIVE, *RAW, "--json", "--voices", "v.pcm", "--slots", 3, "--odas", address, "--out", "kept"]
    words += ["--delay", delay_s] if delay_s else []
    before = time.time()
    done = subprocess.run(command(*words), input=sound.tobytes() + b"\1", capture_output=True, timeout=600)
    assert (done.returncode, b"warning" in done.stderr) == (0, False), done.stderr
    np.testing.assert_array_equal(sf.read("kept/mix.wav")[0], sound / 2**15)

    lines = [json.loads(line) for line in done.stdout.splitlines()]
    (first, slot_1), (second, slot_2) = sorted({(s["source"], s["slot"]) for line in lines for s in line["sources"]})
    assert (first, slot_1, second, slot_2) == (1, 0, 2, 1)
    voices = np.fromfile("v.pcm", "<i2").reshape(len(sound), 3) / 2**15
    expected = [
        source.audio for source in audioloc.separate("meeting.wav", PRESET, causal=True, delay_s=delay_s).sources
    ]
    np.testing.assert_allclose(voices.T, [*expected, np.zeros(len(sound))], atol=2.0**-15)

    started = datetime.fromisoformat(json.loads(Path("kept/summary.json").read_text())["started_at"]).timestamp()
    assert before - 0.5 < started < time.time()
    np.testing.assert_allclose([line["unix_s"] - line["time_s"] - started for line in lines], 0, atol=1e-3)

    with listener.accept()[0] as connection:
        hops = objects(connection.makefile("rb").read())
    assert [hop["timeStamp"] for hop in hops] == list(range(1, int(3.1 / 0.008) + 1))
    for line in lines:
        slots = hops[int(line["time_s"] / 0.008 + 1e-6) - 1]["src"]
        assert [slot["id"] for slot in slots if slot["activity"]] == [s["source"] for s in line["sources"]]
        assert slots[2] == {"id": 0, "tag": "", "x": 0, "y": 0, "z": 0, "activity": 0}
        for s in line["sources"]:
            direction = unit_vectors(s["azimuth_deg"], s["elevation_deg"])
            np.testing.assert_allclose([slots[s["slot"]][axis] for axis in "xyz"], direction, atol=0.003)


def test_stdout_holds_the_voices_and_nothing_else_and_slots_can_run_out(sound):
    words = command(*LIVE, "--stdin", "--voices", "-", "--slots", 1, "--out", "kept")
    done = subprocess.run(words, input=Path("meeting.wav").read_bytes(), capture_output=True, timeout=600)
    assert b"slots ran out" in done.stderr
    np.testing.assert_allclose(np.frombuffer(done.stdout, "<i2") / 2**15, sf.read("kept/source-1.wav")[0], atol=1e-4)


def test_absent_readers_cost_the_recording_nothing(sound):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*deaf.getsockname())
        words = command(*LIVE, "--replay", "meeting.wav", "--voices", "-", "--odas", address, "--out", "kept")
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            process.stdout.close()
            said = process.stderr.read()
    assert process.returncode == 0, said
    assert (said.count(f"No ODAS listener answers at {address}"), said.count("voices on stdout went away")) == (1, 1)
    assert sf.info("kept/mix.wav").frames == sf.info("kept/source-2.wav").frames == len(sound)


def test_ctrl_c_ends_a_run_whose_pipe_has_stalled(sound):
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen(command(*LIVE, *RAW, "--json", "--out", "kept"), **pipes) as process:
        process.stdin.write(sound[: 2 * RATE].tobytes())
        process.stdin.flush()
        assert any(b'"time_s": 2.0' in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    assert json.loads(Path("kept/summary.json").read_text())["duration_s"] == 2


@pytest.mark.parametrize(
    ("writer", "raw"),
    [
        ("ffmpeg -v error -i meeting.wav -f wav -", None),
        ("ffmpeg -v error -i meeting.wav -c:a pcm_f32le -rf64 always -f wav -", None),
        ("ffmpeg -v error -i meeting.wav -f s16le - | sox -V1 -t s16 -r 16000 -c 6 - -b 24 -t wav -", None),
        ("cat meeting.wav; printf 'LIST\\20\\0\\0\\0INFO and so forth'", None),
        ("cat meeting.wav", Pcm("s16le", RATE, 6)),  # as from arecord without -t raw
        ("ffmpeg -v error -i meeting.wav -f s24be - | dd bs=7 status=none", Pcm("s24be", RATE, 6)),
    ],
)
def test_what_other_programs_write_arrives_whole(sound, writer, raw, ffmpeg):
    with subprocess.Popen(writer, shell=True, stdout=subprocess.PIPE) as process:
        heard = np.concatenate(list(Pipe(raw, process.stdout.fileno()).blocks()))
    np.testing.assert_array_equal(heard, sound / 2**15)
    assert process.returncode == 0


def test_a_pipe_waits_for_slow_processing(sound):
    long = np.resize(sound, (round(3 * BACKLOG_S * RATE), 6))
    long.tofile("long.raw")
    with Path("long.raw").open("rb") as file:
        with Capture(Pipe(Pcm("s16le", RATE, 6), file.fileno()), audioloc.Array.load(PRESET)) as capture:
            wait_until(lambda: capture.seconds > 1, "the capture")
            capture._thread.join(1)  # time to run ahead, if it would
            assert capture.seconds < BACKLOG_S
            heard = np.concatenate(list(capture))
        np.testing.assert_array_equal(heard, long / 2**15)


@pytest.mark.parametrize("can_wait", [False, True])
def test_a_reader_that_hangs_holds_up_a_pipe_but_never_a_device(can_wait, monkeypatch):
    monkeypatch.setattr(outlet, "QUEUE_S", 2)
    os.mkfifo("fifo")
    asked = threading.Event()
    voices = VoiceOutlet(Path("fifo"), RATE, Slots(2), lambda: asked.set() or can_wait)

    def speak():
        for second in range(10):
            voices.hear(Speech(second * RATE, RATE, {7: np.full(RATE, (second + 1) / 8, np.float32)}))
        voices.finish()

    (speaker := threading.Thread(target=speak)).start()
    assert asked.wait(PATIENCE_S)
    speaker.join(0 if can_wait else PATIENCE_S)
    assert speaker.is_alive() == can_wait
    heard = np.frombuffer(Path("fifo").read_bytes(), "<i2").reshape(10, RATE, 2)[:, 0, 0]
    whole = np.minimum(np.arange(1, 11) * 2**12, 2**15 - 1)
    assert ((heard == whole) | (heard == 0)).all()
    assert (heard[-1], heard.all(), not voices.warnings) == (whole[-1], can_wait, can_wait)


def test_a_listener_that_leaves_is_named_and_the_next_one_gets_whole_objects(listener, monkeypatch):
    monkeypatch.setattr(odas, "RETRY_S", 0)
    slots, ticks = Slots(4), (n / 10 for n in range(1, 10**6))
    sender = odas.OdasOutlet(listener.getsockname(), slots, lambda: True)
    slots.see(update(0.1, 5))
    listener.accept()[0].close()
    wait_until(lambda: sender.see(next(ticks)) or sender.warnings, "the warning")
    assert "went away" in sender.warnings[0]
    sender.see(last := next(ticks) + 2)
    sender.finish()
    with listener.accept()[0] as connection:
        hops = objects(connection.makefile("rb").read())
    assert hops[-1]["timeStamp"] == int(last / 0.008 + 1e-6)
    assert [slot["id"] for slot in hops[-1]["src"]] == [0] * 4


def test_a_slot_is_kept_until_it_is_needed_and_has_long_been_silent():
    slots = Slots(2)
    for step in update(1, 1), update(2, 2), update(100, 2, 1), update(101, 2):
        slots.see(step)
    assert ([slots.of(1), slots.of(2)], slots.ran_out) == ([0, 1], False)
    slots.see(update(99 + RESERVED_S, 3))
    assert (slots.of(3), slots.ran_out) == (None, True)
    slots.see(update(102 + RESERVED_S, 3))
    assert [slots.of(1), slots.of(2), slots.of(3)] == [None, 1, 0]


def test_a_talker_takes_the_slot_of_a_fan_but_not_the_other_way():
    slots = Slots(1)
    for step in update(1, 1, kind="sound"), update(1.1, 2), update(1.2, 1, kind="sound"):
        slots.see(step)
    assert [slots.of(1), slots.of(2)] == [None, 0]


@pytest.mark.parametrize(
    ("data", "raw", "message"),
    [
        (b"", None, "ended before any sound"),
        (bytes(999), None, "--raw s16le:16000:6"),
        (b"fLaC" + bytes(999), Pcm("s16le", RATE, 6), "Leave out --raw"),
        (None, Pcm("s16le", 48000, 6), "says s16le:16000:6"),
    ],
    ids=range(4),
)
def test_a_stream_that_is_not_what_was_said(data, raw, message):
    if data is not None:
        Path("meeting.wav").write_bytes(data)
    with Path("meeting.wav").open("rb") as file, pytest.raises(audioloc.InputError, match=message):
        Pipe(raw, file.fileno())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--json", "--voices", "-"], "cannot share stdout. Give --voices a file"),
        (["--json", "--voices", "/dev/stdout"], "cannot share stdout"),
        (["--stdin", "--device", "1"], "Leave out --device"),
        (["--raw", "s16le:16000:6"], "Add --stdin"),
        (["--odas", "9000"], "HOST:PORT"),
        (["--voices", "meeting.wav"], "--force"),
        (["--voices", "meeting.wav", "--replay", "meeting.wav", "--force"], "would replace the input"),
        (["--voices", "kept/mix.wav", "--out", "kept"], "another name"),
    ],
)
def test_refusals(words, message):
    assert message in refusal(*LIVE, *words)
    assert [path.name for path in Path().iterdir()] == ["meeting.wav"]


def test_sigterm_ends_a_run_whose_reader_has_stalled_and_keeps_the_results(sound):
    outlet, inlet = os.pipe()
    os.set_blocking(inlet, False)
    with suppress(BlockingIOError):
        while os.write(inlet, bytes(4096)):
            pass
    os.set_blocking(inlet, True)
    words = command(*LIVE, *RAW, "--json", "--out", "kept")
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=inlet) as process:
        try:
            process.stdin.write(sound[:RATE].tobytes())
            process.stdin.flush()
            wait_until(
                lambda: any(file.stat().st_size > 24 * RATE for file in Path().glob("kept/mix.wav")), "the sound"
            )
            for _ in range(2):
                process.terminate()
                time.sleep(1.1)
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
            os.close(outlet), os.close(inlet)
    assert json.loads(Path("kept/summary.json").read_text())["duration_s"] == 1
