"""A take in several files, a span of a long one, and the container's own clock."""

import json
import re
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from fields import RATE, field
from made_results import write_meeting
from scenes import InProcess, in_process, refusal

import audioloc
from audioloc import Array, InputError
from audioloc.audio.files import AudioFile
from audioloc.audio.parts import takes
from audioloc.audio.sources import open_source
from audioloc.cli.common import seconds_of
from audioloc.frontend.recording import open_recording

NAME = "circle:4:3.2cm"
SOUND = np.round(field(Array.load(NAME).positions, (40, 200), seconds=4) * 2**15) / 2**15
DAY = 24 * 3600 * RATE


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, sound, time_reference=None, ixml=""):
    sf.write(name, sound, RATE, "PCM_16")
    data = Path(name).read_bytes()
    if time_reference is not None:
        bext = struct.pack("<4sI338xQ256x", b"bext", 602, time_reference)
        data = data[:12] + bext + data[12:]
    if ixml:
        data += struct.pack("<4sI", b"iXML", 2000) + ixml.encode().ljust(2000, b"\0")
    Path(name).write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    return name


def read(source, *span):
    return np.vstack(list(source.blocks(5000, *span)))


def ffmpeg(words):
    subprocess.run(f"ffmpeg -nostdin -v error -y {words}", shell=True, check=True)


def test_parts_are_one_take_from_any_sample_on():
    names = [saved(f"{n}.wav", part) for n, part in enumerate(np.split(SOUND, [20001, 40002]))]
    source = open_source(names, None, parts=True)
    assert source.warnings() == []
    for start, stop in (0, None), (19000, 41000), (40002, None):
        np.testing.assert_array_equal(read(source, start, stop), SOUND[start:stop])


def test_parts_may_have_a_file_for_each_channel():
    parts = np.split(SOUND, [25000, 50000])
    names = [saved(f"{n}_Tr{mic}.wav", part[:, mic]) for n, part in enumerate(parts) for mic in range(4)]
    np.testing.assert_array_equal(read(open_source(names, None, parts=True)), SOUND)


@pytest.mark.parametrize("first", [777, DAY - 100])
def test_time_stamps_prove_parts_in_any_order_and_across_midnight(first):
    names = [saved("b.wav", SOUND[30000:], (first + 30000) % DAY), saved("a.wav", SOUND[:30000], first)]
    source = open_source(names, None)
    np.testing.assert_array_equal(read(source), SOUND)
    assert "2 parts of one take" in source.warnings()[0]
    other = saved("c.wav", SOUND, first + 10 * RATE)
    paths = [Path(name) for name in ("a.wav", "b.wav", other)]
    assert takes(paths) == [paths[:2], paths[2:]]
    assert "starts +6.00 s from the end" in open_source(["b.wav", other], None, parts=True).warnings()[0]


@pytest.mark.parametrize("array", [NAME, "auto"])
def test_two_stereo_parts_are_not_four_microphones(array):
    names = saved("take_1.wav", SOUND[:32000, :2]), saved("take_2.wav", SOUND[32000:, :2])
    assert "add --parts" in refusal("track", *names, "--array", array)
    side_by_side = saved("front.wav", SOUND[:, :2]), saved("back.wav", np.roll(SOUND[:, 2:], 900, axis=0))
    assert open_recording(side_by_side, NAME).channel_count == 4


def test_unlike_parts_are_refused():
    with pytest.raises(InputError, match="parts of one take are alike"):
        open_source([saved("a.wav", SOUND), saved("b.wav", SOUND[:, :2])], None, parts=True)


def test_a_recorders_names_are_read():
    tracks = "".join(
        f"<TRACK><INTERLEAVE_INDEX>{n}</INTERLEAVE_INDEX><NAME>{name}</NAME></TRACK>"
        for n, name in [(2, "Zoë &amp; Bo"), (1, "Ann & Co")]
    )
    file = AudioFile(Path(saved("a.wav", SOUND, 5, f"<BWFXML><TRACK_LIST>{tracks}</TRACK_LIST></BWFXML>")))
    assert (file.time_reference, file.track_names, file.damaged) == (5, {0: "Ann & Co", 1: "Zoë & Bo"}, False)


