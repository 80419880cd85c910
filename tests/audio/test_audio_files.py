import io
import os
import struct

import numpy as np
import pytest
import soundfile
from fields import RATE, damaged, field
from hypothesis import given
from hypothesis import strategies as st

from audioloc import Array, InputError
from audioloc.audio.files import AudioFiles
from audioloc.frontend.conditioning import BlockReader, OffsetRemover
from audioloc.frontend.recording import open_recording
from audioloc.frontend.screen import Screen

ARRAY = Array.load("circle:5:4cm")
SOUND = field(ARRAY.positions, (40, 200))
CONTAINERS = ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC"]


def encoded(container, subtype="PCM_16", sound=SOUND, *, finished=True):
    file = io.BytesIO()
    with soundfile.SoundFile(file, "w", RATE, sound.shape[1], subtype, format=container) as writer:
        writer.write(sound)
        unfinished = file.getvalue()
    return file.getvalue() if finished else unfinished


def opened(path, data, array=ARRAY):
    path.write_bytes(data)
    return open_recording(path, array)


def in_memory(sound, array=ARRAY):
    return open_recording(sound, array, sample_rate=RATE)


def samples(recording):
    return np.vstack(list(recording.blocks(7001)))


def mono_files(folder, sound, names=None):
    paths = [folder / f"mic{name}.wav" for name in names or range(sound.shape[1])]
    for path, channel in zip(paths, sound.T, strict=True):
        soundfile.write(path, channel, RATE, "FLOAT")
    return paths


@pytest.mark.parametrize(
    ("container", "subtype", "bits"),
    [
        *((container, "PCM_24", 24) for container in CONTAINERS),
        *(("WAV", *depth) for depth in [("PCM_U8", 8), ("PCM_16", 16), ("PCM_32", 24), ("FLOAT", 24), ("DOUBLE", 24)]),
    ],
)
def test_formats_are_known_by_content(tmp_path, container, subtype, bits):
    recording = opened(tmp_path / "Réunion d'été 1.RAW", encoded(container, subtype))
    assert recording.warnings == []
    np.testing.assert_allclose(samples(recording), SOUND, atol=2.0 ** (1 - bits))


@pytest.mark.parametrize(
    "tail", [b"bext" + struct.pack("<I", 9000) + bytes(9000), b"ID3\x04" + bytes(9000), bytes(99)], ids=len
)
def test_extra_chunks_are_not_sound(tmp_path, tail):
    wav = encoded("WAV")
    body = wav[8:36] + b"JUNK" + struct.pack("<I", 3) + bytes(4) + wav[36:] + tail
    recording = opened(tmp_path / "a.wav", b"RIFF" + struct.pack("<I", len(body)) + body)
    assert (recording.length, recording.warnings) == (len(SOUND), [])


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("damage", ["cut", "unfinished"])
def test_a_damaged_file_gives_what_is_there(tmp_path, container, damage):
    data, share = encoded(container, finished=damage == "cut"), 0.6 if damage == "cut" else 1
    recording = opened(tmp_path / "a", data[: int(share * len(data))])
    assert ["cut short" in warning for warning in recording.warnings] == [True]
    assert recording.length == pytest.approx(share * len(SOUND), abs=4100 if container == "FLAC" else 500)
    np.testing.assert_allclose(samples(recording), SOUND[: recording.length], atol=1e-4)


