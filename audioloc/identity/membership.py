"""From tracks, which a user may have corrected, back to the segments of the evidence that each consists of."""

from collections.abc import Sequence

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import to_slowness
from audioloc.identity.groups import Group
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Track
from audioloc.tracking.motion import RESOLUTION, SEAT, distances


def groups_of(tracks: Sequence[Track], segments: Sequence[Group], array: Array) -> dict[int, Group]:
    """Return each track's segments as one group, by its id. A segment goes to the track that most of it lies on."""
    paths = {t.id: (np.rint(t.time_s * INTERVALS_PER_S), to_slowness(array, t.directions)) for t in tracks}
    members: dict[int, list[Group]] = {}
    for segment in segments if tracks else ():
        shares = {number: _share_on(segment, *path, array.rank) for number, path in paths.items()}
        if shares[best := max(shares, key=shares.__getitem__)] > 1 / 3:
            members.setdefault(best, []).append(segment)
    return {number: Group.union(own) for number, own in members.items()}


def _share_on(segment: Group, borders: Floats, slowness: Floats, rank: int) -> float:
    """Return the share of its rows that lie on a track; the nearer, the more each counts."""
    intervals = segment.path[:, 0]
    rows = borders.searchsorted(intervals).clip(max=len(borders) - 1)
    misses = distances(slowness[rows], np.ascontiguousarray(segment.path[:, 1:4]), rank)
    return float(np.mean((abs(borders[rows] - intervals) <= 1) / (1 + (misses / (RESOLUTION + SEAT)) ** 2)))
