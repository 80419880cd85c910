"""AMEND's parts against closed forms and worked values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from audioloc import InputError
from audioloc import narrowband as nb


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def coherent(angles, samples=100, snr_db=20, sensors=16, spacing=0.5, seed=0):
    rng = np.random.default_rng(seed)
    wave = np.exp(2j * np.pi * spacing * np.outer(np.sin(np.radians(angles)), np.arange(sensors))).sum(axis=0)
    return noise(rng, samples, 1) * wave + 10 ** (-snr_db / 20) * noise(rng, samples, sensors)


def test_hankel_matrices_match_the_worked_example():
    phi = nb.hankel_matrices([1, 2j, 3, 4j, 5], 2)
    assert phi.shape == (3, 8)
    assert_allclose(phi[0], [5, 10j, 2j, 3, 5, -4j, -20j, 15])


def test_the_mean_hankel_matrix_holds_no_white_noise():
    assert abs(nb.hankel_matrices(noise(np.random.default_rng(0), 20000, 8), 3).mean(axis=0)).max() < 0.03


@given(st.floats(-60, -10), st.floats(5, 60), st.sampled_from([0.25, 0.5]))
def test_sumwe_is_exact_for_coherent_sources_without_noise(first, second, spacing):
    y = coherent([second, first], 5, 300, spacing=spacing)
    if min(abs(y[0, 0]), abs(y[0, -1])) > 1e-3:  # the sources may cancel at an end sensor
        assert_allclose(nb.sumwe(y, 2, spacing=spacing), [first, second], atol=1e-4)


def test_silence_has_no_source():
    silence = np.zeros((10, 8))
    assert np.isnan(nb.sumwe(silence, 2)).all()
    assert nb.mense(silence) == nb.mdl(silence) == 0
    assert nb.mense(noise(np.random.default_rng(0), 100, 16), noise_power=1) == 0


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_all_counters_count_coherent_sources(count):
    y = coherent([-40, -10, 20, 50][:count], 200)
    assert [nb.mense(y, pivoting=pivoting) for pivoting in ("qr", "qrp", "qrpp")] == [count] * 3
    assert nb.mdl(y) == nb.mdl(y, backward=False) == nb.mense(y * 1e-20) == count


def test_qrpp_spreads_the_columns():
    from audioloc.narrowband.subspace import spread_order

    assert spread_order(8) == [0, 7, 3, 5, 1, 2, 4, 6]


def test_rls_equals_weighted_least_squares_across_intervals():
    y, estimate = coherent([5, 25], 40, 10), nb.NullSpace(16, 2, nb.RLS(0.9, 3))
    estimate.update(y[:15])
    operator = estimate.update(y[15:])[0][-1]
    phi = nb.hankel_matrices(y, 2)
    sums = np.einsum("k,kic,kjc->ij", 0.9 ** np.arange(40)[::-1], phi[:, :2], phi.conj())
    assert_allclose(operator, np.linalg.solve(sums[:, :2] + 3 * 0.9**40 * np.eye(2), sums[:, 2:]), atol=1e-10)
    q = np.vstack([operator, -np.eye(12)])
    assert_allclose(estimate.projector, q @ np.linalg.pinv(q), atol=1e-10)


@pytest.mark.parametrize("rule", [nb.LMS(1e-3), nb.NLMS(0.5)])
def test_gradient_rules_follow_their_equations(rule):
    y, expected = coherent([5, 25], 10, 10), np.zeros((2, 12), complex)
    for phi, operator, error in zip(nb.hankel_matrices(y, 2), *nb.NullSpace(16, 2, rule).update(y), strict=True):
        top, residual = phi[:2], phi[2:].conj().T - phi[:2].conj().T @ expected
        scale = top @ top.conj().T + 1e-9 * np.eye(2) if isinstance(rule, nb.NLMS) else np.eye(2)
        expected = expected + rule.step * np.linalg.solve(scale, top @ residual)
        assert_allclose(operator, expected, atol=1e-9)
        assert error == pytest.approx((abs(residual) ** 2).sum())


def test_newton_steps_towards_the_source_and_rests_at_endfire():
    estimate = nb.NullSpace(16, 1, nb.BlockRLS())
    estimate.update(coherent([10], snr_db=200))
    assert_allclose(nb.newton_step(estimate.projector, [9.8, 10.2, 90]), [0.2, -0.2, 0], atol=2e-3)


def test_observer_gains_match_the_worked_values():
    assert_allclose(nb.Observer(published_gain=True).gain, [0.782779, 0.216563, 0.023820], atol=1e-6)
    assert_allclose(nb.Observer().gain, [0.578125, 0.192744, 0.023820], atol=1e-6)


@given(st.floats(0.3, 0.95), st.floats(3, 60), st.floats(0.1, 0.95), st.floats(0.05, 2))
def test_observer_has_the_poles_asked_for(radius, angle, real, interval):
    observer = nb.Observer(radius, angle, real, interval)
    error_matrix = (np.eye(3) - np.outer(observer.gain, [1, 0, 0])) @ observer.transition
    pole = radius * np.exp(1j * np.radians(angle))
    assert_allclose(np.poly(error_matrix), np.poly([pole, pole.conjugate(), real]), atol=1e-9)


def test_identities_survive_a_crossing():
    truth = np.stack([np.linspace(-15, 15, 41), np.linspace(10, -10, 41)], axis=1)
    tracks = np.array(nb.amend(coherent(row, seed=n) for n, row in enumerate(truth)))
    assert_allclose(tracks[-1], truth[-1], atol=0.3)


def test_self_initialising_follows_the_count_from_silence_and_back():
    scenes = [[], [10], [10], [-30, 10], [-30, 10], [10], []]
    intervals = [coherent(angles, seed=n) for n, angles in enumerate(scenes)]
    for found, angles in zip(nb.amend(intervals, self_initialising=True, noise_power=0.01), scenes, strict=True):
        assert_allclose(found, angles, atol=0.2)


def test_cramer_rao_bound_matches_the_worked_value():
    assert_allclose(nb.cramer_rao_bound(10, 1, 0.1, sensors=16, samples=100), [0.022528], atol=1e-6)


def test_theory_ends_at_the_closed_form_bias():
    curves = nb.learning_curves(10, 1, 0.1, sensors=16, samples=20000, rule=nb.RLS(1))
    c1 = 4 * (1 + 1.1**2)
    assert curves.msd[-1] == pytest.approx(14 * (1 - 4 * 2.1 / c1) ** 2, rel=0.01)
    assert curves.inverse_gram[-1, 0, 0] == pytest.approx(1 / (1 + 20000 * c1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nb.sumwe(np.ones((5, 8)), 4), "9 sensors"),
        (lambda: nb.sumwe(np.ones(8), 1), "samples, sensors"),
        (lambda: nb.mense(np.full((5, 8), np.nan)), "NaN"),
        (lambda: nb.mense(np.ones((5, 8)), pivoting="qrq"), "Did you mean"),
        (lambda: nb.amend([np.ones((5, 8))], sources=0), "at least 1"),
        (lambda: nb.RLS(1.5), "forgetting"),
        (lambda: nb.Observer(radius=1), "unit circle"),
        (lambda: nb.NullSpace(16, 1, nb.LMS(10)).update(coherent([10], 500)), "diverged"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(InputError, match=words):
        call()
