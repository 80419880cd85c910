"""`devices`, `record` and `live` as processes, through real PortAudio and a virtual array."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, noise, write_meeting
from virtual_array import PATIENCE_S, VirtualArray, missing_packages, wait_until

import audioloc
from audioloc.cli.compilation import NOTICE

PRESET = "respeaker-usb-4mic"
ARRAY = ["--array", PRESET]
DEVICE = "ArrayUAC10"  # ALSA's name for a ReSpeaker


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def virtual(**options):
    if reason := missing_packages():
        pytest.skip(reason)
    return VirtualArray(names=["virtualarray", DEVICE], **options)


@pytest.fixture
def array():
    with virtual() as array:
        yield array


def start(*words, prelude="pass"):
    """Start a command where there is no virtual array."""
    command = [sys.executable, "-c", f"{prelude}\nfrom audioloc.cli.app import main; main()", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def ended(process, status):
    out, err = process.communicate(timeout=5 * PATIENCE_S)  # the first run compiles
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def capturing(process):
    """Wait for the line that says so."""
    assert any("Ctrl-C stops" in line for line in process.stderr)
    return process


def seconds_in(path):
    try:
        return sf.info(path).duration
    except sf.SoundFileError:
        return 0


def wait_for_sound(path, seconds):
    wait_until(lambda: seconds_in(path) >= seconds, f"{seconds} s in {path}")


def wait_for_end_of(played, path):
    """Wait until the capture holds all that was played, and zeros after it."""

    def is_whole():
        sound = sf.read(path)[0] if seconds_in(path) else np.zeros((0, 1))
        return sound.any() and not sound[-RATE // 4 :].any() and played.poll() is not None

    wait_until(is_whole, "the end of the sound")


def test_devices_marks_the_one_that_matches_a_preset(array):
    lines = ended(array.audioloc("devices"), 0)[0].splitlines()
    assert [line.split()[1] for line in lines if line.endswith(PRESET)] == [DEVICE]
    assert any("virtualarray" in line and " 16 " in line for line in lines)


def test_record_finds_the_presets_device_and_keeps_every_bit_of_every_channel(array):
    sf.write("played.wav", played := noise(1, 6), RATE, "FLOAT")
    process = capturing(array.audioloc("record", "new folder/it's.wav", *ARRAY))
    wait_for_end_of(array.play("played.wav"), "new folder/it's.wav")
    process.send_signal(signal.SIGINT)
    out, _ = ended(process, 0)
    sound, rate = sf.read("new folder/it's.wav", dtype="float32")
    first = np.flatnonzero(sound.any(axis=1))[0]
    np.testing.assert_array_equal(sound[first : first + rate], played)
    assert "; 0 samples lost" in out
    assert "audioloc separate 'new folder/it'\"'\"'s.wav' --array respeaker-usb-4mic" in out


def test_a_mute_input_is_explained_and_seconds_are_exact(array):
    process = array.audioloc("record", "a.wav", "--array", "circle:4:3cm", "--device", "virtual", "--seconds", 0.5)
    assert "only zeros" in ended(process, 0)[1]
    assert sf.read("a.wav")[0].shape == (RATE // 2, 4)


def test_live_through_the_device_is_the_causal_path_and_sigterm_keeps_it_all(array):
    write_meeting("meeting.wav")
    before = time.time()
    process = capturing(array.audioloc("live", *ARRAY, "--separate", "--json", "--out", "kept"))
    wait_for_end_of(array.play("meeting.wav"), "kept/mix.wav")
    process.terminate()
    updates = [json.loads(line) for line in ended(process, 0)[0].splitlines()]

    np.testing.assert_allclose(np.diff([update["time_s"] for update in updates]), 0.1, atol=1e-9)
    assert before < updates[0]["unix_s"] < updates[-1]["unix_s"] < time.time() + 0.5
    rows = [row for update in updates for row in update["sources"]]
    assert list(rows[0]) == ["source", "azimuth_deg", "elevation_deg", "confidence", "kind", "slot", "name"]
    heard = [np.median([row["azimuth_deg"] for row in rows if row["source"] == source]) for source in (1, 2)]
    from_file = [np.median(source.azimuth_deg) for source in audioloc.track("meeting.wav", PRESET, causal=True).sources]
    np.testing.assert_allclose(heard, from_file, atol=2)
    np.testing.assert_allclose(heard, [40, 200], atol=4)

    again = audioloc.separate("kept/mix.wav", causal=True).save("again", report=False)  # with kept/array.toml
    for name in "tracks.csv", "source-1.wav", "source-2.wav":
        assert (again / name).read_bytes() == (again / ".." / "kept" / name).read_bytes(), name
    assert sf.info("kept/source-2.wav").frames == sf.info("kept/mix.wav").frames


def test_an_unplugged_device_ends_in_a_message_and_whole_results(array, tmp_path):
    process = capturing(array.audioloc("live", *ARRAY, "--out", "kept"))
    wait_for_sound("kept/mix.wav", 0.5)
    array.unplug()
    assert re.search(r"(went away|stalled).*kept/mix.wav holds", ended(process, 1)[1])
    summary = json.loads((tmp_path / "kept" / "summary.json").read_text())
    assert summary["duration_s"] == seconds_in("kept/mix.wav")
    assert any(DEVICE in warning for warning in summary["warnings"])


def test_a_stalled_device_ends_in_a_message(array):
    process = capturing(array.audioloc("record", "a.wav", *ARRAY))
    wait_for_sound("a.wav", 0.2)
    array.stall()
    assert "stalled" in ended(process, 1)[1]
    assert seconds_in("a.wav") >= 0.2


def test_a_full_disk_ends_in_a_message_and_a_readable_file(array):
    import resource

    process = capturing(array.audioloc("record", "a.wav", *ARRAY))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (400_001, 400_001))
    assert "Cannot go on writing a.wav" in ended(process, 1)[1]
    assert len(sf.read("a.wav")[0]) * 6 * 4 > 300_000


def test_after_sigkill_the_recording_opens(array, tmp_path):
    process = capturing(array.audioloc("record", "a.wav", *ARRAY))
    wait_for_sound("a.wav", 0.5)
    process.kill()
    process.wait()
    assert len(sf.read("a.wav")[0]) == pytest.approx((tmp_path / "a.wav").stat().st_size / 24, abs=RATE / 4)


def test_a_real_drop_is_counted_and_time_stays_true():
    # The server keeps 4 MB for a client that does not read, which at this rate is 0.7 s.
    with virtual(channels=8, sample_rate=192000) as array:
        options = ["--array", "circle:8:5cm", "--device", "virtualarray", "--rate", 192000]
        process, _ = (capturing(array.audioloc("record", name, *options)) for name in ("a.wav", "witness.wav"))
        wait_for_sound("witness.wav", 0.5)
        process.send_signal(signal.SIGSTOP)
        wait_for_sound("witness.wav", seconds_in("witness.wav") + 4)
        process.send_signal(signal.SIGCONT)
        assert any("were lost" in line for line in process.stderr)
        wait_until(lambda: seconds_in("a.wav") > seconds_in("witness.wav") - 0.3, "the gap to be filled")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*ARRAY, "--device", "nonesuch"], r"(?s)No input matches 'nonesuch'.*virtualarray"),
        (
            ["--array", "circle:40:20cm", "--device", DEVICE],
            r"(?s)has 32 channels, but the array needs 40.*virtualarray",
        ),
    ],
)
def test_a_wrong_device_is_refused_with_the_list_and_an_earlier_recording_stays(array, tmp_path, words, message):
    (tmp_path / "a.wav").write_text("earlier")
    assert re.search(message, ended(array.audioloc("record", "a.wav", "--force", *words), 2)[1])
    assert (tmp_path / "a.wav").read_text() == "earlier"


def test_a_listed_device_that_will_not_open_is_called_busy(array):
    # PortAudio lists its devices when it loads; this one then stops answering, as a busy one does.
    script = "import sounddevice; print(flush=True); input(); from audioloc.cli.app import main; main()"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = array.run([sys.executable, "-c", script, "record", "a.wav", *ARRAY], text=True, **pipes)
    process.stdout.readline()
    array.unplug()
    print(file=process.stdin, flush=True)
    assert re.match("audioloc: .* is busy or gone.*Close the program", ended(process, 2)[1])


# What a machine without the library does to sounddevice: the look-up finds nothing.
NO_PORTAUDIO = """import ctypes.util
find = ctypes.util.find_library
ctypes.util.find_library = lambda name: None if "portaudio" in name else find(name)"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere sounddevice brings its own PortAudio")
def test_without_portaudio_devices_are_refused_and_replay_works():
    assert "apt install libportaudio2" in ended(start("devices", prelude=NO_PORTAUDIO), 2)[1]
    write_meeting("meeting.wav")
    out, err = ended(start("live", *ARRAY, "--replay", "meeting.wav", prelude=NO_PORTAUDIO), 0)
    assert re.search(r"talker 1 at \d+°, talker 2 at \d+°", out)
    assert "Stopped after 3.0 s; 0 samples lost" in err


