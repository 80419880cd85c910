"""The streaming STFT, against NumPy's and against its own inverse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from audioloc.audio.stft import OverlapAdd, Stft

SOUND = np.random.default_rng(0).standard_normal((20000, 2)).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100, 96000])
@pytest.mark.parametrize("hop_s", [0.024, 0.032])
def test_the_inverse_gives_back_every_sample_from_the_first(rate, hop_s):
    stft = Stft(rate, 0.096, hop_s)
    spectra = stft.push(np.pad(SOUND, ((0, stft.size), (0, 0))))
    assert_allclose(OverlapAdd(stft).push(spectra[..., 1])[stft.lag :][: len(SOUND)], SOUND[:, 1], atol=1e-5)
    assert stft.size <= 0.1 * rate


def test_a_frame_is_the_transform_of_the_sound_that_ends_at_its_hop():
    stft = Stft(16000, 0.096, 0.032)
    expected = np.fft.rfft(SOUND[3 * 512 : 6 * 512].T * np.hanning(1537)[:-1]).T
    assert_allclose(stft.push(SOUND)[5], expected, atol=1e-4)


@settings(max_examples=25)
@given(st.lists(st.integers(0, len(SOUND)), max_size=12))
def test_cuts_change_nothing(cuts):
    stft = Stft(16000, 0.096, 0.024)
    pieces = [stft.push(block) for block in np.split(SOUND, sorted(cuts))]
    assert_array_equal(np.concatenate(pieces), Stft(16000, 0.096, 0.024).push(SOUND))
