"""The model that both separators share: its store of covariances, and priors other than geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from audioloc import Array
from audioloc.audio.stft import Stft
from audioloc.geometry.directions import unit_vectors
from audioloc.separation import Scene
from audioloc.separation.model import constants
from audioloc.separation.model.constants import Mode
from audioloc.separation.model.covariances import CovarianceStore
from audioloc.separation.model.nodes import BACKGROUND, Nodes
from audioloc.separation.offline.separator import OfflineSeparator
from audioloc.separation.online.separator import OnlineSeparator
from audioloc.support.tiled import Matrices


class ChannelPrior:
    """Source n is loudest at microphone n - 1, wherever it is."""

    def __init__(self, array, frequencies, mode):
        self.bins = len(frequencies)

    def covariances(self, owners, directions):
        powers = {BACKGROUND: [1, 1], 1: [1.9, 0.1], 2: [0.1, 1.9]}
        return Matrices.of(np.array([np.diag(powers[owner]) for owner in owners])[:, None].repeat(self.bins, axis=1))


@pytest.mark.parametrize("mode", Mode)
def test_a_covariance_is_its_prior_its_owners_nearby_cells_and_the_mean_of_all(mode):
    azimuths = np.array([0, constants.POOL_DEG[mode], 0.0])
    nodes = Nodes(np.array([1, 1, 2, BACKGROUND]), np.vstack([unit_vectors(azimuths), np.zeros(3)]), mode)
    store = CovarianceStore(ChannelPrior(None, range(16), mode), nodes)
    store.scatter = Matrices.of(np.array([10, 20, 30, 39])[:, None, None, None] * np.eye(2) * np.ones((16, 1, 1)))
    store.update_mean()
    cells = 10 + 20 * np.exp(-0.5) + 0.99 * constants.MEAN_CELLS[mode]
    expected = constants.PRIOR_CELLS[mode] * np.diag([1.9, 0.1]) + cells * np.eye(2)
    for found in store.estimate()[:1], store.estimate(np.array([0])):
        assert_allclose(found.tiles, Matrices.of(np.tile(expected, (1, 16, 1, 1))).tiles, rtol=1e-5)

    store.drop(np.array([1]))
    assert_allclose(store.pooled_scatter()[:1].tiles, store.scatter[:1].tiles)
    assert store.add(2, unit_vectors(90.0)) == 1
    assert not store.pooled_scatter()[1:2].tiles.any()


def offline_voices(array, spectra, frequencies, scene):
    separator = OfflineSeparator(array, ChannelPrior)
    return separator.process(spectra, separator.dereverberate(spectra, frequencies), frequencies, scene(len(spectra)))


def online_voices(array, spectra, frequencies, scene):
    separator, voices = OnlineSeparator(array, ChannelPrior), []
    separator.follow(scene(separator.start(frequencies, 0)))
    for frame in spectra:
        separator.listen(frame)
        voices.append(np.column_stack([*separator.speak().values()]))
    return np.array(voices)


@pytest.mark.parametrize("voices_of", [offline_voices, online_voices])
def test_another_prior_tells_sources_apart_that_have_one_direction(voices_of):
    rng, stft = np.random.default_rng(0), Stft(8000, constants.WINDOW_S, constants.HOP_S)
    turns = np.arange(32000) // 4000 % 3  # the first, the second, and nobody
    sounds = rng.standard_normal((32000, 2)) * (turns[:, None] == [0, 1])
    spectra = stft.push(sounds @ [[1, 0.3], [0.3, 1]] + 0.01 * rng.standard_normal((32000, 2)))

    def scene(frames):
        return Scene((1, 2), np.tile([0.0, 1, 0], (2, frames, 1)), np.ones((2, frames)))

    voices = voices_of(Array.load("line:2:20cm"), spectra, stft.frequencies, scene)[60:]
    images = Stft(8000, constants.WINDOW_S, constants.HOP_S).push(sounds * [1, 0.3])[60:]  # at the first microphone
    errors = (abs(voices - images) ** 2).sum(axis=(0, 1)) / (abs(images) ** 2).sum(axis=(0, 1))
    assert errors.max() < 0.25  # half of the mixture would err by 0.27 and 3