def test_json_and_the_view_show_the_same_and_a_closed_pipe_ends_the_run_quietly():
    write_meeting("line.wav", 20, "line:4:4cm", 4)
    words = ["--array", "line:4:4cm", "--replay", "line.wav", "--json", "--view", "--port", "0"]
    with start("live", *words) as process:
        url = re.search(r"http://127.0.0.1:\d+/", process.stderr.readline())[0]
        line = next(line for line in process.stdout if "azimuth" in line)
        assert json.loads(line)["sources"][0]["elevation_deg"] is None
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url + "events", timeout=PATIENCE_S) as events:
            assert f"data: {line}".encode() in events
            process.stdout.close()
            assert len([line for line in events if b"time_s" in line]) < 190
        assert (
            process.stderr.read().removeprefix(NOTICE)
            == "Listening to line.wav: 4 channels at 16000 Hz. Ctrl-C stops.\n"
        )
    assert process.returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_a_terminal_gets_the_compass_and_closing_it_keeps_the_results(tmp_path):
    write_meeting("meeting.wav", 20)
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "audioloc", "live", *ARRAY, "--replay", "meeting.wav", "--out", "kept"]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while not all(word.encode() in shown for word in ("270°", "•", "ch 5", "load", "lost samples 0")):
            shown = re.sub(rb"\x1b\[[0-9;]*m", b"", shown + os.read(screen, 1 << 16))
        wait_for_sound("kept/mix.wav", 0.5)
        os.close(screen)
        process.send_signal(signal.SIGHUP)
    assert json.loads((tmp_path / "kept" / "summary.json").read_text())["sources"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["live"], "--array"),
        (["live", *ARRAY, "--seconds", "nan"], "--seconds is nan"),
        (["live", *ARRAY, "--port", "80"], "Add --view"),
        (["live", *ARRAY, "--replay", "mix.wav", "--device", "1"], "Leave out --device"),
        (["live", *ARRAY, "--replay", "mix.wav", "--out", ".", "--force"], "would replace the input"),
        (["record", "mix.wav", *ARRAY], "--force"),
        (["record", "a.flac", *ARRAY], "in .wav"),
    ],
)
def test_options_that_cannot_work_are_refused_before_a_device_is_touched(tmp_path, monkeypatch, capsys, words, message):
    from audioloc.cli.app import main

    (tmp_path / "mix.wav").write_text("earlier")
    monkeypatch.setattr(sys, "argv", ["audioloc", *words])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mix.wav": "earlier"}