@pytest.mark.parametrize("size", [0, 10_000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_stale_size_in_a_wav_header(tmp_path, size):
    wav = encoded("WAV")
    stale = b"RIFF" + struct.pack("<I", (size + 36) % 2**32) + wav[8:40] + struct.pack("<I", size) + wav[44:]
    recording = opened(tmp_path / "a.wav", stale)
    assert recording.length == len(SOUND)
    assert "never finished" in recording.warnings[0]


def test_a_wav_past_4_gib_is_read_to_its_end(tmp_path):
    wav = encoded("WAV")
    (path := tmp_path / "a.wav").write_bytes(wav[:40] + b"\xff" * 4 + wav[44:])
    os.truncate(path, 44 + 5 * 10**9)  # a hole, which takes no space
    files = AudioFiles([path])
    assert files.length == 5 * 10**8
    np.testing.assert_allclose(next(files.blocks(1000)), SOUND[:1000], atol=1e-4)
    path.unlink()


SMALL = {container: encoded(container, sound=SOUND[:4500, :2]) for container in CONTAINERS}


@pytest.mark.parametrize("container", CONTAINERS)
@given(
    edits=st.lists(st.tuples(st.integers(0, 110), st.binary(min_size=1, max_size=8)), max_size=3),
    cut=st.just(1) | st.floats(0, 1),
)
def test_any_header_gives_sound_or_a_refusal(tmp_path_factory, container, edits, cut):
    path = tmp_path_factory.getbasetemp() / "fuzz.wav"
    try:
        recording = opened(path, damaged(SMALL[container], edits, cut), "line:2:5cm")
    except InputError as error:
        assert "fuzz.wav" in str(error)
    else:
        assert samples(recording).shape == (recording.length, 2)
        assert np.isfinite(samples(recording)).all()


def test_a_lossy_codec_is_named(tmp_path):
    assert "lossy codec (VORBIS)" in opened(tmp_path / "a.ogg", encoded("OGG", "VORBIS")).warnings[0]


def test_mono_files_a_few_samples_apart(tmp_path):
    paths = mono_files(tmp_path, SOUND)
    soundfile.write(paths[2], SOUND[:-7, 2], RATE, "FLOAT")
    recording = open_recording(paths, ARRAY)
    assert recording.warnings == []
    np.testing.assert_array_equal(samples(recording), SOUND[:-7])
    soundfile.write(paths[2], SOUND[:RATE, 2], RATE, "FLOAT")
    assert "mic2.wav is 2.00 s shorter" in open_recording(paths, ARRAY).warnings[0]
    soundfile.write(paths[2], SOUND[:, 2], 48000)
    with pytest.raises(InputError, match=r"16000 Hz, but .*mic2.wav at 48000 Hz"):
        open_recording(paths, ARRAY)


@pytest.mark.parametrize(
    ("names", "suspicious"), [("1 10 2 3 4", True), ("10 11 1 2 3", True), ("1 2 3 4 10", False), ("5 4 3 2 1", False)]
)
def test_files_sorted_as_text(tmp_path, names, suspicious):
    warnings = open_recording(mono_files(tmp_path, SOUND, names.split()), ARRAY).warnings
    assert ["order" in warning for warning in warnings] == [True] * suspicious


@pytest.mark.parametrize(
    ("data", "array", "message"),
    [
        (b"", ARRAY, "empty"),
        (b"minutes of the meeting\n" * 9, ARRAY, "not audio"),
        (encoded("WAV", sound=SOUND[:0]), ARRAY, "no samples"),
        (encoded("WAV", sound=SOUND[:800]), ARRAY, "too short"),
        (encoded("WAV", sound=SOUND[:, :1]), ARRAY, "mono"),
        (encoded("WAV", sound=SOUND * [1, 0, 0, 0, 0]), ARRAY, "mono in effect"),
        (encoded("WAV"), "circle:6:4cm", "5 channels, but the array needs 6"),
        (encoded("WAV"), "circle:4:4cm", r"channels = \[0, 1, 2, 3\]"),
        (encoded("WAV", sound=SOUND[:, :4]), "respeaker-usb-4mic", "without the `channels` line"),
        (encoded("WAV").replace(struct.pack("<I", RATE), struct.pack("<I", 768000), 1), ARRAY, "384000"),
        (encoded("WAV"), None, "no array.toml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_files(tmp_path, data, array, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "a.wav", data, array)


def test_two_whole_recordings_are_not_taken_for_one(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(encoded("WAV"))
    with pytest.raises(InputError, match="audioloc batch"):
        open_recording([path, path], "respeaker-usb-4mic")


@pytest.mark.parametrize(
    ("sound", "rate", "message"),
    [
        (SOUND.T, RATE, "Transpose"),
        (SOUND[:, 0], RATE, "mono"),
        (SOUND[:0], RATE, "empty"),
        (SOUND + 0j, RATE, "real numbers"),
        (SOUND * np.nan, RATE, "mostly NaN"),
        (SOUND, None, "sample_rate=16000"),
        (SOUND, 16, "hertz"),
        (None, RATE, "real numbers"),
    ],
)
def test_refused_samples(sound, rate, message):
    with pytest.raises(InputError, match=message):
        open_recording(sound, ARRAY, sample_rate=rate)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, np.uint16, np.int32])
def test_integers_are_scaled(dtype):
    limits = np.iinfo(dtype)
    half = (int(limits.max) - int(limits.min) + 1) / 2
    integers = np.round(SOUND.astype(float) * half + limits.min + half).astype(dtype)
    np.testing.assert_allclose(samples(in_memory(integers)), SOUND, atol=max(1 / half, 1e-7))


def test_offsets_go_and_quiet_sound_stays():
    inverted = Array(ARRAY.positions, polarity=[1, -1, 1, 1, 1])
    recording = in_memory((SOUND * inverted.polarity + np.array([0.3, -0.2, 0, 0.1, 0.5])) * 1e-5, inverted)
    assert recording.warnings == []
    np.testing.assert_allclose(samples(recording) * 1e5, SOUND, atol=2e-3)


def test_broken_samples_become_zero_and_the_input_is_untouched():
    sound = SOUND.copy()
    sound[[5, 900, 9000], [0, 1, 4]] = np.nan, np.inf, -1e30
    recording = in_memory(sound)
    assert ["NaN" in warning for warning in recording.warnings] == [True]
    np.testing.assert_array_equal(samples(recording), np.where(abs(sound) < 1, sound, 0))
    assert np.isnan(sound[5, 0])


def test_a_block_reader_picks_channels_from_blocks_of_any_length():
    read, sound = BlockReader(Array.load("respeaker-usb-4mic")), np.c_[SOUND, SOUND[:, 0]]
    for length in (0, 1, 5, 6, 1600):
        np.testing.assert_array_equal(read(sound[:length]), sound[:length, 1:5])
    with pytest.raises(InputError, match="Transpose"):
        read(sound[:1600].T)


def test_heavy_clipping_is_told_from_a_loud_tone():
    assert ["clipped" in warning for warning in in_memory(np.clip(10 * SOUND, -1, 1)).warnings] == [True]
    tone = np.sin(2 * np.pi * 1000 * np.arange(RATE)[:, None] / RATE + np.arange(5) / 3)
    assert in_memory(tone).warnings == []


HISS = np.random.default_rng(1).normal(size=len(SOUND))


@pytest.mark.parametrize(
    ("channel", "word"),
    [
        (0, "dead"),
        (0.25, "dead"),
        (HISS * 1e-4, "dead"),
        (HISS * 5e-3, "dead"),
        (SOUND[:, 0], "duplicate of channel 0"),
        (SOUND[:, 2], "duplicate of channel 2"),
        (np.round(SOUND[:, 2] * -0.3 * 2**15) / 2**15, "duplicate of channel 2"),
    ],
)
def test_a_bad_channel_is_left_out(channel, word):
    sound = np.round(SOUND * 2**15) / 2**15
    sound[:, 1] = channel
    recording = in_memory(sound)
    assert recording.array.channels == (0, 2, 3, 4)
    assert [warning.startswith("Channel 1") and word in warning for warning in recording.warnings] == [True]
    np.testing.assert_array_equal(samples(recording), sound[:, [0, 2, 3, 4]])


def test_a_channel_that_skips_is_kept():
    sound = SOUND.copy()
    sound[RATE // 2 : int(1.1 * RATE), 4] = 0
    recording = in_memory(sound)
    np.testing.assert_array_equal(samples(recording)[-RATE:], sound[-RATE:])


def test_a_channel_that_dies_is_left_out_if_no_neighbour_can_stand_in():
    wide = Array(ARRAY.positions * 15)
    sound = field(wide.positions, (40, 200))
    sound[RATE // 2 :, 4] = 0
    assert in_memory(sound, wide).array.channels == (0, 1, 2, 3)


@pytest.mark.parametrize(("name", "azimuth"), [("circle:4:3cm", 0), ("circle:4:3cm", 45), ("2l:3:4cm", 0)])
def test_twins_that_symmetry_explains_are_kept(name, azimuth):
    recording = in_memory(field(Array.load(name).positions, (azimuth,), echo=0, hiss=0), name)
    assert (recording.array.channels, recording.warnings) == (None, [])


def test_silence_and_spare_channels_are_no_fault():
    assert in_memory(SOUND * 0).warnings == []
    mapped = Array(ARRAY.positions, channels=[1, 2, 3, 4, 5])
    assert in_memory(np.c_[HISS * np.nan, SOUND, SOUND[:, 0], HISS * 0], mapped).warnings == []
    assert "mixer" in in_memory(np.c_[HISS, SOUND * 0], mapped).warnings[0]


@given(st.lists(st.integers(0, len(SOUND)), max_size=6))
def test_the_screen_does_not_care_how_blocks_are_cut(cuts):
    screen = Screen(ARRAY, RATE)
    for block in np.split(SOUND[:, [0, 2, 2, 3, 4]] * np.float32([1, 1, 1, 1, 0]), sorted(cuts)):
        screen.push(block)
    assert screen.mics == [0, 2, 3]
    assert screen.meter.samples == len(SOUND)


@given(st.lists(st.integers(0, len(SOUND)), max_size=4))
def test_a_stream_loses_its_offset_however_it_is_cut(cuts):
    sound = np.r_[0 * SOUND[:500], SOUND[500:] + np.float32(0.3)]
    whole, remove = OffsetRemover(5)(sound), OffsetRemover(5)
    np.testing.assert_array_equal(np.vstack([remove(block) for block in np.split(sound, sorted(cuts))]), whole)
    assert not whole[:500].any()
    assert abs(whole - SOUND)[RATE // 2 :].max() < 0.005
