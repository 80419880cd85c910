"""The one score of who is who, for files and streams. It gives true probabilities, as log-odds.

Two small perceptrons weigh the descriptions in `features`. recipes/score fits them by cross-entropy, on the very
questions that the solvers ask. There is one pair of them for the built-in voice model alone, and one for a trained
model beside it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from audioloc.identity.features import FEATURE_VERSION, PairFeatures, SourceFeatures, pair_features, source_features
from audioloc.identity.groups import Group
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights, dense, load_weights, relu

WEIGHTS_FILE = Path(__file__).parent / "weights" / "score.npz"


class Verdict(NamedTuple):
    """On a group, beside some sources. The first three are log-odds."""

    new_source: float
    """That it is a source, and none of those: no echo, no noise, and no part of one."""
    speech: float
    same: Floats
    """(sources,): that it is each."""
    conflict_shares: list[float]
    """No log-odds: the share of the time in which it and each source sound at once, from different places."""


def perceptron(weights: Weights, name: str, features: Floats) -> Floats:
    """Return log-odds (rows, outputs). Features are held to the range that was fitted on, so an hour is no surprise."""
    inputs = np.minimum(np.maximum(features, weights[f"{name}.least"]), weights[f"{name}.most"])
    hidden = relu(dense(weights[f"{name}.hidden"], inputs))
    return dense(weights[f"{name}.last"], np.hstack([inputs, hidden]))


class Score:
    """rank: the array's. spread: that of the trained voice model, or None without one."""

    def __init__(self, rank: int, spread: float | None, weights: Weights | None = None) -> None:
        self.weights = weights or load_weights(WEIGHTS_FILE, FEATURE_VERSION)
        self._rank, self.spread = rank, spread
        self._model = "builtin" if spread is None else "trained"

    def same(self, pairs: Sequence[tuple[Group, Group]]) -> Floats:
        """Return the log-odds that one source made both groups of each pair."""
        return self._pair_log_odds(pairs, self._features(pairs))

    def verdict(self, group: Group, sources: Sequence[Group], *, is_stream: bool = False) -> Verdict:
        pairs = [(source, group) for source in sources]
        described = self._features(pairs)
        same = self._pair_log_odds(pairs, described)
        features = source_features(group, sources, described, same, self._rank, is_stream)
        return Verdict(
            *self._source_log_odds(group, sources, features), same, [pair.conflict_share for pair in described]
        )

    def _features(self, pairs: Sequence[tuple[Group, Group]]) -> list[PairFeatures]:
        return [pair_features(a, b, self._rank, self.spread or 1.0) for a, b in pairs]

    # The recipe overrides these two, to note each question with its true answer.

    def _pair_log_odds(self, pairs: Sequence[tuple[Group, Group]], features: list[PairFeatures]) -> Floats:
        if not pairs:
            return np.zeros(0)
        return perceptron(self.weights, f"{self._model}.pair", np.array(features, np.float32))[:, 0]

    def _source_log_odds(self, group: Group, sources: Sequence[Group], features: SourceFeatures) -> tuple[float, float]:
        new_source, speech = perceptron(self.weights, f"{self._model}.source", np.array([features], np.float32))[0]
        return float(new_source), float(speech)
