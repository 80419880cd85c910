"""Videos, headerless samples, pipes and other programs' encoders give the sound that a WAV file gives."""

import gc
import os
import re
import shlex
import subprocess
import tempfile
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from made_results import RATE, noise, write_meeting
from scenes import command, in_process, refusal, room

import audioloc
from audioloc import InputError
from audioloc.audio.files import AudioFile, AudioFiles
from audioloc.audio.pcm import ENCODINGS, Pcm, parse_raw
from audioloc.support.shipped import voices

pytestmark = pytest.mark.usefixtures("ffmpeg")

ARRAY = ["--array", "circle:4:3.2cm"]
VIDEO = "-f lavfi -i color=s=16x16:r=2:d=1 -c:v mpeg4"


@pytest.fixture(autouse=True)
def sound(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sf.write("mix.wav", sf.read(write_meeting("mix.wav", 2, ARRAY[1], 4))[0], RATE)
    return sf.read("mix.wav")[0]


def ffmpeg(words):
    subprocess.run(f"ffmpeg -nostdin -v error -y {words}", shell=True, check=True)


def read(path, raw=None):
    files = AudioFiles([AudioFile(Path(path), raw)])
    return np.vstack(list(files.blocks(5000))), files.warnings()


def fed(data):
    """Return a named pipe, into which these bytes are being written."""
    os.mkfifo("fifo")
    threading.Thread(target=Path("fifo").write_bytes, args=[data], daemon=True).start()
    return "fifo"


@pytest.mark.parametrize(
    "words",
    [
        "-c:a alac a.m4a",
        "-c:a alac a.caf",
        f"{VIDEO} -c:a alac a.mp4",
        f"{VIDEO} -c:a pcm_s24le a.mov",
        f"{VIDEO} -c:a flac a.mkv",
        f"{VIDEO} -c:a pcm_s16le a.avi",
    ],
)
def test_containers_are_known_by_content(sound, words):
    ffmpeg(f"-i mix.wav {words}")
    heard, warnings = read(Path(words.split()[-1]).rename("-concat:it's"))
    np.testing.assert_array_equal(heard, sound)
    assert warnings == []


def test_containers_with_a_fault(sound, monkeypatch):
    ffmpeg(f"-i mix.wav -c:a aac lossy.m4a -c:a alac whole.m4a -c:a flac whole.mkv {VIDEO} -an mute.mp4")
    assert "lossy codec (AAC)" in read("lossy.m4a")[1][0]
    for name in "whole.m4a", "whole.mkv":
        os.truncate(name, Path(name).stat().st_size * 2 // 3)
    heard, (warning,) = read("whole.mkv")
    np.testing.assert_array_equal(heard, sound[: len(heard)])
    assert ("cut short" in warning, len(heard) > RATE) == (True, True)
    assert "is damaged" in refusal("track", "whole.m4a", *ARRAY)
    assert "no audio stream" in refusal("track", "mute.mp4", *ARRAY)
    monkeypatch.setenv("PATH", "")
    assert "apt install ffmpeg" in refusal("track", "lossy.m4a", *ARRAY)


@pytest.mark.parametrize(
    ("streams", "listed"),
    [
        ("-map 0 -map 0 -ac:0 2", "0: flac, 2 ch, 16000 Hz\n  1: flac, 4 ch"),
        ("-filter_complex " + shlex.quote(";".join(f"[0]pan=mono|c0=c{n}" for n in range(4))), "3: flac, 1 ch"),
    ],
)
def test_several_streams_are_listed_and_the_advised_command_gives_the_array(sound, streams, listed):
    ffmpeg(f"-i mix.wav {streams} -c:a flac a.mkv")
    said = refusal("track", "--array", ARRAY[1], "--", Path("a.mkv").rename("-it's $(a).mkv"))
    assert listed in said
    (advice,) = re.findall("`(ffmpeg .*)`", said)
    subprocess.run(advice, shell=True, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    np.testing.assert_array_equal(read(advice.split()[-1])[0], sound)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_raw_encoding_is_ffmpegs(sound, encoding):
    ffmpeg(f"-i mix.wav -f {encoding} a.raw")
    heard, warnings = read("a.raw", parse_raw(f"{encoding}:16000:4"))
    np.testing.assert_allclose(heard, sound, atol=2.0**-7 * encoding.endswith("8"))
    assert warnings == []


def test_how_raw_may_be_written():
    names = {"S16_LE": "s16le", "S24_3LE": "s24le", "FLOAT_LE": "f32le", "pcm_s32be": "s32be", "U8": "u8"}
    assert {name: parse_raw(f"{name}:8000:2").encoding for name in names} == names
    wrong = {"s16le": "ENCODING:RATE", "s17:8000:2": "s16le", "s16le:6:16000": "channels", "S24_LE:8000:2": "pads"}
    for text, message in wrong.items():
        with pytest.raises(InputError, match=message):
            parse_raw(text)
    with pytest.raises(InputError, match="has a header, which says s16le:16000:4"):
        read("mix.wav", Pcm("s16le", RATE, 6))


@pytest.mark.parametrize("start", [b"", b"\xff\xff\x12\0\0\0\0\0"], ids=["plain", "like MPEG"])
def test_headerless_samples_are_refused_with_advice_that_works(start):
    samples = sf.read(write_meeting("six.wav", 2))[0]
    Path("a.raw").write_bytes(start.ljust(12 * bool(start), b"\0") + (samples * 2**15).astype("<i2").tobytes())
    words = ["track", "a.raw", "--array", "respeaker-usb-4mic", "--no-report"]
    assert in_process(*words, *re.search(r"--raw \S+\d", refusal(*words))[0].split())[0] == 0
    assert [round(np.median(source.azimuth_deg), -1) for source in audioloc.load("a").sources] == [40, 200]


def test_raw_on_the_other_commands_that_read_sound():
    Path("all").mkdir()
    ffmpeg("-i mix.wav -f s16le all/a.pcm")
    assert "--raw" in refusal("batch", "all", *ARRAY)
    for words in "check all/a.pcm", "live --replay all/a.pcm --seconds 0.2", "batch all --jobs 1":
        assert in_process(*words.split(), *ARRAY, "--raw", "s16le:16000:4")[0] == 0, words
    assert len(audioloc.load("all-results/a").sources) == 2


@pytest.mark.parametrize("form", ["wav", "wav -rf64 always", "flac", "au", "caf", "matroska -c:a flac"])
def test_a_pipe_is_no_damaged_file(sound, form):
    ffmpeg(f"-i mix.wav -f {form} - | cat > sent")
    heard, warnings = read(fed(Path("sent").read_bytes()))
    np.testing.assert_array_equal(heard, sound)
    assert warnings == []


def test_a_pipe_that_breaks_off_is_named():
    assert "cut short" in read(fed(Path("mix.wav").read_bytes()[:100_000]))[1][0]


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_stdin_gives_the_files_result(name, tmp_path):
    (tmp_path / "tmp").mkdir()
    line = "ffmpeg -v error -i mix.wav -f wav - | TMPDIR=tmp " + shlex.join(command("separate", name, *ARRAY))
    assert "warning" not in subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stderr
    expected = audioloc.separate("mix.wav", ARRAY[1]).save("file", report=False)
    for file in "tracks.csv", "source-2.wav":
        assert Path("stdin-results", file).read_bytes() == (expected / file).read_bytes()
    assert list((tmp_path / "tmp").iterdir()) == []


def test_a_long_pipe_waits_on_disk_and_is_cleared_away(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    pipe = fed(bytes(40_000_000))
    tracemalloc.start()
    file = AudioFile(Path(pipe), Pcm("s16le", RATE, 4))
    length, peak = file.measured_length(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (length, peak < 5e6, len(list(tmp_path.glob(".*")))) == (5_000_000, True, 1)
    del file
    gc.collect()
    assert list(tmp_path.glob(".*")) == []


@pytest.mark.parametrize("rate", ["-q:a 2", "-b:a 64k"])
def test_an_mp3_without_a_length_is_read_to_its_end(sound, rate):
    sf.write("a.wav", np.r_[sound[:, :2], np.zeros((8 * RATE, 2)), sound[:, :2]], RATE)
    ffmpeg(f"-i a.wav {rate} -f mp3 - > a.mp3")
    Path("a.mp3").write_bytes(b"ID3\4\0\0\0\5\0\1" + bytes(5 * 128**2 + 1) + Path("a.mp3").read_bytes())  # a large tag
    heard, (warning,) = read("a.mp3")
    assert 0 <= len(heard) - 12 * RATE < 0.1 * RATE
    assert "lossy" in warning
    assert heard[-2 * RATE :].std() == pytest.approx(sound[:, :2].std(), rel=0.2)


def test_an_mp3_with_a_length_is_exact_and_known_when_cut():
    ffmpeg("-i mix.wav -ac 2 a.mp3")
    assert len(read("a.mp3")[0]) == 2 * RATE
    os.truncate("a.mp3", Path("a.mp3").stat().st_size // 2)
    assert "cut short" in read("a.mp3")[1][0]


@pytest.mark.parametrize(
    ("writer", "counts"),
    [("libvorbis", range(2, 9)), ("libopus", [6, 8]), ("libopus -mapping_family 255", [6]), ("soundfile", [3, 6])],
)
def test_ogg_gives_the_channels_in_the_order_that_its_writer_was_given(writer, counts):
    for count in counts:
        hertz = 40 + 10 * np.arange(count)  # low, since one channel may be taken for a subwoofer's
        tones = 0.3 * np.sin(2 * np.pi * np.arange(RATE)[:, None] / RATE * hertz)
        sf.write("a.ogg" if writer == "soundfile" else "a.wav", tones, RATE)
        if writer != "soundfile":
            ffmpeg(f"-i a.wav -c:a {writer} a.ogg")
        heard, (warning,) = read("a.ogg")
        np.testing.assert_allclose(abs(np.fft.rfft(heard[:RATE], axis=0)).argmax(axis=0), hertz, atol=1)
        assert ("Ogg's order" in warning) == (writer in ("libvorbis", "libopus") and count not in (2, 4))


def test_ogg_from_an_unknown_writer_names_the_order():
    sf.write("a.wav", noise(1, 6), RATE)
    subprocess.run(["sox", "a.wav", "a.ogg"], check=True)
    assert "Ogg's order; then they lie at [0, 2, 1, 5, 3, 4]" in read("a.ogg")[1][0]


def test_the_simulator_reads_what_the_commands_read():
    folder = Path(os.fsdecode(b"r\xe9union"))
    folder.mkdir()
    ffmpeg(f"-i {shlex.quote(str(voices()['john']))} -t 3 -f flac - | cat > piped.flac")
    ffmpeg("-i piped.flac -af apad=pad_dur=8 -q:a 2 -f mp3 - > long.mp3")

    def case(audio, **keys):
        return audioloc.simulate(room(source=[{"audio": str(audio), "at": [4, 3, 1.5]}], **keys))

    np.testing.assert_array_equal(case(Path("piped.flac").rename(folder / "a.flac")).mix, case("john").mix)
    assert len(case("long.mp3", seconds=None).mix) >= 11 * RATE


def test_the_simulator_resamples_and_keeps_the_pitch():
    sf.write("tone.wav", np.sin(2 * np.pi * 440 * np.arange(96000) / 48000) / 2, 48000)
    case = audioloc.simulate(room(source=[{"audio": "tone.wav", "at": [4, 3, 1.5]}]))
    assert abs(np.fft.rfft(case.mix[:RATE, 0])).argmax() == 440
