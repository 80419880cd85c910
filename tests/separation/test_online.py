"""The causal separator: how soon it learns, and what it does at the start and between turns."""

import numpy as np
import pytest
from scenes import room

import audioloc
from audioloc import Array
from audioloc.geometry.directions import unit_vectors
from audioloc.separation import Scene
from audioloc.separation.kernels.recursive_least_squares import RecursivePredictor
from audioloc.separation.model.constants import Mode
from audioloc.separation.model.priors import GeometricPrior
from audioloc.separation.online.dereverberation import OnlineDereverberator
from audioloc.separation.online.nodes import SPARE_NODES, NodeCache
from audioloc.support.lanes import LANES
from audioloc.support.tiled import Spectra

RATE = 16000
ARRAY = Array.load("circle:4:3.2cm")


def level_db(sound):
    return 10 * np.log10((sound**2).sum() + 1e-20)


def test_the_rotations_solve_the_weighted_least_squares_problem():
    rng, lags, ridge = np.random.default_rng(0), np.array([2, 3, 0]), np.array([2, 2, 4.5, 4.5], np.float32)
    x = np.pad(rng.standard_normal((40, LANES, 4)).view(complex), ((3, 0), (0, 0), (0, 0)))
    weights = rng.uniform(0.2, 2, (40, LANES))
    history, predictor = Spectra.of(x), RecursivePredictor(LANES, 2, 4)
    for t in range(40):
        last = predictor.update(history, t + 3 - lags, weights[t], 1.0, ridge)
    x = x.swapaxes(0, 1)
    past, present = np.concatenate([x[:, 1:-2], x[:, :-3]], axis=2), x[:, 3:]
    weighted = (weights.T[..., None] * past).conj().mT
    dry = present - past @ np.linalg.solve(weighted @ past + np.diag(ridge), weighted @ present)
    np.testing.assert_allclose(last.array()[0], dry[:, -1], atol=1e-4)
    np.testing.assert_allclose(predictor.residual(history, 37 - lags).array()[0], dry[:, -6], atol=1e-4)


def test_a_frame_that_was_held_back_is_revised_in_its_own_place():
    x = np.random.default_rng(0).standard_normal((300, LANES, 4)).view(complex)  # nothing in it can be predicted
    dereverberator = OnlineDereverberator(2, 0.032, behind=5)
    dereverberator.process(Spectra.of(x))
    assert np.linalg.norm(dereverberator.revised(5).array()[0] - x[-6]) < 0.4 * np.linalg.norm(x[-6])


@pytest.mark.parametrize("silence_s", [0, 0.7])
def test_the_first_syllable_of_the_first_talker_is_kept(silence_s):
    case = audioloc.simulate(
        room(
            array={"geometry": "circle:4:3.2cm", "at": [3, 2.4, 1]},
            source=[{"audio": "john", "azimuth": 50, "start": 0.8}],
            rt60=0.3,
            snr_db=30,
        )
    )
    (reference,) = case.references
    first = np.argmax(abs(reference) > 0.05 * abs(reference).max()) - round(silence_s * RATE)
    voice = audioloc.separate(case.mix[first:], case.array, sample_rate=RATE, causal=True).sources[0].audio
    for start in round(silence_s * RATE) + np.arange(3) * RATE // 10:
        wanted = reference[first + start :][: RATE // 10]
        assert level_db(voice[start:][: RATE // 10] - wanted) < level_db(wanted) - 6


def test_noise_alone_is_no_first_talker():
    stream = audioloc.Stream(ARRAY, RATE, separate=True)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, RATE, 4))
    for second in noise:
        stream.push(second)
        speech = stream.read()
    assert speech.voices == {}


@pytest.mark.parametrize("delay_s", [0, 0.5])
def test_a_file_is_closed_between_turns_and_opens_in_time(delay_s):
    talkers = [
        {"audio": "john", "azimuth": 40, "turns": [[0, 2], [5.2, 6.5]]},
        {"audio": "cori", "azimuth": 120, "turns": [[2.2, 5]]},
    ]
    array = {"geometry": "circle:4:3.2cm", "at": [3, 2.4, 1]}
    case = audioloc.simulate(room(array=array, source=talkers, rt60=0.4, snr_db=25, seconds=6.5))
    voice = audioloc.separate(case.mix, case.array, sample_rate=RATE, causal=True, delay_s=delay_s).sources[0].audio
    pause, reference = slice(3 * RATE, round(4.7 * RATE)), case.references[0]
    assert level_db(voice[pause]) < level_db(case.mix[pause, 0]) - 30
    onset = 5 * RATE + np.argmax(abs(reference[5 * RATE :]) > 0.05 * abs(reference).max())
    assert level_db((voice - reference)[onset:][:1600]) < level_db(reference[onset:][:1600]) - 6


def test_someone_who_walks_for_ever_needs_only_so_many_nodes():
    known = NodeCache(GeometricPrior(ARRAY, np.linspace(100, 4000, LANES), Mode.ONLINE))
    for start in range(0, 1000, 20):
        path = unit_vectors(start + np.linspace(0, 40, 50), np.full(50, start / 15))
        index = known.follow(Scene((1,), path[None], np.ones((1, 50))))
        assert len(set(index[0])) > 3 and not index[1].any()
    assert len(known.store.scatter) < SPARE_NODES + 20
