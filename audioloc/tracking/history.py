"""Sightings through a whole recording, kept compactly."""

from array import array as packed

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.tracking.base import Kind, Sighting, Track


class History:
    """The sightings of each interval in turn."""

    def __init__(self) -> None:
        self._intervals = 0
        self._rows: dict[int, packed[float]] = {}
        self._kinds: dict[int, Kind] = {}

    def add(self, sightings: list[Sighting]) -> None:
        """Take the next interval's sightings."""
        self._intervals += 1
        for seen in sightings:
            row = (self._intervals / INTERVALS_PER_S, *seen.direction, seen.confidence)
            self._rows.setdefault(seen.source, packed("d")).extend(row)
            self._kinds[seen.source] = seen.kind

    def as_seen(self) -> list[Track]:
        """Return them unrevised, numbered in order of first appearance, each of the kind that it was last."""
        tables = [(np.array(rows).reshape(-1, 5), self._kinds[label]) for label, rows in self._rows.items()]
        return [Track(k, table[:, 0], table[:, 1:4], table[:, 4], kind) for k, (table, kind) in enumerate(tables, 1)]
