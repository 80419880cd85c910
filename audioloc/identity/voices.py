"""Is it the same voice?"""

from dataclasses import dataclass

import numpy as np

from audioloc.identity.weights import Weights
from audioloc.support.aliases import Floats

PHRASE = 12.0  # intervals of clean sound in a phrase of 3 s
TAIL = 20.0  # degrees of freedom: a cough or a shout throws a voice far
LASTING = 0.3  # the share of a phrase's variance that listening longer does not average away: seat, mood, effort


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
