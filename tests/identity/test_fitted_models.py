"""The NumPy inference beside the training code, and the compiled loops beside their plain NumPy twins."""

import librosa
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from audioloc.detection.frames import FLOOR_RISE, SMOOTH_RATE
from audioloc.detection.likelihood import CONCENTRATION, diffuse_model
from audioloc.geometry.array import Array
from audioloc.geometry.directions import unit_vectors
from audioloc.geometry.steering import response
from audioloc.identity.beams import FRAMES, Beams
from audioloc.identity.classifier import RowClassifier
from audioloc.identity.features import encounters
from audioloc.identity.score import perceptron
from audioloc.identity.spectra import mel_filters
from audioloc.identity.voices.builtin import BANDS, PITCH_BANDS, frame_vectors
from audioloc.support.weights import load_weights, save_weights
from audioloc.tracking.base import Measurement, Sighting
from audioloc.tracking.motion import RESOLUTION
from recipes.rows.network import Network as RowNetwork
from recipes.score.network import Perceptron
from recipes.voice.network import Network as VoiceNetwork


def drawn(*shape):
    torch.manual_seed(0)
    return np.random.default_rng(0).normal(1, 2, shape).astype(np.float32)


def by_torch(network, inputs):
    return network.eval()(torch.from_numpy(inputs)).detach().numpy()


def test_the_voice_model_computes_what_it_was_trained_to():
    features, network = drawn(3, 30, BANDS + PITCH_BANDS), VoiceNetwork()
    vectors, attention = frame_vectors(features, network.tables())
    pooled = (attention[..., None] * vectors).sum(axis=1)
    assert_allclose(pooled / np.linalg.norm(pooled, axis=1, keepdims=True), by_torch(network, features), atol=2e-3)


def test_the_row_classifier_does_so_for_tracklets_that_interleave_and_come_in_parts():
    clues = drawn(2, 12, 7)
    network = RowNetwork(clues.reshape(-1, 7))
    classifier, both = RowClassifier(network.tables()), np.array([5, 9])
    log_odds = [classifier.log_odds(both, clues[:, step], alive=both) for step in range(12)]
    assert_allclose(np.swapaxes(log_odds, 0, 1), by_torch(network, clues), atol=1e-5)


def test_the_score_does_so_also_beyond_the_range_that_it_saw():
    features = drawn(200, 6)
    network = Perceptron(features, units=5, outputs=2)
    assert_allclose(perceptron(network.tables("a"), "a", 3 * features), by_torch(network, 3 * features), atol=1e-5)


def test_weights_for_other_features_are_refused(tmp_path):
    save_weights(tmp_path / "weights.npz", 1, {"layer": np.eye(2)})
    with pytest.raises(RuntimeError, match="version 1 of its features"):
        load_weights(tmp_path / "weights.npz", 2)


def test_the_mel_filters_are_librosas_but_for_their_straight_sides_in_mel():
    theirs = librosa.filters.mel(sr=16000, n_fft=512, n_mels=40, fmin=20, htk=True, norm=None).T
    assert_allclose(mel_filters(np.fft.rfftfreq(512, 1 / 16000), 20, 8000, 40), theirs, atol=0.01)


def test_encounters_against_numpy():
    rng = np.random.default_rng(0)
    a, b = (
        np.column_stack([np.sort(rng.choice(90, 40, replace=False)), rng.normal(0, 0.1, (40, 3)), rng.random((40, 2))])
        for _ in range(2)
    )
    order = np.argsort(np.r_[a[:, 0], b[:, 0]], kind="stable")
    rows, changes = np.vstack([a, b])[order], np.flatnonzero(np.diff(order < len(a)))
    before, after = rows[changes], rows[changes + 1]
    gaps, weights = after[:, 0] - before[:, 0], (1 - before[:, 5]) * (1 - after[:, 5])
    jumps, apart = np.linalg.norm(after[:, 1:4] - before[:, 1:4], axis=1), gaps > 0
    handovers = weights @ apart, (weights * jumps) @ apart, (weights * jumps / (gaps + 2))[apart].max(), gaps.min()
    at_once = weights @ (~apart & (jumps > RESOLUTION)), weights @ (~apart & (jumps <= RESOLUTION))
    assert_allclose(encounters(a, b, 3), [*handovers, *at_once], rtol=1e-6)


def test_the_masked_beams_against_numpy():
    array, sound = Array.load("circle:4:5cm"), drawn(3, 1600, 4)
    directions, llrs = unit_vectors([30, 200], 10), np.array([40.0, 10.0])
    seen = [Sighting(n, directions[n], 1, evidence=Measurement(directions[n], 0, llrs[n], 1)) for n in range(2)]
    beams = Beams(array, 16000)
    heard, hertz = beams.hear(list(sound), [[], [], seen]), beams._frequencies

    spectra = Beams(array, 16000)._frames.spectra(list(sound))[:, : len(hertz), beams._mics]
    smoothed = floor = np.mean(abs(spectra[0]) ** 2, axis=1)
    for power in np.mean(abs(spectra) ** 2, axis=2):
        smoothed = smoothed + SMOOTH_RATE * (power - smoothed)
        floor = np.minimum(FLOOR_RISE ** (1 / FRAMES) * floor, smoothed)
    x, a = spectra[-2 * FRAMES :], response(beams._array, directions, hertz).swapaxes(0, 1)[:, None]

    def whitened_product(left, right):
        return np.vecdot(left, np.matvec(diffuse_model(beams._array, hertz)[1], right))

    cosines = abs(whitened_product(a, x)) ** 2 / (whitened_product(a, a) * whitened_product(x, x)).real
    odds, power = llrs[:, None, None] / (1 - CONCENTRATION * cosines) ** 3, abs(np.vecdot(a, x) / 4) ** 2
    assert_allclose(heard.own[..., : len(hertz)], odds / odds.sum(axis=0) * power**2 / (power + floor), rtol=0.02)
    assert_allclose(heard.whole, power.sum(axis=2), rtol=1e-4)
