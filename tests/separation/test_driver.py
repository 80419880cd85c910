"""Separating only some runs of a file."""

import numpy as np
import pytest

from audioloc.frontend.recording import open_recording
from audioloc.geometry.directions import unit_vectors
from audioloc.separation import FileSeparator
from audioloc.separation.offline import driver
from audioloc.tracking.base import Track

SOUND = 0.1 * np.random.default_rng(0).standard_normal((20011, 2)).astype(np.float32)
TIME_S = np.arange(0, 2.6, 0.1)
TRACKS = [Track(1, TIME_S, unit_vectors(60 * TIME_S), np.ones(len(TIME_S)))]


class Panner:
    """A separator without memory, whose output depends on the sound and on the scene."""

    window_s, hop_s = 0.096, 0.032

    def __init__(self, array):
        self.mics = [0, 1]

    def dereverberate(self, spectra, frequencies):
        return spectra[..., :1]

    def process(self, spectra, dry, frequencies, scene):
        return dry * scene.directions[0, :, 0, None, None]


def separator(runs=slice(None)):
    return FileSeparator(Panner, open_recording(SOUND, "line:2:10cm", sample_rate=8000), runs)


def speeches(runs):
    with separator(runs) as entered:
        return list(entered.separate(TRACKS))


@pytest.mark.parametrize("run_s", [0.7, 0.1, 0.04])  # the last is shorter than a window
@pytest.mark.parametrize("runs", [slice(0, 1), slice(1, 3), slice(2, 3), slice(-1, None)])
def test_a_range_of_runs_is_that_part_of_the_whole_pass(monkeypatch, run_s, runs):
    monkeypatch.setattr(driver, "RUN_S", run_s)
    whole, spans = speeches(slice(None)), separator().spans
    assert [sample for span in spans for sample in span] == list(range(len(SOUND)))
    for found, expected, span in zip(speeches(runs), whole[runs], spans[runs], strict=True):
        assert (found.start, found.length) == (expected.start, expected.length) == (span.start, len(span))
        np.testing.assert_allclose(found.voices[1], expected.voices[1], atol=1e-6)


@pytest.mark.parametrize("runs", [slice(1, 5), slice(None, None, 2)])
def test_runs_must_exist_and_follow_each_other(runs):
    with pytest.raises(ValueError, match="consecutive runs of 1"):
        separator(runs)