def test_a_mix_and_a_safety_copy_that_a_glob_caught_are_left_out():
    for mic in range(4):
        saved(f"T01_Tr{mic + 1}.wav", SOUND[:, mic], ixml=f"<TRACK><NAME>P{mic}</NAME></TRACK>" * (mic != 2))
    saved("T01_Tr1_D.wav", SOUND[:, 0] / 4), saved("T01_TrL_R.wav", SOUND[:, :2] + SOUND[:, 2:])
    recording = open_recording(sorted(Path().glob("*.wav")), NAME)
    np.testing.assert_array_equal(read(recording), SOUND)
    assert ["T01_Tr1_D.wav, T01_TrL_R.wav" in warning for warning in recording.warnings] == [True]
    assert recording.channel_names == ["P0", "P1", None, "P3"]


def test_a_span_keeps_the_times_of_the_whole():
    sound = sf.read(write_meeting("short.wav", 2, NAME, 4))[0]
    sf.write("long.wav", np.r_[np.zeros((61 * RATE, 4)), sound, sound], RATE, "FLOAT")
    assert in_process("separate", "long.wav", "--array", NAME, "--start", "1:01", "--end", "63")[0] == 0
    span, alone = audioloc.load("long"), audioloc.separate("short.wav", NAME)
    assert json.loads(Path("long/summary.json").read_text())["start_s"] == span.start_s == 61
    assert len(span.sources) == len(alone.sources) == 2
    for source, same in zip(span.sources, alone.sources, strict=True):
        np.testing.assert_allclose(source.time_s, same.time_s + 61)
        np.testing.assert_allclose(source.audio, same.audio, atol=1e-5)
    assert span.edited(merge=[(1, 2)]).warnings == []  # which opens the same span again
    assert all(61 <= float(line.split()[3]) < 63 for line in Path("long/speech.rttm").read_text().splitlines())


def test_times_and_their_refusals():
    assert [seconds_of(text, "--end") for text in ("75.5", "1:15,5", "1:02:30", "90:00")] == [75.5, 75.5, 3750, 5400]
    saved("a.wav", SOUND)
    for words, message in {
        "--start 9": "ends at 4.0 s",
        "--start 2 --end 1": "longer",
        "--end 1:75": "1:02:30",
    }.items():
        assert message in refusal("track", "a.wav", "--array", NAME, *words.split())


@pytest.mark.parametrize(
    ("form", "options", "name"),
    [("ES2002a.Array1-0{}", [], "ES2002a"), ("my talk_Tr{}", [], "my_talk"), ("{}", ["--file-id", "x"], "x")],
)
def test_the_rttm_is_named_after_what_the_files_share(form, options, name):
    sound = sf.read(write_meeting("all.wav", 2, NAME, 4))[0]
    names = [saved(form.format(mic + 1) + ".wav", sound[:, mic]) for mic in range(4)]
    assert in_process("track", *names, "--array", NAME, "--out", "out", "--no-report", *options)[0] == 0
    assert Path("out/speech.rttm").read_text().split()[1] == name


@pytest.mark.usefixtures("ffmpeg")
@pytest.mark.parametrize("form", ["-c:a pcm_s16le a.mkv", "-c:a alac a.mp4", "-ac 2 -c:a mp2 -b:a 160k a.ts"])
def test_sound_that_starts_after_the_picture_keeps_its_time(form):
    ffmpeg(f"-f lavfi -i color=s=16x16:d=6 -itsoffset 1.5 -i {saved('a.wav', SOUND)} -c:v mpeg4 {form}")
    heard = read(open_source(form.split()[-1], None))
    assert np.flatnonzero(abs(heard[:, 0]) > 0.01)[0] / RATE == pytest.approx(1.5, abs=0.06)


