"""A small recurrent network that asks two things of each row: is it speech, and is it direct sound, or echo or noise?

It remembers each tracklet's past, since speech changes from syllable to syllable as little else does. The memory is
that of a minimal gated recurrent unit (Feng et al., 2024). recipes/rows fits it.
"""

from pathlib import Path

import numpy as np

from audioloc.identity.clues import FEATURE_VERSION
from audioloc.support.aliases import Floats, Ints
from audioloc.support.weights import Weights, dense, load_weights, relu, sigmoid

WEIGHTS_FILE = Path(__file__).parent / "weights" / "rows.npz"


class RowClassifier:
    """Takes rows in order of time."""

    def __init__(self, weights: Weights | None = None) -> None:
        self._weights = weights or load_weights(WEIGHTS_FILE, FEATURE_VERSION)
        self._states: dict[int, Floats] = {}

    def log_odds(self, tracklets: Ints, clues: Floats, *, alive: Ints) -> Floats:
        """Return (rows, 2), of speech and of direct sound. alive: the tracklets that may come again."""
        weights = self._weights
        inputs = relu(dense(weights["first"], clues))
        gates, candidates = np.split(dense(weights["gates"], inputs), 2, axis=1)
        states = np.empty_like(candidates)
        for n, (tracklet, gate) in enumerate(zip(tracklets.tolist(), sigmoid(gates), strict=True)):
            state = self._states.get(tracklet, 0)
            self._states[tracklet] = states[n] = state + gate * (candidates[n] - state)
        self._states = {tracklet: self._states[tracklet] for tracklet in self._states.keys() & alive.tolist()}
        return dense(weights["last"], relu(dense(weights["hidden"], np.hstack([inputs, states]))))
