"""The WAV writer, read back by libsndfile."""

import numpy as np
import soundfile as sf

from audioloc.audio.wavfile import WavWriter


def test_the_file_is_complete_and_exact_after_every_block(tmp_path):
    sound = np.random.default_rng(0).normal(0, 2, (1000, 6)).astype(np.float32)
    with WavWriter(tmp_path / "a.wav", 44100, 6) as writer:
        for end in 0, 1, 333, 1000:
            writer.write(sound[writer.length : end])
            read, rate = sf.read(tmp_path / "a.wav", dtype="float32")
            assert (rate, sf.info(tmp_path / "a.wav").format) == (44100, "WAV")
            np.testing.assert_array_equal(read, sound[:end])


def test_a_file_that_passes_4_gib_becomes_rf64(tmp_path):
    path, block = tmp_path / "a.wav", np.arange(1600, dtype=np.float32).reshape(100, 16)
    with WavWriter(path, 48000, 16) as writer:
        writer.write(block)
        writer.length = start = 2**32 // 64 - 150  # leaves a hole, which takes no room on the disk
        writer.write(block)
        assert sf.info(path).format == "WAV"
        writer.write(-block)
    with sf.SoundFile(path) as file:
        assert (file.format, file.frames) == ("RF64", start + 200)
        np.testing.assert_array_equal(file.read(100), block)
        file.seek(start)
        np.testing.assert_array_equal(file.read(), np.vstack([block, -block]))
    path.unlink()
