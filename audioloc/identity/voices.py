"""Is it speech, and is it the same voice? The weights are fitted by benchmarks/fit_identity.py."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from audioloc.support.aliases import Floats

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
PHRASE = 12.0  # intervals of clean sound in a phrase of 3 s
TAIL = 20.0  # degrees of freedom: a cough or a shout throws a voice far
LASTING = 0.3  # the share of a phrase's variance that listening longer does not average away: seat, mood, effort


@dataclass(frozen=True)
class Weights:
    hidden: Floats
    """(clues + 1, units): a network's first layer, with its bias last."""
    output: Floats
    """(units + 1,)."""
    axes: Floats
    """(features, features): on these, the mean of one phrase varies about its talker's by 1."""
    spreads: Floats
    """(features,): the variance between talkers on each."""

    def speech_odds(self, manner: Floats) -> Floats:
        """Return each interval's log-odds of being speech, for (rows, clues)."""
        return np.tanh(manner @ self.hidden[:-1] + self.hidden[-1]) @ self.output[:-1] + self.output[-1]


@cache
def fitted() -> Weights:
    return Weights(**{name: np.array(table) for name, table in json.loads(WEIGHTS_FILE.read_bytes()).items()})


def mean_voice(sums: Floats) -> Floats:
    """Return the logarithm of the pitch and the cepstrum, from a weighted sum of `Features.voice`."""
    return np.append(sums[2] / sums[1], sums[3:] / sums[0])


@dataclass(frozen=True)
class Voice:
    """All that was heard of one voice."""

    mean: Floats
    """On the fitted axes."""
    variance: float
    """Of each coordinate of that mean."""

    @classmethod
    def of(cls, sums: Floats, weights: Weights) -> "Voice":
        return cls(mean_voice(sums) @ weights.axes, LASTING + (1 - LASTING) * PHRASE / sums[0])

    def odds(self, other: "Voice", weights: Weights) -> float:
        """Return the log-likelihood ratio of one talker against two, from the means' difference (heavy-tailed PLDA).

        How unusual both are does not count: that may be the room's or the microphones' doing.
        """
        squares, same = (self.mean - other.mean) ** 2, self.variance + other.variance
        different = same + 2 * weights.spreads
        misfit = (TAIL + squares.sum() / same) / (TAIL + squares @ (1 / different))
        return float(np.log(different / same).sum() - (TAIL + len(squares)) * np.log(misfit)) / 2
