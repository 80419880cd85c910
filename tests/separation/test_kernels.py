"""The separator's compiled kernels, each against its formula in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from audioloc.separation.kernels import least_squares, overlap, spatial
from audioloc.separation.kernels.expectation import ClassPrior, e_step
from audioloc.separation.kernels.power import mean_power, unit_power
from audioloc.support.lanes import LANES
from audioloc.support.tiled import Matrices, Spectra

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
    if isinstance(actual, Matrices):
        actual, expected = actual.tiles, expected.tiles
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
    posteriors, variances = np.zeros_like(prior), np.zeros_like(prior)
    scatter = e_step(
        Spectra.of(x), Matrices.of(r), nodes, ClassPrior(prior, by_frame, by_bin), 1, posteriors, variances
    )
    r = (r * mics / trace(r)[..., None, None])[NODES]
    best = trace(np.linalg.solve(r, outer(x))) / mics
    joint = prior * by_frame[..., None] * by_bin[:, None] / np.linalg.det(best[..., None, None] * r).real
    joint[0, -1] = 0
    close(posteriors, joint / joint.sum(axis=0))
    close(variances[nodes >= 0], best[nodes >= 0])
    close(scatter, Matrices.of(per_node((posteriors / best)[..., None, None] * outer(x))))


def test_scatter(model):
    x, r, v = model
    spatial.add_scatter(Spectra.of(x), v, NODES, out := Matrices.of(r))
    close(out, Matrices.of(r + per_node(v[..., None, None] * outer(x))))


def test_the_wiener_estimates_add_up_to_the_first_microphone(model):
    x, r, v = model
    parts = v[..., None, None] * r[NODES]
    estimates = spatial.wiener(Spectra.of(x), Matrices.of(r), NODES, v, np.full((FRAMES, BINS), 9, np.float32)) / 3
    close(estimates, (parts @ np.linalg.solve(parts.sum(axis=0), x[..., None]))[..., 0, 0])
    close(estimates.sum(axis=0), x[..., 0])


def test_the_gradients_terms(model):
    x, r, v = model
    inverse = np.linalg.inv((v[..., None, None] * r[NODES]).sum(axis=0))
    heard = outer((inverse @ x[..., None])[..., 0])
    ratios, a, b = overlap.gradient_terms(Spectra.of(x), Matrices.of(r), NODES, v)
    close(ratios, trace(r[NODES] @ heard) / trace(r[NODES] @ inverse))
    close(a, Matrices.of(per_node(v[..., None, None] * heard)))
    close(b, Matrices.of(per_node(v[..., None, None] * inverse)))


def test_the_update_of_the_covariances(model):
    _, r, _ = model
    mics = r.shape[2]
    a, b = 30 * positive(mics), 20 * positive(mics)
    overlap.update_covariances(packed := Matrices.of(r), Matrices.of(a), Matrices.of(b))
    t = np.eye(mics) + overlap.STEP * np.linalg.solve(a + b + overlap.DAMPING * np.linalg.inv(r), a - b)
    close(packed, Matrices.of(t @ r @ adjoint(t)))


def test_cells_come_to_unit_power_after_their_gains(model):
    x = model[0]
    gains = RNG.uniform(0.5, 2, x.shape[2]).astype(np.float32)
    power = mean_power(Spectra.of(x), gains)
    close(power, (abs(gains * x) ** 2).mean(axis=2))
    close(unit_power(Spectra.of(x), gains, power).array(), gains * x / np.sqrt(power)[..., None])


@pytest.mark.parametrize("stride", [1, 2])
def test_the_predictor_solves_the_weighted_least_squares_problem(stride):
    wet, weights = gaussian(63, BINS, 2), RNG.uniform(0.2, 2, (60, BINS)).astype(np.float32)
    predictor, found = least_squares.LeastSquaresPredictor(BINS, 2, [2, 3]), Spectra.zeros(60, BINS, 2)
    predictor.fit(Spectra.of(wet), weights, stride)
    predictor.residual(Spectra.of(wet), found)
    wet = wet.swapaxes(0, 1)
    past, present = np.concatenate([wet[:, 1:-2], wet[:, :-3]], axis=2), wet[:, 3:]
    weighted = adjoint(weights.T[..., None] * past)[..., ::stride]
    filters = np.linalg.solve(weighted @ past[:, ::stride], weighted @ present[:, ::stride])
    close(found.array().swapaxes(0, 1), present - past @ filters)
