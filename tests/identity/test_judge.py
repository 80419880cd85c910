"""What the network makes of rows, in rooms whose truth is known."""

import numpy as np
import pytest
from scenes import room

import audioloc
from audioloc.geometry.directions import angle_between, from_slowness, unit_vectors
from audioloc.identity.rows import joined
from audioloc.pipeline.observation import Stages
from audioloc.pipeline.settings import Settings

PAIR = [{"audio": "john", "azimuth": 40}, {"audio": "cori", "azimuth": 150}]


def observed(case, at_a_time):
    stages = Stages(case.array, 16000, Settings())
    observer = stages.observer
    intervals = np.split(case.mix, len(case.mix) // 1600)
    sightings, starts = stages.track(stages.detect(intervals)), range(0, len(intervals), at_a_time)
    return joined(*(observer.observe(intervals[n : n + at_a_time], sightings[n : n + at_a_time]) for n in starts))


def test_a_stream_and_a_file_are_judged_alike():
    case = audioloc.simulate(room(source=PAIR, seconds=6, rt60=0.4, snr_db=20))
    single, batched = observed(case, 1), observed(case, 20)
    assert len(single) > 60
    for name in "speech", "support":
        np.testing.assert_allclose(single[name], batched[name], rtol=1e-2, atol=1e-2)


def test_echoes_earn_less_of_their_gain_than_the_talker_does():
    array = {"geometry": "circle:7:5cm", "at": [3, 0.4, 1]}
    case = audioloc.simulate(room(array=array, source=PAIR[:1], seconds=8, rt60=0.6, snr_db=30))
    rows = observed(case, 20)
    rows = rows[(rows["llr"] > 10) & ~rows["steady"]]
    misses = angle_between(from_slowness(case.array, rows["slowness"]) * [1, 1, 0], unit_vectors(40))
    shares = rows["support"] / (rows["llr"] - 6)
    assert np.median(shares[misses < 10]) > 0.95 > 0.6 > np.median(shares[misses > 25])


@pytest.mark.parametrize("seed", range(3))
def test_speech_no_louder_than_the_noise_is_still_speech(seed):
    case = audioloc.simulate(room(source=PAIR, seconds=6, rt60=0.4, snr_db=0, seed=seed))
    result = audioloc.track(case.mix, case.array, sample_rate=16000)
    assert [source.kind for source in result.sources] == ["speech", "speech"]
