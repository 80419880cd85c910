"""The joint estimator, its AR models and PAST."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_toeplitz
from scipy.signal import lfilter

from audioloc import InputError
from audioloc import narrowband as nb
from audioloc.narrowband.autoregression import ar_spectrum, qrd_update
from audioloc.narrowband.bins import filter_bins

MODELS = np.array([(0.872, -0.550), (1.096, -0.870)])


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def mixture(angles, offsets, samples=4500):
    rng = np.random.default_rng(0)
    sources = np.stack([lfilter([10], [1, *-a], noise(rng, samples)) for a in MODELS], axis=1)
    positions = np.r_[-np.flip(offsets), 0, offsets]
    response = np.exp(2j * np.pi * np.outer(np.sin(np.radians(angles)), positions))
    return sources, sources @ response + noise(rng, samples, len(positions))


def test_the_transform_is_unitary_and_makes_the_response_real():
    matrix = nb.real_transform(np.eye(5))
    assert_allclose(matrix @ matrix.conj().T, np.eye(5), atol=1e-12)
    z = nb.real_transform([np.exp(1j * np.array([-0.9, -0.2, 0, 0.2, 0.9]))])[0]
    assert_allclose(z, np.sqrt(2) * np.r_[np.cos([0.2, 0.9]), 0.5**0.5, np.sin([0.2, 0.9])], atol=1e-12)


def test_the_signals_are_those_of_a_textbook_kalman_filter():
    _, y = mixture([0, 20], [0.25, 0.5], 30)
    found = nb.kalman_ar(y, [0.25, 0.5], [0, 20], 1, coefficients=MODELS, excitation=[100, 90]).signals
    f = block_diag(*([a, [1, 0]] for a in MODELS))
    h = np.kron(nb.line_response([0, 20], 5, 0.25).T / nb.line_response([0, 20], 5, 0.25)[:, 2], [1, 0])
    x, p = np.zeros(4), np.eye(4) * (abs(y) ** 2).mean() / 2
    for snapshot, signals in zip(y, found, strict=True):
        x, p = f @ x, f @ p @ f.T + np.diag([100, 0, 90, 0])
        gain = p @ h.conj().T @ np.linalg.inv(h @ p @ h.conj().T + np.eye(5))
        x, p = x + gain @ (snapshot - h @ x), p - gain @ h @ p
        assert_allclose(signals, x[::2], atol=1e-8)


def test_the_filter_over_bins_is_a_textbook_kalman_filter():
    rng = np.random.default_rng(0)
    y, h, poles = noise(rng, 12, 4), noise(rng, 2, 4, 3), 0.5 * noise(rng, 3)
    powers, q = rng.uniform(0.1, 2, 12), rng.uniform(0.1, 2, (12, 3))
    projected = np.einsum("tmk,tm->tk", h.repeat(6, axis=0).conj(), y)
    found = filter_bins(projected[None], (h.conj().mT @ h)[None], powers[None], poles[None], q[None])
    x, p = np.zeros(3), np.zeros((3, 3))
    for t in range(12):
        a, x, p = h[t // 6], poles * x, np.outer(poles, poles.conj()) * p + np.diag(q[t])
        gain = p @ a.conj().T @ np.linalg.inv(a @ p @ a.conj().T + powers[t] * np.eye(4))
        x, p = x + gain @ (y[t] - a @ x), p - gain @ a @ p
        assert_allclose(found[0][0, t], x, atol=1e-4)  # single precision, and a diagonal loaded against it
        assert_allclose(found[1][0, t], p, atol=1e-4)


def test_qrd_rls_equals_weighted_least_squares():
    rows = np.random.default_rng(0).standard_normal((20, 2, 5))
    triangle = qrd_update(qrd_update(np.zeros((2, 5)), rows[:7], 0.9), rows[7:], 0.9)
    weighted = (rows * 0.9 ** (np.arange(20)[::-1, None, None] / 2)).reshape(-1, 5)
    assert_allclose(np.linalg.solve(*np.hsplit(triangle, [2])), np.linalg.lstsq(*np.hsplit(weighted, [2]))[0])


def test_qrd_rls_takes_complex_batches_with_a_forgetting_factor_each():
    rows, forgetting = noise(np.random.default_rng(0), 2, 20, 1, 5), np.array([0.7, 1.0])
    for triangle, own, beta in zip(
        qrd_update(np.zeros((2, 2, 5), complex), rows, forgetting), rows, forgetting, strict=True
    ):
        weighted = own[:, 0] * beta ** (np.arange(20)[::-1, None] / 2)
        assert_allclose(np.linalg.solve(*np.hsplit(triangle, [2])), np.linalg.lstsq(*np.hsplit(weighted, [2]))[0])


def test_an_ar_spectrum_is_its_own_fit_and_order_0_is_flat():
    power = 3 / abs(np.fft.rfft(np.c_[[1, 1], np.negative(MODELS)].T, 1024, axis=0)) ** 2
    assert_allclose(ar_spectrum(power, 2), power, rtol=1e-6)
    assert_allclose(ar_spectrum(power, 0) / power.mean(axis=0), 1, rtol=0.01)


def test_the_pacf_finds_the_order_and_yule_walker_the_coefficients():
    s = mixture([0, 20], [0.25])[0][:, 0]
    r = np.array([np.vdot(s[: len(s) - lag], s[lag:]).real for lag in range(5)])
    assert_allclose(nb.fit_ar(s, 4), solve_toeplitz(r[:4], r[1:]))
    assert_allclose(nb.fit_ar(s), MODELS[0], atol=0.03)
    assert_allclose(nb.partial_autocorrelation(s, 4), [0.872 / 1.55, -0.55, 0, 0], atol=0.03)


def test_blind_it_learns_order_models_and_unsorted_angles_beyond_the_ambiguity():
    sources, y = mixture([50, -10], [0.5, 1.5])
    estimate = nb.kalman_ar(y, [0.5, 1.5], [47, -7], 1)
    assert_allclose(estimate.angles_deg[-1], [50, -10], atol=0.3)
    assert_allclose(estimate.coefficients[-50:].mean(axis=0)[:, :2], MODELS, atol=0.1)
    assert np.var((estimate.signals - sources)[-1000:]) < 0.01 * np.var(sources)


def test_the_published_form_works_from_the_true_angles():
    _, y = mixture([25, -20], [0.5, 1])
    settings = nb.JointSettings.published()
    estimate = nb.kalman_ar(y, [0.5, 1], [25, -20], 1, coefficients=np.zeros((2, 2)), settings=settings)
    assert_allclose(estimate.angles_deg[-1], [25, -20], atol=0.5)
    assert_allclose(estimate.coefficients[-50:].mean(axis=0), MODELS, atol=0.1)


def test_past_finds_the_angles():
    assert_allclose(nb.past(mixture([30, -10], [0.5, 1])[1], 2)[-1], [-10, 30], atol=0.2)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"offsets": [0.25]}, "2 offsets"), ({"offsets": [1, 2]}, "at most 0.5"), ({"noise_power": 0}, "above 0")],
)
def test_bad_input_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        nb.kalman_ar(
            **{"snapshots": np.ones((9, 5)), "offsets": [0.25, 0.5], "start_deg": 0, "noise_power": 1} | change
        )
