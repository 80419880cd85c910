"""Each published method runs on its own recursion: whichever part is taken out, one of these fails."""

import json
from dataclasses import replace
from functools import cache, partial
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import audioloc
from audioloc import Array
from audioloc.geometry.directions import reported_angles, unit_vectors
from audioloc.geometry.steering import steering_vectors
from audioloc.narrowband import LMS, NLMS, RLS, NullSpace
from audioloc.pipeline.methods import METHODS
from audioloc.published.amend import Amend
from audioloc.published.kalman_ar import KalmanArSeparator
from audioloc.published.kalman_ar.manifold import MEMORY_FRAMES, RIDGE, LearntColumn
from audioloc.published.parts import WHOLE, Parts
from audioloc.separation.base import Scene
from audioloc.tracking.tracklets import TrackletTracker

ARRAYS = {"amend": "line:7:4cm", "ekf": "2l:4:4cm", "kalman-ar": "circle:5:4cm"}
RATE, INTERVAL = 16000, 1600
every_method = pytest.mark.parametrize("method", ARRAYS)
SITTER = ((70.0,),) * 40


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@cache
def babble(geometry, azimuths, hiss=0.01):
    """Return (intervals, samples, mics) of plane waves that never pause. azimuths: (intervals, talkers).

    Like a voice, each has a burst in every interval, and has some bands to itself.
    """
    array, rng, frequencies = Array.load(geometry), np.random.default_rng(0), np.fft.rfftfreq(INTERVAL, 1 / RATE)
    sound = np.zeros((3 + len(azimuths), INTERVAL, len(array)))
    for interval, places in zip(sound[3:], azimuths, strict=True):
        owners = rng.integers(len(places) + 1, size=len(frequencies)).repeat(40)[: len(frequencies)]
        bands = owners[:, None] == np.arange(len(places))
        response = steering_vectors(array.centred, unit_vectors(places), frequencies)
        spectrum = np.einsum("fk,fkm->fm", noise(rng, *bands.shape) * bands, response)
        interval[:] = np.fft.irfft(spectrum, axis=0, norm="ortho") * np.hanning(INTERVAL)[:, None]
    return (0.1 * (sound + hiss * rng.standard_normal(sound.shape))).astype(np.float32)


def follow(method, sound, parts=WHOLE):
    """Return the tracker, and the azimuth of each clear sighting in each interval, by label."""
    array = Array.load(ARRAYS[method.removesuffix("-lms").removesuffix("-nlms")])
    tracker = METHODS[method].tracker(array, RATE, None, parts=parts)
    steps = [[seen for seen in tracker.step(interval) if seen.evidence.llr > 30] for interval in sound]
    return tracker, [{s.source: float(reported_angles(array, s.direction)[0]) for s in seen} for seen in steps[3:]]


def relabel(monkeypatch, labels):
    """Give the default tracker's sightings these labels."""
    honest = TrackletTracker.step
    monkeypatch.setattr(
        TrackletTracker,
        "step",
        lambda self, detections: [replace(s, source=labels()) for s in honest(self, detections)],
    )


@every_method
def test_a_crossing_is_passed_on_the_methods_own_state(method, monkeypatch):
    relabel(monkeypatch, partial(next, count(1)))  # so the default tracker links nothing
    paths = np.linspace([60, 120], [120, 60], 50)
    _, heard = follow(method, babble(ARRAYS[method], tuple(map(tuple, paths))), Parts(restarts=False))
    rising, falling = sorted(heard[5], key=heard[5].get)
    assert_allclose([heard[-1][rising], heard[-1][falling]], paths[-1], atol=2)


@pytest.mark.parametrize("method", ["ekf", "kalman-ar"])
def test_memory_steadies_a_sitter_in_noise_who_needs_no_restart(method):
    sound = babble(ARRAYS[method], SITTER, hiss=0.5)
    (tracker, whole), (_, cut) = (follow(method, sound, parts) for parts in (WHOLE, Parts(memory=False)))
    jitter, without = (np.diff([seen[1] for seen in heard[10:] if 1 in seen]).std() for heard in (whole, cut))
    assert jitter < 0.6 * without
    assert tracker.restart_share == 0


def test_amends_memory_outweighs_a_few_stray_cells():
    array, frequencies = Array.load(ARRAYS["amend"]), np.linspace(2000, 4000, 20)
    moved = []
    for memory in True, False:
        estimator, course = Amend(array, RLS(0.99), memory), None
        for azimuth, frames in [(90, 8)] * 5 + [(87, 1)]:
            spectra = steering_vectors(array.centred, unit_vectors([azimuth] * frames), frequencies).swapaxes(0, 1)
            estimator.listen(SimpleNamespace(spectra=spectra, weights=np.ones((frames, 20))), frequencies)
            course = course or estimator.start(np.zeros(3), [])
            estimator.correct([course], np.ones(1))
        moved.append(abs(course.slowness[0]))
    assert 0 < moved[0] < 0.3 * moved[1]


