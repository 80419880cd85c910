"""The tracker's compiled kernels, each against its formula in plain NumPy or against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from audioloc import Array
from audioloc.detection import likelihood
from audioloc.detection.cells import FRAMES, REPEAT, _weigh
from audioloc.detection.frames import FLOOR_RISE, Frames
from audioloc.detection.manifold import Manifold
from audioloc.detection.mixture import _grid_llrs, fit_share
from audioloc.detection.waves import Trial
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.support.hermitian import packed
from audioloc.support.lanes import LANES, split

RNG = np.random.default_rng(0)
ARRAY = Array.load("circle:5:4cm")
HERTZ = np.linspace(500, 4000, 20)
WAVENUMBERS = 2 * np.pi * HERTZ / 343
FAN = steering_vectors(ARRAY.centred, np.array([[-0.8, 0.3, 0]]), HERTZ)
INVERSE = np.linalg.inv(diffuse_coherence(ARRAY.distances, HERTZ) + 0.03 * np.eye(5) + FAN.mT @ FAN.conj())
BINS = np.arange(200) // 10
SCALE = RNG.uniform(0.1, 0.3, 20).astype(np.float32)
WEIGHTS = RNG.uniform(0.2, 1, 200).astype(np.float32)
SLOWNESS = np.array([0.6, -0.5, 0])


def gaussian(*shape):
    return (RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)).astype(np.complex64)


def steering(slowness):
    """Return a / sqrt(a' G^-1 a), (bins, directions, mics)."""
    a = steering_vectors(ARRAY.centred, np.atleast_2d(slowness), HERTZ)
    return a / np.sqrt((a.conj() @ INVERSE * a).real.sum(axis=2, keepdims=True))


CELLS = (gaussian(200, 1) * steering(SLOWNESS)[BINS, 0] + 0.02 * gaussian(200, 5)).astype(np.complex64)
WHITENED = (INVERSE[BINS] @ CELLS[..., None])[..., 0]
WHITENED = (WHITENED / np.sqrt(np.vecdot(CELLS, WHITENED).real)[:, None]).astype(np.complex64)


def cosines(slowness):
    return abs(np.vecdot(steering(slowness)[BINS], WHITENED[:, None])) ** 2


def ratios(slowness):
    return 1 + WEIGHTS[:, None] * (SCALE[BINS, None] / (1 - likelihood.FIT * cosines(slowness)) ** 3 - 1)


def whitened():
    return likelihood.Whitened(CELLS, BINS, WEIGHTS, packed(INVERSE), SCALE)


def test_ratios_and_gains_over_a_grid():
    grid = RNG.uniform(-0.7, 0.7, (3 * LANES, 3))
    found = whitened().ratios(split(steering(grid)).swapaxes(0, 1).copy(), np.ones((20, len(grid)), np.float32))
    assert_allclose(found, ratios(grid), rtol=1e-3)
    model = RNG.uniform(0.5, 2, 200).astype(np.float32)
    expected = np.log(0.9 + 0.1 * found / model[:, None]).sum(axis=0)
    assert_allclose(_grid_llrs(Trial(grid, found, None), model), expected, atol=1e-3)


def test_fit_share_reaches_the_likeliest_share():
    ratio = np.where(np.arange(200) < 70, 50, 0.05).astype(np.float32)
    best = optimize.minimize_scalar(lambda share: -np.log(1 - share + share * ratio).sum(), bounds=(0, 1))
    assert fit_share(ratio, np.ones(200, np.float32)) == pytest.approx((best.x, -best.fun), rel=1e-3)


def test_the_gradient_is_that_of_the_log_likelihood():
    at, steps = SLOWNESS + np.array([0.03, 0.02, 0]), 1e-3 * np.eye(3)
    a = steering_vectors(ARRAY.centred, at[None], HERTZ)[:, 0]
    responses = np.array([a, *(1j * WAVENUMBERS[:, None] * axis * a for axis in ARRAY.centred.T)])
    found, _, gradient, _ = whitened().slopes(split(responses[:, BINS]), np.ones(200, np.float32), 0.5)
    assert_allclose(found, ratios(at)[:, 0], rtol=1e-2)
    ahead, behind = (np.log(1 + ratios(at + sign * steps)).sum(axis=0) for sign in (1, -1))
    assert_allclose(gradient, (ahead - behind) / 2e-3, rtol=1e-2, atol=0.1)


def test_a_climb_finds_the_wave_in_closed_form_and_from_any_response_alike():
    start, model = SLOWNESS + np.array([0.08, 0.05, 0]), np.ones(200, np.float32)
    found, stiffness, ratio = whitened().climb(WAVENUMBERS, ARRAY.centred[:, :2].copy(), start, model, 0.5)
    assert_allclose(found, SLOWNESS, atol=0.01)
    assert_allclose(ratio, ratios(found)[:, 0], rtol=1e-2)
    general, curvature, _ = Manifold(ARRAY, HERTZ, lambda slowness: slowness).climb(whitened(), start, model, 0.5)
    assert_allclose(general, found, atol=2e-3)
    assert curvature == pytest.approx(stiffness, rel=0.05)


def test_a_wave_that_owns_every_cell_has_a_finite_curvature():
    found, stiffness, _ = whitened().climb(WAVENUMBERS, ARRAY.centred[:, :2].copy(), SLOWNESS, np.ones(200), 1.0)
    assert 0 < stiffness < np.inf
    assert_allclose(found, SLOWNESS, atol=0.01)


def test_frames_are_evenly_spaced_and_end_with_each_interval():
    signal, frames = RNG.random((240, 3)), Frames(16, 8)
    frames.spectra([signal[:80]])
    windows = [signal[end - 16 : end] * np.hanning(17)[:-1, None] for end in range(90, 241, 10)]
    assert_allclose(frames.spectra([signal[80:160], signal[160:]]), np.fft.rfft(windows, axis=1), atol=1e-5)


def test_a_cell_weighs_what_stands_above_noise_and_past():
    powers = (RNG.uniform(2, 9, (FRAMES, LANES)) * RNG.choice([1, 60], (FRAMES, LANES))).astype(np.float32)
    level, floor, recent, *earlier = history = RNG.uniform(1, 9, (3 + FRAMES, LANES)).astype(np.float32)
    history[3:, :4] = 1.3 * powers[:, :4]  # these bins all but repeat
    (weights,), (contrast,) = out = np.empty((2, 1, FRAMES, LANES), np.float32)
    _weigh(powers[None], history[None].copy(), *out)
    novelty = (abs(powers - earlier).sum(axis=0) / powers.sum(axis=0) / REPEAT).clip(0, 1) ** 4
    for t, power in enumerate(powers):
        onset = (1 - 2 * floor / power).clip(0) * (1 - 0.8 * recent / power).clip(0)
        assert_allclose(weights[t], onset * novelty, atol=1e-5)
        assert_allclose(contrast[t], power / floor, rtol=1e-5)
        recent, level = 0.6 * recent + 0.4 * power, 0.75 * level + 0.25 * power
        floor = np.minimum(FLOOR_RISE ** (1 / FRAMES) * floor, level)
