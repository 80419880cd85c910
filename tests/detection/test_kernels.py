"""The tracker's compiled kernels, each against its formula in plain NumPy or against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from audioloc import Array
from audioloc.detection import likelihood
from audioloc.detection.cells import FLOOR_RISE, FRAMES, REPEAT, _frames, _weigh
from audioloc.geometry.steering import diffuse_coherence, steering_vectors

RNG = np.random.default_rng(0)
ARRAY = Array.load("circle:5:4cm")
HERTZ = np.linspace(500, 4000, 20)
WAVENUMBERS = 2 * np.pi * HERTZ / 343
FAN = steering_vectors(ARRAY.centred, np.array([[-0.8, 0.3, 0]]), HERTZ)
INVERSE = np.linalg.inv(diffuse_coherence(ARRAY.distances, HERTZ) + 0.03 * np.eye(5) + FAN.mT @ FAN.conj())
PACKED = likelihood.packed(INVERSE)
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


def test_whiten():
    assert_allclose(likelihood.whiten(CELLS, BINS, PACKED), WHITENED, atol=1e-4)


def test_ratios_and_gains_over_a_grid():
    grid = RNG.uniform(-0.7, 0.7, (37, 3))
    table = np.ascontiguousarray(np.stack([steering(grid).real, steering(grid).imag]).transpose(1, 3, 0, 2), "f4")
    found = likelihood.grid_ratios(WHITENED, BINS, WEIGHTS, table, np.full((20, 37), likelihood.FIT, "f4"), SCALE)
    assert_allclose(found, ratios(grid), rtol=1e-3)
    model = RNG.uniform(0.5, 2, 200).astype(np.float32)
    expected = np.log(0.9 + 0.1 * found / model[:, None]).sum(axis=0)
    assert_allclose(likelihood.grid_gains(found, model, 0.1), expected, atol=1e-3)


def test_fit_share_reaches_the_likeliest_share():
    ratio = np.where(np.arange(200) < 70, 50, 0.05).astype(np.float32)
    best = optimize.minimize_scalar(lambda share: -np.log(1 - share + share * ratio).sum(), bounds=(0, 1))
    assert likelihood.fit_share(ratio, np.ones(200, np.float32)) == pytest.approx((best.x, -best.fun), rel=1e-3)


def test_local_fit_gives_the_cosine_and_its_derivatives():
    at, steps = SLOWNESS + 0.1, 1e-3 * np.eye(3)
    cosine, slope, second = likelihood.local_fit(WHITENED, BINS, PACKED, WAVENUMBERS, ARRAY.centred, at)
    assert_allclose(cosine, cosines(at)[:, 0], atol=1e-4)
    assert_allclose(slope, (cosines(at + steps) - cosines(at - steps)) / 2e-3, atol=1e-2)
    # A pure wave from there loses half the curvature times the step squared.
    lost = 1 - abs(np.vecdot(steering(at + steps) @ INVERSE.mT, steering(at))) ** 2
    assert_allclose(second.diagonal(), 2 * lost / 1e-6, rtol=1e-2, atol=1e-3)


def test_climb_finds_the_wave():
    start, model = SLOWNESS + np.array([0.08, 0.05, 0]), np.ones(200, np.float32)
    found, _, ratio = likelihood.climb(
        WHITENED, BINS, WEIGHTS, PACKED, WAVENUMBERS, ARRAY.centred, SCALE, start, model, 0.5
    )
    assert_allclose(found, SLOWNESS, atol=0.01)
    assert_allclose(ratio, ratios(found)[:, 0], rtol=1e-2)


def test_frames_are_evenly_spaced_and_end_with_the_signal():
    signal, window = RNG.random((3, 96), np.float32), RNG.random(16, np.float32)
    assert_allclose(_frames(signal, window), [signal[:, 10 * t :][:, :16] * window for t in range(1, FRAMES + 1)])


def test_a_cell_weighs_what_stands_above_noise_and_past():
    full = gaussian(FRAMES, 3, 12) * RNG.choice([1, 8], (FRAMES, 1, 12)).astype(np.float32)
    recent, level, floor, *earlier = history = RNG.uniform(1, 9, (3 + FRAMES, 10))
    powers = (abs(full[..., 2:]) ** 2).sum(axis=1)
    history[3:, :4] = 1.3 * powers[:, :4]  # these bins all but repeat
    weights, contrast = _weigh(powers.astype(float), history.copy())
    novelty = (abs(powers - earlier).sum(axis=0) / powers.sum(axis=0) / REPEAT).clip(0, 1) ** 4
    for t, power in enumerate(powers):
        onset = (1 - 2 * floor / power).clip(0) * (1 - 0.8 * recent / power).clip(0)
        assert_allclose(weights[t], onset * novelty, atol=1e-5)
        assert_allclose(contrast[t], power / floor, rtol=1e-5)
        recent, level = 0.6 * recent + 0.4 * power, 0.75 * level + 0.25 * power
        floor = np.minimum(FLOOR_RISE * floor, level)
