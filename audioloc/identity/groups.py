"""Segments, which are pieces of tracklets with one voice each, and groups of them that are taken for one source."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.identity.rows import Rows
from audioloc.identity.voices.base import Embedding
from audioloc.support.aliases import Floats
from audioloc.support.weights import sigmoid

NEAR_ROWS = 300  # on either side of a segment


class Totals(NamedTuple):
    """Sums over a group's rows. From `weight` to `voice_weight`, a row counts by how clear it is, from 0 to 1."""

    rows: float
    support: float
    leading_support: float
    """Of the rows that were the strongest of their moment."""
    weight: float
    speech: float
    """Of the probability."""
    speech_log_odds: float
    direct: float
    steady: float
    log_llr: float
    log_power: float
    squared_slowness: float
    voice_weight: float
    embedded_s: float
    """The seconds that the trained voice model has heard."""
    segments: float
    voice_lengths: float
    """Of each segment's summed voice vector."""


class Segment(NamedTuple):
    """The clear rows of one tracklet between two intervals, both included."""

    tracklet: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class Group:
    """All that the score needs to know of some segments."""

    segments: tuple[Segment, ...]
    path: Floats
    """(rows, 6) in order of time, as `joint_motion_odds` takes them."""
    places: Floats
    """(segments, 3): the mean slowness of each."""
    sums: Floats
    """The Totals, and then the weighted sums of the slowness and of the built-in voice."""
    embedding: Floats | float
    """The sum of the trained model's vectors, each times its seconds; 0 without any."""

    @classmethod
    def of(cls, rows: Rows, embeddings: Iterable[Embedding] = ()) -> "Group":
        """Return that of one segment. embeddings: of its tracklet; those that lie elsewhere are passed over."""
        segment = Segment(int(rows["tracklet"][0]), int(rows["interval"][0]), int(rows["interval"][-1]))
        own = [embedding for embedding in embeddings if segment.first <= embedding.middle <= segment.last]
        support, slowness = rows["support"], rows["slowness"]
        weights = support / (support + CHANCE_LLR)
        weighted = [
            np.ones(len(rows)),
            sigmoid(rows["speech"]),
            rows["speech"],
            rows["direct"],
            rows["steady"],
            np.log(rows["llr"]),
            np.log(rows["power"]),
            np.vecdot(slowness, slowness),
            rows["voice"][:, 0],
        ]
        plain = [len(rows), support.sum(), support @ (rows["relative_llr"] == 1)]
        seconds = sum(embedding.seconds for embedding in own)
        place = weights @ slowness
        voice = weights @ rows["voice"][:, 1:]
        sums = np.concatenate([plain, weighted @ weights, [seconds, 1, np.sqrt(voice @ voice)], place, voice])
        path = np.column_stack([rows["interval"], slowness, rows["variance"], 1 - rows["direct"] ** 3])
        embedding = sum(embedding.seconds * embedding.vector for embedding in own)
        return cls((segment,), path, place[None] / weights.sum(), sums, embedding)

    @classmethod
    def union(cls, groups: Sequence["Group"]) -> "Group":
        if len(groups) == 1:
            return groups[0]
        path = np.concatenate([group.path for group in groups])
        return cls(
            tuple(segment for group in groups for segment in group.segments),
            path[path[:, 0].argsort(kind="stable")],
            np.concatenate([group.places for group in groups]),
            np.sum([group.sums for group in groups], axis=0),
            sum(group.embedding for group in groups),
        )

    def without(self, part: "Group") -> "Group":
        """Return it less one of its segments, with only as much of its path as lies around that."""
        (segment,), times = part.segments, self.path[:, 0]
        middle = times.searchsorted(segment.first)
        path = self.path[max(middle - NEAR_ROWS, 0) : middle + NEAR_ROWS]
        is_other = ~np.isin(path[:, 1], part.path[:, 1]) | ~np.isin(path[:, 0], part.path[:, 0])
        at = self.segments.index(segment)
        rest, places = self.segments[:at] + self.segments[at + 1 :], np.delete(self.places, at, axis=0)
        return Group(rest, path[is_other], places, self.sums - part.sums, self.embedding - part.embedding)

    def latest(self, rows: int, segments: int) -> "Group":
        """Return it with only the end of its path, and its last segments. The sums stay whole."""
        return Group(self.segments[-segments:], self.path[-rows:], self.places[-segments:], self.sums, self.embedding)

    @cached_property
    def totals(self) -> Totals:
        return Totals(*self.sums[: len(Totals._fields)].tolist())

    @cached_property
    def place(self) -> Floats:
        """(3,): the mean slowness."""
        return self.sums[len(Totals._fields) :][:3] / self.totals.weight

    @cached_property
    def spread(self) -> float:
        """The root mean square distance of its rows from `place`."""
        return max(self.totals.squared_slowness / self.totals.weight - float(self.place @ self.place), 0) ** 0.5

    @cached_property
    def voice(self) -> Floats:
        """The built-in model's unit vector."""
        return _unit(self.sums[len(Totals._fields) + 3 :])

    @cached_property
    def voice_scatter(self) -> float:
        """One less the mean resultant length of its segments' voices: 0 if all are alike."""
        total = self.sums[len(Totals._fields) + 3 :]
        return max(1 - float(total @ total) ** 0.5 / (self.totals.voice_lengths + 1e-30), 0)

    @cached_property
    def trained_voice(self) -> Floats | None:
        """The trained model's, if it has heard any of this."""
        return _unit(np.asarray(self.embedding)) if self.totals.embedded_s > 1e-6 else None


def _unit(vector: Floats) -> Floats:
    return vector / (np.sqrt(vector @ vector) + 1e-30)
