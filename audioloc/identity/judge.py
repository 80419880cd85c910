"""A small recurrent network that asks two things of each row: is it speech, and is it a source, or an echo or noise?

It hears how a tracklet sounds, sees how it stands beside the others, and remembers its past, since speech changes
from syllable to syllable as little else does. The memory is that of a minimal gated recurrent unit (Feng et al., 2024).
"""

import numpy as np

from audioloc.identity.rows import Rows, chance_of
from audioloc.identity.weights import fitted
from audioloc.support.aliases import Floats, Ints
from audioloc.tracking.motion import SEAT, distances


def circumstances(rows: Rows, count: int, rank: int) -> Floats:
    """Return (count, clues) for the last rows: the evidence for each, beside its own past and its strongest rival."""
    new, labels, times = np.arange(len(rows) - count, len(rows)), rows["tracklet"], rows["interval"]
    order = np.arange(len(rows)) - new[:, None]
    past = np.where((labels == labels[new, None]) & (order < 0), order, -len(rows)).max(axis=1)
    rivals = np.where((times == times[new, None]) & (order != 0) & ~rows["steady"], rows["llr"], 0)
    is_first, has_rival = past == -len(rows), rivals.any(axis=1)
    own, before, rival = rows.take(new), rows.take(new + past * ~is_first), rows.take(rivals.argmax(axis=1))
    place, last, other = (np.ascontiguousarray(some["slowness"]) for some in (own, before, rival))
    length, flat, other_flat = np.linalg.norm(place, axis=1), *(z[:, 0] + 1j * z[:, 1] for z in (place, other))
    clues = [
        *np.log([own["llr"], own["relative_llr"], own["variance"], distances(place, last, rank) + SEAT]),
        own["relative_llr"] == 1,
        *np.eye(3)[rank - 1, :, None] * (1 + length),
        place[:, 2],
        is_first,
        np.log1p(own["interval"] - before["interval"]),
        _lead(own["power"], before["power"]),
        has_rival,
        has_rival * _lead(own["llr"], rival["llr"]),
        has_rival * np.log(distances(place, other, rank) + SEAT),
        has_rival * np.log(abs(np.angle(flat * other_flat.conj())) + SEAT),
        has_rival * (length - np.linalg.norm(other, axis=1)),
    ]
    return np.array(clues).T


def _lead(a: Floats, b: Floats) -> Floats:
    """Compare two powers, from -1 to 1."""
    return (np.sqrt(a) - np.sqrt(b)) / (np.sqrt(a) + np.sqrt(b))


class Judge:
    """Takes rows in order of time."""

    def __init__(self) -> None:
        self._memories: dict[int, Floats] = {}

    def odds(self, labels: Ints, clues: Floats, *, remembered: Ints) -> Floats:
        """Return (rows, 2), the log-odds of speech and of a source. remembered: the labels that may come again."""
        weights = fitted()
        heard = _layer(weights.first, clues).clip(0)
        gates, news = np.split(_layer(weights.gates, heard), 2, axis=1)
        memories = np.empty_like(news)
        for n, (label, gate) in enumerate(zip(labels.tolist(), chance_of(gates), strict=True)):
            memory = self._memories.get(label, 0)
            self._memories[label] = memories[n] = memory + gate * (news[n] - memory)
        self._memories = {label: self._memories[label] for label in self._memories.keys() & remembered.tolist()}
        return _layer(weights.last, _layer(weights.hidden, np.hstack([heard, memories])).clip(0))


def _layer(matrix: Floats, inputs: Floats) -> Floats:
    return inputs @ matrix[:-1] + matrix[-1]
