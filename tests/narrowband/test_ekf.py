"""The EKF along the arms of a 2-L array."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from audioloc import InputError
from audioloc import narrowband as nb
from audioloc.geometry.directions import unit_vectors


def arms_of(directions, amplitudes, elements=100, spacing=0.5, seed=0):
    clean = np.exp(-2j * np.pi * spacing * directions.T[:, None] * np.arange(elements)[:, None]) @ amplitudes
    return clean + 0.07 * np.random.default_rng(seed).standard_normal((3, 2 * elements)).view(complex)


def test_the_complex_filter_is_the_published_real_one():
    def real(matrix):
        return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])

    y = arms_of(unit_vectors([20, 70], [10, 40]), [1, 2j], 30)[0]
    start = np.array([1, 1j, np.exp(-2.8j), np.exp(-0.9j)])
    z, p, h = start.view(float), np.diag(np.repeat([2, 0.05], 4)) / 2, real(np.array([[1, 1, 0, 0]]))
    for sample, ratios in zip(y, nb.filter_arm(y, start[:2], start[2:], [2, 0.05], 0.01), strict=True):
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + 0.005 * np.eye(2))
        z, p = z + gain @ ([sample.real, sample.imag] - h @ z), p - gain @ h @ p
        x, alpha = z.view(complex).reshape(2, 2)
        assert_allclose(ratios, alpha, atol=1e-8)
        jacobian = real(np.block([[np.diag(alpha), np.diag(x)], [np.zeros((2, 2)), np.eye(2)]]))
        z, p = np.concatenate([alpha * x, alpha]).view(float), jacobian @ p @ jacobian.T


@pytest.mark.parametrize("spacing", [0.25, 0.5])
def test_sources_all_around_are_found_and_paired(spacing):
    truth = unit_vectors([200, 310, 75], [-30, 5, 40])
    found = nb.ekf(arms_of(truth, [1, 2j, -1.5], spacing=spacing), 3, 0.01, spacing=spacing)
    assert_allclose(found[np.argsort(found[:, 2])], truth, atol=2e-3)


def test_two_sources_may_share_a_cosine():
    truth = np.array([[0.6, 0.8, 0], [0.6, 0, 0.8]])
    found = nb.ekf(arms_of(truth, [1, 2j]), 2, 0.01)
    assert_allclose(found[np.argsort(found[:, 2])], truth, atol=2e-3)


@given(st.floats(1, 89), st.floats(-80, 80))
def test_both_fusions_agree_in_the_first_quadrant(azimuth, elevation):
    for fusion in "atan2", "published":
        assert_allclose(nb.fuse_angles(unit_vectors(azimuth, elevation), fusion), [azimuth, elevation], atol=1e-6)


def test_the_published_fusion_takes_the_real_azimuth_or_fails():
    assert nb.fuse_angles([1.01, 0.5, 0], "published")[0] == pytest.approx(30)
    assert np.isnan(nb.fuse_angles([0.9, 0.9, 0.9], "published")[0])


@pytest.mark.parametrize(
    ("arms", "sources", "words"),
    [(np.ones((2, 9)), 1, "3, elements"), (np.ones((3, 4)), 3, "1 to 2"), (np.zeros((3, 9)), 1, "silent")],
)
def test_bad_input_is_explained(arms, sources, words):
    with pytest.raises(InputError, match=words):
        nb.ekf(arms, sources, 0.1)
