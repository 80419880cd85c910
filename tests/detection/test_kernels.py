"""The tracker's compiled kernels, each against its formula in plain NumPy or against a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from audioloc import Array
from audioloc.audio.frames import Frames
from audioloc.detection import likelihood
from audioloc.detection.frames import FLOOR_RISE
from audioloc.detection.kernels import gains, lags, noise, onsets
from audioloc.detection.kernels.likelihood import SteeringTable, WhitenedCells, Whitener
from audioloc.detection.manifold import Manifold
from audioloc.detection.mixture import _grid_llrs, fit_proportion
from audioloc.detection.waves import Candidates
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.support.lanes import LANES
from audioloc.support.tiled import Spectra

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
    return 1 + WEIGHTS[:, None] * (SCALE[BINS, None] / (1 - likelihood.CONCENTRATION * cosines(slowness)) ** 3 - 1)


def whitened():
    return WhitenedCells(CELLS, BINS, WEIGHTS, Whitener(INVERSE, SCALE))


def test_ratios_and_llrs_over_a_grid():
    grid = RNG.uniform(-0.7, 0.7, (3 * LANES, 3))
    found = whitened().ratios(SteeringTable(steering(grid)), np.ones((20, len(grid)), np.float32))
    assert_allclose(found, ratios(grid), rtol=1e-3)
    model = RNG.uniform(0.5, 2, 200).astype(np.float32)
    expected = np.log(0.9 + 0.1 * found / model[:, None]).sum(axis=0)
    assert_allclose(_grid_llrs(Candidates(grid, found, None), model), expected, atol=1e-3)


def test_fit_proportion_reaches_the_likeliest_proportion():
    ratio = np.where(np.arange(200) < 70, 50, 0.05).astype(np.float32)
    best = optimize.minimize_scalar(lambda share: -np.log(1 - share + share * ratio).sum(), bounds=(0, 1))
    assert fit_proportion(ratio, np.ones(200, np.float32)) == pytest.approx((best.x, -best.fun), rel=1e-3)


def test_the_gradient_is_that_of_the_log_likelihood():
    at, steps = SLOWNESS + np.array([0.03, 0.02, 0]), 1e-3 * np.eye(3)
    a = steering_vectors(ARRAY.centred, at[None], HERTZ)[:, 0]
    responses = np.array([a, *(1j * WAVENUMBERS[:, None] * axis * a for axis in ARRAY.centred.T)])
    found, _, gradient, _ = whitened().derivatives(responses[:, BINS], np.ones(200, np.float32), 0.5)
    assert_allclose(found, ratios(at)[:, 0], rtol=1e-2)
    ahead, behind = (np.log(1 + ratios(at + sign * steps)).sum(axis=0) for sign in (1, -1))
    assert_allclose(gradient, (ahead - behind) / 2e-3, rtol=1e-2, atol=0.1)


def test_a_climb_finds_the_wave_in_closed_form_and_from_any_response_alike():
    start, model = SLOWNESS + np.array([0.08, 0.05, 0]), np.ones(200, np.float32)
    found, curvature, ratio = whitened().climb(WAVENUMBERS, ARRAY.centred[:, :2].copy(), start, model, 0.5)
    assert_allclose(found, SLOWNESS, atol=0.01)
    assert_allclose(ratio, ratios(found)[:, 0], rtol=1e-2)
    general, general_curvature, _ = Manifold(ARRAY, HERTZ, lambda slowness: slowness).climb(
        whitened(), start, model, 0.5
    )
    assert_allclose(general, found, atol=2e-3)
    assert general_curvature == pytest.approx(curvature, rel=0.05)


def test_a_wave_that_owns_every_cell_has_a_finite_curvature():
    found, curvature, _ = whitened().climb(WAVENUMBERS, ARRAY.centred[:, :2].copy(), SLOWNESS, np.ones(200), 1.0)
    assert 0 < curvature < np.inf
    assert_allclose(found, SLOWNESS, atol=0.01)


def test_frames_are_evenly_spaced_and_end_with_each_interval():
    signal, frames = RNG.random((240, 3)), Frames(16, 8)
    frames.spectra([signal[:80]])
    windows = [signal[end - 16 : end] * np.hanning(17)[:-1, None] for end in range(90, 241, 10)]
    assert_allclose(frames.spectra([signal[80:160], signal[160:]]), np.fft.rfft(windows, axis=1), atol=1e-5)


def test_a_cell_weighs_what_stands_above_noise_and_past():
    powers = (RNG.uniform(2, 9, (3, 8, LANES)) * RNG.choice([1, 60], (3, 8, LANES))).astype(np.float32)
    powers[2, :, :4] = 1.3 * powers[1, :, :4]  # these bins all but repeat
    weights, snr = np.reshape(onsets.OnsetWeigher(LANES, 8).weigh(powers.reshape(24, -1)), (2, *powers.shape))
    level = floor = recent = powers[0].mean(axis=0)
    for n, earlier in enumerate([0, *powers[:-1]]):
        change = abs(powers[n] - earlier).sum(axis=0) / powers[n].sum(axis=0)
        novelty = (change / onsets.MIN_CHANGE).clip(0, 1) ** 4
        for t, power in enumerate(powers[n]):
            onset = (1 - 2 * floor / power).clip(0) * (1 - 0.8 * recent / power).clip(0)
            assert_allclose(weights[n, t], onset * novelty, atol=1e-5)
            assert_allclose(snr[n, t], power / floor, rtol=1e-5)
            recent, level = 0.6 * recent + 0.4 * power, 0.75 * level + 0.25 * power
            floor = np.minimum(FLOOR_RISE ** (1 / 8) * floor, level)


def test_gains_follow_each_microphones_share_of_the_cells():
    x = gaussian(2, 8, LANES, 3) * np.float32([1, 2, 0.5])
    noise_power, excess = RNG.uniform(0, 3, (2, LANES)).astype(np.float32)
    spectra = Spectra.of(x.reshape(16, LANES, 3))
    found = gains.GainEqualiser(3, 8).equalise(spectra, noise_power, excess)
    weights = 1 / ((abs(x) ** 2).sum(axis=3) + noise_power) / (1 + excess)
    energies = np.einsum("ntf,ntfm->nm", weights, abs(x) ** 2)
    energies[1] += gains.FORGETTING * energies[0]
    energies += gains.EQUAL_CELLS
    assert_allclose(found, np.sqrt(energies.mean(axis=1, keepdims=True) / energies), rtol=1e-4)
    assert_allclose(spectra.array().reshape(x.shape), x * found[:, None, None], rtol=1e-4)


def test_the_scatter_of_quiet_intervals():
    x = gaussian(6, 8, LANES, 3) * np.float32([1, 1, 10, 1, 0.1, 0.1])[:, None, None, None]
    scatter = noise.QuietScatter(LANES, 3, 8)
    scatter.add(Spectra.of(x.reshape(48, LANES, 3)))
    energies = (abs(x) ** 2).sum(axis=(1, 3))
    floor, sums, counts = energies[0], 0, 0
    for interval, energy in zip(x, energies, strict=True):
        forgetting = (1 - 1 / noise.MEMORY_INTERVALS) * np.minimum(noise.QUIET * energy / floor, 1)
        floor = np.minimum(FLOOR_RISE * floor, energy)
        is_quiet = energy < noise.QUIET * floor
        counts = forgetting * counts + is_quiet
        added = np.einsum("f,tfi,tfj->fij", is_quiet / energy, interval, interval.conj())
        sums = forgetting[:, None, None] * sums + added
    assert_allclose(scatter.totals()[0], sums, atol=1e-5)
    assert_allclose(scatter.totals()[1], counts, rtol=1e-5)


def test_the_power_behind_a_null():
    x, null = gaussian(4, LANES, 3), 0.3 * gaussian(1, LANES, 3)
    expected = (np.vecdot(x, x).real - abs(np.vecdot(null, x)) ** 2).clip(0)
    assert_allclose(noise.nulled_power(Spectra.of(x), Spectra.of(null)), expected, atol=1e-4)


PAIRS = np.array([[0, 1], [0, 2], [1, 2]])


def test_cross_spectra():
    phases, expected = gaussian(200, 3), np.zeros((25, 3), complex)
    np.add.at(expected, BINS, WEIGHTS[:, None] * phases[:, PAIRS[:, 0]] * phases[:, PAIRS[:, 1]].conj())
    assert_allclose(lags.cross_spectra(phases, BINS, WEIGHTS, PAIRS, 25), expected.T, atol=1e-4)


@pytest.mark.parametrize("side", [0.002, 0.05])
def test_a_box_scores_the_best_correlation_over_its_delays(side):
    correlations = RNG.standard_normal((3, 801)).astype(np.float32)
    mics, boxes = RNG.uniform(-70, 70, (3, 3)), RNG.uniform(-0.5, 0.5, (40, 3))
    entries = lags.table_entries(boxes, side, mics, 200.0, np.array([0, 0.95]), 3, PAIRS, 801)
    found = lags.box_scores(lags.sparse_table(correlations).ravel(), entries)
    for box, score in zip(boxes, found, strict=True):
        slowness = np.vstack([box, box - np.diag(np.sign(box)) * side / 2])
        points = 200 * slowness / np.sqrt(1 - np.vecdot(slowness, slowness))[:, None]
        paths = np.linalg.norm(points[:, None] - mics, axis=2)
        centres, *faces = paths[:, PAIRS[:, 0]] - paths[:, PAIRS[:, 1]]
        widths = 2 ** np.ceil(np.log2(2 * np.linalg.norm(faces - centres, axis=0))).clip(0).astype(int)
        firsts = (401 + centres - widths / 2).astype(int)
        best = [row[first:][:width].max() for row, first, width in zip(correlations, firsts, widths, strict=True)]
        assert score == pytest.approx(sum(best), abs=1e-5)
