"""The walkers' network: its features, where it runs, and its twin in the recipe."""

from pathlib import Path

import numpy as np
import pytest

from audioloc.geometry.directions import unit_vectors
from audioloc.separation.offline.driver import scene_of
from audioloc.separation.offline.walkers import features, refinement
from audioloc.separation.offline.walkers.network import part_gains
from audioloc.tracking.base import Track

RNG = np.random.default_rng(0)
TIME_S = 0.032 * np.arange(60)
VOICES = (RNG.standard_normal((60, 385, 3, 2)) @ [1, 1j]).astype(np.complex64)


def refined(*kinds, voices=VOICES):
    """Three sources walk and sound at once."""
    paths = [unit_vectors(100 * n + 20 * TIME_S) for n in range(3)]
    tracks = [Track(n + 1, TIME_S, paths[n], np.ones(60), kind) for n, kind in enumerate(kinds)]
    out, mixture = voices.copy(), voices.sum(axis=2)
    refinement.refine(out, mixture, mixture, scene_of(tracks, TIME_S), np.ones((3, 60), bool), 4)
    return out


@pytest.mark.parametrize(
    ("kinds", "changed"),
    [
        (("speech", "sound", "speech"), [True, False, True]),
        (("speech", "sound", "sound"), [False] * 3),
        (("sound", "sound", "sound"), [False] * 3),
    ],
)
def test_only_talkers_who_overlap_other_talkers_are_changed(kinds, changed):
    assert (refined(*kinds) != VOICES).any(axis=(0, 1)).tolist() == changed


def test_digital_silence_stays_silent():
    assert not refined("speech", "speech", "speech", voices=0 * VOICES).any()


def test_weights_for_other_features_are_refused(monkeypatch):
    monkeypatch.setattr(refinement, "FEATURE_VERSION", features.FEATURE_VERSION + 1)
    with pytest.raises(RuntimeError, match="version"):
        refined("speech", "speech", "speech")


def test_inference_agrees_with_the_training_code(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from recipes.walkers.network import Network

    torch.manual_seed(0)
    network, inputs = Network(5), RNG.standard_normal((5, 20, features.BINS), np.float32)
    for parameter in network.parameters():  # in half precision, as they are shipped
        parameter.data = (0.1 * torch.randn_like(parameter)).half().float()
    weights = {name: table.astype(np.float32) for name, table in network.tables().items()}
    expected = network(torch.from_numpy(inputs[None]))[0].detach().numpy()
    np.testing.assert_allclose(part_gains(inputs, weights), expected, atol=1e-4)