@every_method
def test_a_lost_talker_is_found_again_by_one_counted_restart(method, monkeypatch):
    relabel(monkeypatch, lambda: 1)
    sound = babble(ARRAYS[method], ((50.0,),) * 20 + ((120.0,),) * 10)
    (tracker, whole), (unaided, cut) = (follow(method, sound, parts) for parts in (WHOLE, Parts(restarts=False)))
    assert whole[-1][1] == pytest.approx(120, abs=2)
    assert 0 < tracker.restart_share <= 1 / 25
    assert cut[-1][1] != pytest.approx(120, abs=10)
    assert unaided.restart_share == 0


@pytest.mark.parametrize("causal", [False, True])
def test_the_summary_gives_the_share_of_restarts(causal, monkeypatch, tmp_path):
    relabel(monkeypatch, lambda: 1)
    sound = babble(ARRAYS["amend"], ((50.0,),) * 20 + ((120.0,),) * 10)
    audioloc.track(np.vstack(sound), ARRAYS["amend"], sample_rate=RATE, method="amend", causal=causal).save(
        tmp_path, report=False
    )
    share = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["restart_share"]
    assert share == audioloc.load(tmp_path).restart_share == pytest.approx(1 / 29, rel=0.2)


@pytest.mark.parametrize(("method", "rule"), [("amend", RLS), ("amend-lms", LMS), ("amend-nlms", NLMS)])
def test_amend_carries_one_null_space_by_the_rule_that_is_named(method, rule, monkeypatch):
    made = []
    monkeypatch.setattr("audioloc.published.amend.NullSpace", lambda *given: made.append(given) or NullSpace(*given))
    _, heard = follow(method, babble(ARRAYS["amend"], tuple((50.0 + n,) for n in range(30))))
    assert heard[-1][1] == pytest.approx(79, abs=1.5)
    assert [type(given[2]) for given in made] == [rule]


@pytest.mark.parametrize(("step", "answer"), [("mense", 0), ("sumwe", np.array([-60.0]))])
def test_amend_starts_only_where_mense_and_sumwe_find_someone(step, answer, monkeypatch):
    monkeypatch.setattr(f"audioloc.published.amend.{step}", lambda *given, **options: answer)
    assert not any(follow("amend", babble(ARRAYS["amend"], SITTER))[1])


def separation_error(sources, response, parts):
    """Separate sources (frames, bins, 2) that reach 2 microphones by response (bins, 2, 2), from 60° and 100°."""
    spectra = np.einsum("tfk,fkm->tfm", sources, response) + 0.1 * noise(np.random.default_rng(1), *sources.shape)
    frames, spectra = len(spectra), spectra.astype(np.complex64)
    scene = Scene((1, 2), unit_vectors([60, 100])[:, None].repeat(frames, axis=1), np.ones((2, frames)))
    voices = KalmanArSeparator(PAIR, False, parts).process(spectra, spectra, FREQUENCIES, scene)
    return np.linalg.norm(voices - sources * response[..., 0]) ** 2


PAIR, FREQUENCIES = Array.load("line:2:2cm"), np.linspace(0, 8000, 129)
PLANE_WAVES = steering_vectors(PAIR.positions - PAIR.positions[0], unit_vectors([60, 100]), FREQUENCIES)


def test_the_ar_model_parts_sources_of_unlike_spectra():
    delay = np.exp(-1j * np.pi * FREQUENCIES / 8000)[:, None]
    sources = noise(np.random.default_rng(0), 64, 129, 2) / (1 - [0.8, -0.8] * delay**4)
    whole, cut = (separation_error(sources, PLANE_WAVES, parts) for parts in (WHOLE, Parts(autoregression=False)))
    assert whole < 0.9 * cut


def test_the_manifolds_memory_learns_reflections():
    rng = np.random.default_rng(0)
    sources = noise(rng, 128, 129, 2) * np.exp(2 * rng.standard_normal((128, 129, 2)))
    response = PLANE_WAVES * (1 + 0.05 * noise(rng, 129, 2, 2))
    whole, cut = (separation_error(sources, response, parts) for parts in (WHOLE, Parts(memory=False)))
    assert whole < 0.9 * cut


def test_a_sitters_column_is_the_ridge_regression_on_past_and_future():
    rng, blocks, size = np.random.default_rng(0), 5, 40
    y, signal, weights = noise(rng, 3, 200, 4), noise(rng, 3, 200), rng.random((3, 200))
    column = LearntColumn(3, 4, has_memory=True)
    column.follow(unit_vectors([30] * blocks), np.ones((3, blocks, 4), np.complex64), size)
    column.learn(y.astype(np.complex64), signal.astype(np.complex64), weights.astype(np.float32))
    kept = np.exp(-abs(np.arange(blocks)[:, None] - np.arange(200) // size) * size / MEMORY_FRAMES)
    expected = np.einsum("bt,ft,ftm->fbm", kept, weights * signal.conj(), y) + RIDGE
    assert_allclose(column.response(), expected / np.sqrt((abs(expected) ** 2).mean(axis=2, keepdims=True)), atol=1e-4)