@pytest.mark.usefixtures("ffmpeg")
def test_lost_packets_leave_a_gap():
    ffmpeg(rf"-i {saved('a.wav', np.tile(SOUND, 3))} -af 'aselect=not(between(t\,1\,2))' -c:a pcm_s16le a.mkv")
    heard = read(open_source("a.mkv", None))
    assert len(heard) == pytest.approx(len(SOUND), abs=RATE / 1000)
    assert not heard[int(1.2 * RATE) : 2 * RATE].any()
    np.testing.assert_array_equal(heard[-RATE:], np.tile(SOUND, 3)[-RATE:])


@pytest.mark.usefixtures("ffmpeg")
@pytest.mark.parametrize(
    "form", ["-c:a pcm_f32le a.w64", "-c:a pcm_f64le a.w64", "-c:a flac a.oga", "-rf64 always b.wav"]
)
def test_lossless_formats_that_libsndfile_misreads(form):
    ffmpeg(f"-i {saved('a.wav', SOUND)} {form}")
    path = Path(form.split()[-1])
    path.write_bytes(re.sub(b"^RF64", b"BW64", path.read_bytes()))
    source = open_source(path, None)
    np.testing.assert_array_equal(read(source), SOUND)
    assert source.warnings() == []


@pytest.mark.usefixtures("ffmpeg")
@pytest.mark.parametrize("form", ["a.aac", "a.ac3", "a.eac3", "-ac 2 a.mpg", "-f lavfi -i color=s=64x64:d=4 a.mxf"])
def test_other_formats_that_ffmpeg_reads(form):
    ffmpeg(f"-i {saved('a.wav', SOUND)} {form.rpartition(' ')[0]} -ar 48000 {form.split()[-1]}")
    source = open_source(Path(form.split()[-1]).rename("nameless"), None)
    assert len(read(source)) / 48000 == pytest.approx(4, abs=0.1)
    assert not any("cut short" in warning for warning in source.warnings())


@pytest.mark.usefixtures("ffmpeg")
def test_a_stream_without_a_decoder_is_passed_over():
    ffmpeg(f"-i {saved('a.wav', SOUND)} -map 0 -map 0 -c:a:0 ac3 -c:a:1 alac a.mov")
    Path("a.mov").write_bytes(Path("a.mov").read_bytes().replace(b"ac-3", b"apac").replace(b"dac3", b"dapa"))
    source = open_source("a.mov", None)
    np.testing.assert_array_equal(read(source), SOUND)
    assert "cannot decode (apac)" in source.warnings()[0]


@pytest.mark.usefixtures("ffmpeg")
def test_the_advised_command_takes_a_name_with_a_colon():
    ffmpeg(f"-i {saved('a.wav', SOUND)} -map 0 -map 0 -c:a flac file:take:1.mkv")
    (advice,) = re.findall("`(ffmpeg .*)`", refusal("track", "take:1.mkv", "--array", NAME))
    subprocess.run(advice, shell=True, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    np.testing.assert_array_equal(read(open_source("stream.wav", None)), SOUND)


def test_reading_leaks_no_descriptor():
    def lowest_free():
        with Path("a.wav").open("rb") as file:
            return file.fileno()

    saved("a.wav", SOUND), Path("junk").write_bytes(b"junk" * 99)
    before = lowest_free()
    read(open_source("a.wav", None))
    with pytest.raises(InputError):
        open_source("junk", None)
    assert lowest_free() == before


def test_a_batch_joins_the_parts_of_a_take(monkeypatch):
    monkeypatch.setattr("audioloc.runs.batch.open_workers", InProcess)
    Path("card").mkdir()
    saved("card/a_1.wav", SOUND[:20000], 1000), saved("card/a_2.wav", SOUND[20000:32000], 21000)
    assert in_process("batch", "card", "--array", NAME, "--out", "out")[0] == 0
    assert [audioloc.load(path.parent).duration_s for path in Path("out").glob("*/summary.json")] == [2]
