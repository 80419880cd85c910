"""How often a voice model confuses two speakers of one sex."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from audioloc.support.aliases import Floats
from recipes.corpus import RATE, read
from recipes.voice.data import in_a_room

REPEATS = 4  # each piece is heard in this many rooms


def equal_error_rate(embed: Callable[[Floats], Floats], paths: list[Path], seconds: float) -> float:
    """Compare pieces that do not overlap, with slight echo and noise. Each speaker and each pair counts alike.

    The first letter of a file's name tells a woman, a man or a child.
    """
    rng, size = np.random.default_rng(0), round(seconds * RATE)
    pieces = [
        (speaker, start, embed(np.sum(in_a_room(read(path)[start : start + size], 8, 25, rng), axis=0)))
        for speaker, path in enumerate(paths)
        for start in range(0, len(read(path)) - size + 1, size)
        for _ in range(REPEATS)
    ]
    speakers, starts, vectors = map(np.array, zip(*pieces, strict=True))
    groups = np.array([path.name[0] for path in paths])[speakers]
    cosines, same = vectors @ vectors.T, speakers[:, None] == speakers
    targets, impostors = same & (starts[:, None] != starts), ~same & (groups[:, None] == groups)
    weights = np.outer(*[1 / np.bincount(speakers)[speakers]] * 2)

    def errors(threshold: float) -> float:
        missed = np.average(cosines[targets] < threshold, weights=weights[targets])
        accepted = np.average(cosines[impostors] >= threshold, weights=weights[impostors])
        return max(missed, accepted)

    return min(map(errors, np.quantile(cosines[targets], np.linspace(0, 0.6, 200))))
