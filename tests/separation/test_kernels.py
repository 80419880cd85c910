"""The separator's compiled kernels, each against its formula in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from audioloc.separation import expectation, mixture, overlap, spatial
from audioloc.support.hermitian import pack
from audioloc.support.lanes import LANES, split

BINS, FRAMES = 2 * LANES, 5
NODES = np.array([[0, 0, 1, 1, 1], [2, 2, 2, 2, 2]])  # a walker and the background
RNG = np.random.default_rng(0)


def gaussian(*shape):
    return (RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)).astype(np.complex64)


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


def positive(mics):
    roots = gaussian(3, BINS, mics, 3 * mics)
    return roots @ adjoint(roots) / (6 * mics)


def outer(x):
    return x[..., None] * x[..., None, :].conj()


def trace(a):
    return np.trace(a, axis1=-2, axis2=-1).real


def per_node(values):
    return np.array([values[node == NODES].sum(axis=0) for node in range(3)])


def close(actual, expected):
    assert_allclose(actual, expected, rtol=2e-3, atol=2e-4)


@pytest.fixture(params=[2, 3, 7])
def model(request):
    """Cells (frames, bins, mics), covariances (nodes, bins, mics, mics) and variances (classes, frames, bins)."""
    variances = RNG.uniform(0.2, 2, (*NODES.shape, BINS)).astype(np.float32)
    return gaussian(FRAMES, BINS, request.param), positive(request.param), variances


def test_a_pass_of_the_mixture_follows_bayes_and_leaves_out_the_silent(model):
    x, r, prior = model
    mics, nodes = x.shape[2], NODES * [[1, 1, 1, 1, -1], [1] * 5]
    by_frame, by_bin = prior[..., 0].copy(), prior[:, 0].copy()
    shares, variances = np.zeros_like(prior), np.zeros_like(prior)
    scatter = expectation.step(split(x), pack(r), nodes, (prior, by_frame, by_bin), 1, shares, variances)
    r = (r * mics / trace(r)[..., None, None])[NODES]
    best = trace(np.linalg.solve(r, outer(x))) / mics
    joint = prior * by_frame[..., None] * by_bin[:, None] / np.linalg.det(best[..., None, None] * r).real
    joint[0, -1] = 0
    close(shares, joint / joint.sum(axis=0))
    close(variances[nodes >= 0], best[nodes >= 0])
    close(scatter, pack(per_node((shares / best)[..., None, None] * outer(x))))


def test_scatter(model):
    x, r, v = model
    spatial.scatter(split(x), v, NODES, out := pack(r))
    close(out, pack(r + per_node(v[..., None, None] * outer(x))))


def test_the_wiener_estimates_add_up_to_the_first_microphone(model):
    x, r, v = model
    parts = v[..., None, None] * r[NODES]
    estimates = spatial.wiener(split(x), pack(r), NODES, v, np.full((FRAMES, BINS), 9, np.float32)) / 3
    close(estimates, (parts @ np.linalg.solve(parts.sum(axis=0), x[..., None]))[..., 0, 0])
    close(estimates.sum(axis=0), x[..., 0])


def test_slopes(model):
    x, r, v = model
    inverse = np.linalg.inv((v[..., None, None] * r[NODES]).sum(axis=0))
    heard = outer((inverse @ x[..., None])[..., 0])
    ratios, a, b = overlap.slopes(split(x), pack(r), NODES, v)
    close(ratios, trace(r[NODES] @ heard) / trace(r[NODES] @ inverse))
    close(a, pack(per_node(v[..., None, None] * heard)))
    close(b, pack(per_node(v[..., None, None] * inverse)))


def test_stretch(model):
    _, r, _ = model
    mics = r.shape[2]
    a, b = 30 * positive(mics), 20 * positive(mics)
    overlap.stretch(packed := pack(r), pack(a), pack(b))
    t = np.eye(mics) + overlap.STEP * np.linalg.solve(a + b + overlap.DAMPING * np.linalg.inv(r), a - b)
    close(packed, pack(t @ r @ adjoint(t)))


def test_the_mean_across_bins():
    values = RNG.random((3, 20), np.float32)
    expected = [[row[max(f - 4, 0) : f + 5].mean() for f in range(20)] for row in values]
    close(mixture.across_bins(values, 4), expected)
