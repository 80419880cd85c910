"""Tiled spectra and matrices behave as the plain arrays that they hold. And the short filters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from audioloc.support.filters import moving_mean, three_tap
from audioloc.support.tiled import Matrices, Spectra, padded

RNG = np.random.default_rng(0)
X = (RNG.standard_normal((6, 45, 3, 2)) @ [1, 1j]).astype(np.complex64)
R = X[..., None] * X[:, :, None].conj()


@pytest.mark.parametrize("key", [np.s_[1:4], np.s_[::2, 16:32], np.array([4, 0]), (np.array([5, 2]), np.s_[32:])])
def test_indexing_is_numpys(key):
    tiled, plain = Spectra.of(X), padded(X, 1)
    assert_array_equal(tiled[key].array(), plain[key])
    tiled[key], plain[key] = tiled[key].zeros_like(), 0
    assert_array_equal(tiled.array(), plain)


def test_a_slice_of_bins_ends_with_a_whole_tile_and_must_start_with_one():
    assert Spectra.of(X)[:, :17].bins == 32
    with pytest.raises(IndexError, match="multiple of 16"):
        Spectra.of(X)[:, 3:]


def test_parts_of_spectra():
    tiled, bins = Spectra.of(X), np.array([44, 3, 17])
    assert_array_equal(tiled.at_bins(bins).array()[:, :3], X[:, bins])
    assert_array_equal(tiled.channel(1)[:, :45], X[..., 1])
    assert_allclose(tiled.channel_powers()[..., :45], abs(X.transpose(2, 0, 1)) ** 2, rtol=1e-5)


def test_the_arithmetic_of_matrices():
    tiled, weights = Matrices.of(R), RNG.random((2, 6), np.float32)
    diagonal = (abs(X) ** 2).mean(axis=2)[..., None, None]
    for found, expected in [
        (tiled * 2 + tiled.total(), 2 * R + R.sum(axis=0)),
        (tiled.scaled(weights[0]), weights[0, :, None, None, None] * R),
        (tiled.combined(weights), np.tensordot(weights, R, 1)),
        (tiled.normalised(guard=1), R / (diagonal + 1)),
    ]:
        assert_allclose(found.tiles, Matrices.of(expected).tiles, atol=1e-4)


def test_the_short_filters():
    values = RNG.random((3, 20), np.float32)
    expected = [[row[max(f - 4, 0) : f + 5].mean() for f in range(20)] for row in values]
    assert_allclose(moving_mean(values, 4), expected, rtol=1e-5)
    expected = [[row[0], *np.convolve(row, [0.2, 0.6, 0.2], "valid"), row[-1]] for row in values]
    assert_allclose(three_tap(values.T, 0.2, axis=0).T, expected, rtol=1e-5)
