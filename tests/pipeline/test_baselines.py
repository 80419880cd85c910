"""NormMUSIC, SRP and AuxIVA through `method=`, told the number of talkers and nothing else."""

import numpy as np
import pytest
from scenes import TALKER, room

import audioloc
from audioloc.published.baselines import auxiva


@pytest.fixture(scope="module")
def case():
    talkers = [TALKER | {"start": 1}, {"audio": "cori", "azimuth": 200, "start": 1}]
    return audioloc.simulate(room(seconds=3, snr_db=35, sensor_snr_db=50, source=talkers))


def run(function, case, **options):
    return function(case.mix, case.array, sample_rate=case.sample_rate, **options)


@pytest.mark.parametrize(("method", "bias_deg"), [("NormMUSIC", 3), ("srp", 15)])  # SRP's broad lobes shift each other
def test_a_direction_finder_finds_the_talkers_and_keeps_quiet_before_them(case, method, bias_deg):
    result = run(audioloc.track, case, method=method, sources=2)
    assert sorted(np.median(source.azimuth_deg) for source in result.sources) == pytest.approx([37, 200], abs=bias_deg)
    assert min(source.time_s[0] for source in result.sources) == pytest.approx(1.1, abs=0.2)


def test_auxivas_voices_are_its_own_and_each_gets_its_direction():
    case = audioloc.simulate(room(seconds=3, sensor_snr_db=40, source=[TALKER, {"audio": "cori", "azimuth": 200}]))
    result = run(audioloc.separate, case, method="AuxIVA", sources=2)
    own = auxiva(case.mix, case.sample_rate, 2).T
    for source in result.sources:
        assert np.abs(own - source.audio).max(axis=1).min() < 1e-3
        talker = np.argmax([abs(source.audio @ reference) for reference in case.references])
        assert source.azimuth_deg[0] == pytest.approx([37, 200][talker], abs=5)
    assert audioloc.score(case, result)["sdr_gain_db"] > 8


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "--sources 2"), ({"sources": 4}, "more microphones than talkers"), ({"causal": True}, "Leave out --causal")],
)
def test_what_they_cannot_do_is_refused(case, options, message):
    with pytest.raises(audioloc.InputError, match=message):
        run(audioloc.track, case, method="SRP", **options)
    with pytest.raises(audioloc.InputError, match="hears a whole recording"):
        audioloc.Stream(case.array, case.sample_rate, method="SRP")
