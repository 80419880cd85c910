"""Microphones whose capsules share one place: raw Ambisonics, N3D and mid-side."""

from functools import cache

import numpy as np
import pytest
from scenes import ARRAY, TALKER, room

import audioloc
from audioloc import Array, InputError
from audioloc.geometry.array import subarray


@cache
def mix_of(name, azimuth):
    talker = {"audio": TALKER["audio"], "azimuth": azimuth, "height": 1}
    keys = room(rt60=0.3, seconds=4, snr_db=30, array=ARRAY | {"geometry": name}, source=[talker])
    return audioloc.simulate(keys, seed=1).mix


@pytest.mark.parametrize(("name", "azimuth"), [("a-format", 200), ("n3d", 200), ("mid-side", 50), ("mid-side", 140)])
def test_a_talker_is_found(name, azimuth):
    result = audioloc.track(mix_of(name, azimuth), name, sample_rate=16000)
    assert [np.median(talker.azimuth_deg) for talker in result.talkers] == [pytest.approx(azimuth, abs=8)]
    assert result.warnings == []


def test_the_advice_names_the_right_preset():
    def warning(name):
        return audioloc.track(mix_of(name, 200), "ambix", sample_rate=16000).warnings[0]

    assert "--array n3d" in warning("n3d")
    assert "--array a-format" in warning("a-format")


def test_each_capsule_may_have_its_own_pattern():
    keys = {"positions": np.zeros((3, 3)), "facing": np.eye(3)}
    array = Array(**keys, pattern=["cardioid", "figure-8", 0.25])
    np.testing.assert_allclose(subarray(array, [0, 2]).model.gains, [[0.5, 0.5, 0, 0], [0.25, 0, 0, 0.75]])
    with pytest.raises(InputError, match="2 entries for 3"):
        Array(**keys, pattern=["cardioid", "omni"])
