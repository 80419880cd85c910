"""Steady noise and a resampler's images, on spectra whose make-up is known."""

import numpy as np
import pytest

from audioloc import Array
from audioloc.detection.images import BandEdge
from audioloc.detection.likelihood import diffuse_model
from audioloc.detection.noise import NoiseEstimator
from audioloc.geometry.steering import steering_vectors
from audioloc.support.tiled import Spectra

ARRAY, HERTZ = Array.load("circle:5:5cm"), np.arange(2000, 6000, 31.25)
WAVE = steering_vectors(ARRAY.centred, np.array([[0.6, 0.8, 0]]), HERTZ)[:, 0]
COHERENCE, INVERSE = diffuse_model(ARRAY, HERTZ)


def spectra(rng, wave):
    """Return (8, bins, mics): diffuse sound of unit power, and a wave of that amplitude."""
    white = (rng.standard_normal((8, len(HERTZ), 6, 2)) @ [1, 1j]) / np.sqrt(2)
    return ((np.linalg.cholesky(COHERENCE) @ white[..., 1:, None])[..., 0] + wave * white[..., :1] * WAVE).astype("c8")


def estimated(amplitudes):
    rng, estimator = np.random.default_rng(0), NoiseEstimator(COHERENCE, INVERSE, 8)
    for wave in amplitudes:
        estimator.learn(Spectra.of(spectra(rng, wave)))
    return estimator.noise


def test_a_steady_wave_is_learnt_and_turned_down_to_near_the_diffuse_level():
    noise = estimated([10] * 40)
    assert (
        abs(np.vecdot(noise.responses, WAVE)) ** 2 / 5 / np.vecdot(noise.responses, noise.responses).real
    ).min() > 0.99
    sound = spectra(np.random.default_rng(1), 10)
    assert noise.suppressed_power(Spectra.of(sound)).mean() < 0.03 * (abs(sound) ** 2).sum(axis=2).mean()


@pytest.mark.parametrize("amplitudes", [[0] * 40, [10, 30, 0, 20] * 10, [10] * 40 + [0] * 10])
def test_diffuse_noise_a_wave_that_pauses_and_one_that_has_stopped_are_no_steady_noise(amplitudes):
    assert (estimated(amplitudes).excess > 0).mean() < 0.05


def test_the_band_ends_where_it_is_mirrored():
    sound, edge = spectra(np.random.default_rng(0), 10), BandEdge(HERTZ)
    edge.step(sound, np.ones(sound.shape[:2]))
    assert edge.bins == len(HERTZ)
    sound[:, 65:], edge = 0.01 * sound[:, 63:0:-1].conj(), BandEdge(HERTZ)
    edge.step(sound, np.ones(sound.shape[:2]))
    assert HERTZ[edge.bins] == pytest.approx(4000, abs=70)
