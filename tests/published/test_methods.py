"""The published methods on sound."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import known_fault
from scipy.spatial.transform import Rotation

import audioloc
from audioloc import Array, InputError
from audioloc.geometry.directions import angle_between, to_front, to_slowness, unit_vectors
from audioloc.geometry.steering import steering_vectors
from audioloc.published.kalman_ar.separator import KalmanArSeparator
from audioloc.separation.base import Scene
from audioloc.tracking.tracklets import TrackletTracker

ARRAYS = {"amend": "line:7:4cm", "ekf": "2l:4:4cm", "kalman-ar": "circle:5:4cm"}


@cache
def case_for(method, speed=0.0, rt60=0.25, rate=16000, seconds=4):
    talkers = [{"audio": "john", "azimuth": 50, "speed": speed}, {"audio": "cori", "azimuth": 130, "start": 0.6}]
    array = {"geometry": ARRAYS[method], "at": [3, 2.2, 1.2]}
    room = {"size": [6, 5, 3], "rt60": rt60, "snr_db": 25, "seconds": seconds, "sample_rate": rate}
    return audioloc.simulate(room | {"array": array, "source": talkers})


def directions(source):
    return unit_vectors(source.azimuth_deg, source.elevation_deg)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("method", ARRAYS)
def test_a_walker_and_a_sitter_are_followed_blind(method, causal, request):
    if (method, causal) == ("amend", True):
        request.applymarker(known_fault("the stream confirms a third source"))
    case = case_for(method, 0.25)
    result = audioloc.track(case.mix, case.array, sample_rate=16000, method=method, causal=causal)
    scores = audioloc.score(case, result)
    assert (result.method, len(result.sources)) == (method, 2)
    assert scores["error_deg"] < 3.5
    assert scores["idf1"] > 0.8
    assert result.restart_share < 0.05


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("method", ARRAYS)
def test_the_directions_are_the_methods_own(method, causal, monkeypatch):
    """Turning all that the default tracker says by 6° does not turn the answer."""
    case, follow = case_for(method), TrackletTracker.step
    turn = Rotation.from_euler("z", 6, degrees=True)

    def misled(self, detections):
        turned = [replace(seen, direction=turn.apply(seen.direction)) for seen in follow(self, detections)]
        return [
            replace(s, evidence=s.evidence and replace(s.evidence, slowness=to_slowness(case.array, s.direction)))
            for s in turned
        ]

    monkeypatch.setattr(TrackletTracker, "step", misled)
    result = audioloc.track(case.mix, case.array, sample_rate=16000, method=method, causal=causal)
    assert audioloc.score(case, result)["error_deg"] < 2.5


@pytest.mark.parametrize("method", ARRAYS)
def test_channel_order_and_orientation_do_not_matter(method):
    case, order = case_for(method), np.random.default_rng(1).permutation(len(Array.load(ARRAYS[method])))
    turn = Rotation.from_euler("zyx", [100, 25, -40], degrees=True).as_matrix() * [1, 1, -1]  # mirrored too
    moved = Array(case.array.positions[order] @ turn.T + [1, 2, 3])
    plain = audioloc.track(case.mix, case.array, sample_rate=16000, method=method)
    turned = audioloc.track(case.mix[:, order], moved, sample_rate=16000, method=method)
    assert len(plain.sources) == 2
    for before, after in zip(plain.sources, turned.sources, strict=True):
        expected = to_front(moved, directions(before).mean(axis=0) @ turn.T)
        assert angle_between(expected, directions(after).mean(axis=0)) < 1.5


def bent(shorthand, shift):
    positions = Array.load(shorthand).positions.copy()
    positions[2] += shift
    return Array(positions)


@pytest.mark.parametrize(
    ("method", "array", "sources", "words"),
    [
        ("amend", "circle:6:4cm", None, "not on a line.*--method auto"),
        ("amend", "line:2:4cm", None, "too few"),
        ("amend", bent("line:6:4cm", [0.01, 0, 0]), None, "unevenly"),
        ("amend", "line:6:4cm", 3, "at most 2 sources.*line of 7"),
        ("ekf", "circle:7:4cm", None, "2l:4:4cm"),
        ("ekf", bent("2l:4:4cm", [0, 0.01, 0]), None, "2l:4:4cm"),
        ("ekf", Array(Array.load("2l:3:4cm").positions @ [[1, 0, 0], [0.3, 1, 0], [0, 0, 1]]), None, "right angles"),
        ("ekf", Array(Array.load("2l:3:4cm").positions * [1, 1, 8]), None, "at most 25 cm"),
        ("ekf", "2l:4:4cm", 4, "at most 3 sources"),
        ("kalman-ar", "circle:4:4cm", 5, "4 here"),
    ],
)
def test_an_array_or_count_that_does_not_fit_is_refused(method, array, sources, words):
    with pytest.raises(InputError, match=words):
        audioloc.Stream(array, 16000, method=method, sources=sources)


@pytest.mark.parametrize("method", ARRAYS)
def test_hiss_has_no_source(method):
    hiss = 0.01 * np.random.default_rng(0).standard_normal((16000, len(Array.load(ARRAYS[method]))))
    assert audioloc.separate(hiss, ARRAYS[method], sample_rate=16000, method=method).sources == []


@pytest.mark.parametrize(
    ("method", "causal", "least_db"), [("kalman-ar", False, 8), ("kalman-ar", True, 4), ("amend", False, 8)]
)
def test_voices_are_separated(method, causal, least_db):
    case = case_for(method)
    result = audioloc.separate(case.mix, case.array, sample_rate=16000, method=method, causal=causal)
    assert audioloc.score(case, result)["sdr_gain_db"] > least_db


def test_kalman_ar_keeps_the_level_and_timing_at_any_rate_and_scale():
    case = case_for("kalman-ar", rt60=0, rate=44100, seconds=2.5)
    result = audioloc.separate(case.mix * 1e-3, case.array, sample_rate=44100, method="kalman-ar")
    for source, reference in zip(result.sources, case.references, strict=True):
        assert np.var(source.audio * 1e3 - reference) < 0.1 * np.var(reference)


def kalman_voices(array, causal, runs, frequencies, scene):
    separator = KalmanArSeparator(array, causal)
    return np.concatenate(
        [separator.process(run, separator.dereverberate(run, frequencies), frequencies, scene) for run in runs]
    )


@pytest.mark.parametrize("causal", [False, True])
def test_kalman_ar_passes_a_plane_wave_in_every_bin_after_digital_silence(causal):
    array, rng = Array.load("circle:4:3cm"), np.random.default_rng(0)
    frequencies, direction = np.linspace(0, 24000, 97), unit_vectors(30, 10)
    wave = rng.standard_normal((200, 2 * 97)).view(complex) * (np.arange(200) >= 20)[:, None]
    lead_s = (array.positions - array.positions[0]) @ direction / 343
    spectra = (wave[..., None] * np.exp(2j * np.pi * frequencies[:, None] * lead_s)).astype(np.complex64)
    size = 1 if causal else 100
    scene = Scene((1,), np.tile(direction, (1, size, 1)), np.ones((1, size)))
    voice = kalman_voices(array, causal, np.split(spectra, 200 // size), frequencies, scene)
    assert_array_equal(voice[:20], 0)
    assert_allclose((voice[..., 0] * wave.conj()).sum(axis=0) / (abs(wave) ** 2).sum(axis=0), 1, atol=0.25)


def test_a_stream_gives_the_same_however_it_is_cut():
    case, runs = case_for("kalman-ar"), []
    for pieces in 1, 37:
        stream = audioloc.Stream(case.array, 16000, method="kalman-ar", separate=True)
        updates = [update for block in np.array_split(case.mix[:24000], pieces) for update in stream.push(block)]
        runs.append((updates, stream.read().voices[1]))
    assert runs[0][0] == runs[1][0]
    assert_array_equal(runs[0][1], runs[1][1])


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("shorthand", "azimuths"), [("line:12:1cm", [30, 30]), ("line:2:4cm", [0, 50, 100, 150, 180])])
def test_kalman_ar_stays_bounded_when_it_cannot_tell_talkers_apart(shorthand, azimuths, causal):
    array, rng, count = Array.load(shorthand), np.random.default_rng(0), len(azimuths)
    frequencies, places, size = np.linspace(0, 8000, 65), unit_vectors(azimuths), 1 if causal else 60
    waves = rng.standard_normal((65, 120, 2 * count)).view(complex) * np.exp(3 * rng.standard_normal((65, 120, count)))
    spectra = (waves @ steering_vectors(array.positions, places, frequencies)).swapaxes(0, 1).astype(np.complex64)
    scene = Scene(tuple(range(count)), places[:, None].repeat(size, axis=1), np.ones((count, size)))
    voices = kalman_voices(array, causal, np.split(spectra, 120 // size), frequencies, scene)
    assert np.linalg.norm(voices) < 2 * np.linalg.norm(spectra[..., 0])
