"""Any span can be read without the rest, and what has been opened is an ordinary value."""

import copy
import gc
import multiprocessing
import os
import pickle
import subprocess
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import soundfile as sf
from fields import RATE, field
from made_results import write_meeting

import audioloc
from audioloc import Array
from audioloc.audio.decoders import Decoder
from audioloc.audio.spool import Spool
from audioloc.frontend.recording import open_recording

PAIR = Array.load("line:2:5cm")
SOUND = field(PAIR.positions, (40, 120))
SPANS = [(0, 10), (1, 4097), (12345, 30001), (len(SOUND) - 5, None), (len(SOUND) + 9, None), (700, 700), (9, 10**9)]


def joined(blocks):
    return np.vstack([np.zeros((0, 2), np.float32), *blocks])


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.w64", "a.ogg", "a.mp3", "cut.flac", "cut.wav"])
def test_a_span_is_that_part_of_the_whole(tmp_path, name):
    sf.write(path := tmp_path / name, SOUND + 0.05, RATE)
    if name.startswith("cut"):
        os.truncate(path, path.stat().st_size * 3 // 4)
    recording = open_recording(path, Array(PAIR.positions, delay_s=[0.0103, 0], drift_ppm=[0, -300]))
    for read in recording.blocks, recording.raw_blocks:
        whole = joined(read(5000))
        for start, stop in SPANS:
            np.testing.assert_array_equal(joined(read(999, start, stop)), whole[start:stop])


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_lossless_file_is_not_decoded_up_to_the_span(tmp_path, monkeypatch, name):
    sf.write(tmp_path / name, SOUND, RATE)
    recording, counts, take = open_recording(tmp_path / name, PAIR), [], Decoder.take
    monkeypatch.setattr(Decoder, "take", lambda self, count: counts.append(count) or take(self, count))
    assert len(joined(recording.blocks(64, 30000, 30100))) == sum(counts) == 100


@pytest.mark.usefixtures("ffmpeg")
@pytest.mark.parametrize("name", ["a.wav", "a.mkv", "fifo"])
def test_a_pickled_recording_outlives_its_original(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    sf.write("a.wav", SOUND, RATE)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", "-c:a", "flac", "a.mkv"], check=True)
    if name == "fifo":
        os.mkfifo(name)
        threading.Thread(target=(tmp_path / name).write_bytes, args=[(tmp_path / "a.wav").read_bytes()]).start()
    pickled = pickle.dumps(open_recording(name, PAIR))
    gc.collect()
    np.testing.assert_array_equal(joined(pickle.loads(pickled).raw_blocks(999)), sf.read("a.wav")[0])


def test_a_result_comes_back_from_a_worker_and_can_be_copied(tmp_path):
    path = write_meeting(tmp_path / "mix.wav", 2, "circle:4:3.2cm", 4)
    here = audioloc.separate(path, "circle:4:3.2cm")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(audioloc.separate, path, "circle:4:3.2cm").result()
    for result in there, copy.deepcopy(here):
        assert len(result.sources) == 2
        for source, original in zip(result.sources, here.sources, strict=True):
            np.testing.assert_allclose(source.audio, original.audio, atol=1e-5)
    assert (there.save(tmp_path / "out") / "report.html").exists()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_read_one_spool_at_once():
    spool, ramp = Spool(), np.arange(200_000, dtype=np.float32)
    spool.write(0, ramp)

    def misreads(seed):
        starts = np.random.default_rng(seed).integers(150_000, size=3000)
        return sum(not np.array_equal(spool.read(start, 9000), ramp[start : start + 9000]) for start in starts)

    forks = [multiprocessing.get_context("fork").Process(target=lambda: os._exit(misreads(9) > 0)) for _ in range(2)]
    for fork in forks:
        fork.start()
    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(misreads, range(3))) == 0
    for fork in forks:
        fork.join()
    assert [fork.exitcode for fork in forks] == [0, 0]
