"""What a tracker saw during a recording, kept compactly: some 100 bytes a sighting."""

from array import array as packed

import numpy as np
from numpy.typing import NDArray

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.tracking.base import Kind, Sighting, Track

Rows = NDArray[np.void]
ROW = np.dtype(
    [("interval", float), ("label", float), ("slowness", float, 3)]
    + [(name, float) for name in ("variance", "gain", "standing", "contrast")]
)


class History:
    """The sightings of each interval in turn."""

    def __init__(self) -> None:
        self.intervals = 0
        self._evidence = packed("d")
        self._shown: dict[int, packed[float]] = {}
        self._kinds: dict[int, Kind] = {}

    def add(self, sightings: list[Sighting]) -> None:
        """Take the next interval's sightings."""
        for seen in sightings:
            if e := seen.evidence:
                self._evidence.extend(
                    (self.intervals, seen.source, *e.slowness, e.variance, e.gain, e.standing, e.contrast)
                )
            if seen.confirmed:
                row = ((self.intervals + 1) / INTERVALS_PER_S, *seen.direction, seen.confidence)
                self._shown.setdefault(seen.source, packed("d")).extend(row)
                self._kinds[seen.source] = seen.kind
        self.intervals += 1

    def evidence(self) -> Rows:
        """Return the evidence, in order of time."""
        return np.array(self._evidence).view(ROW)

    def as_seen(self) -> list[Track]:
        """Return the confirmed sightings unrevised, numbered in order of first appearance."""
        tables = [(np.array(rows).reshape(-1, 5), self._kinds[label]) for label, rows in self._shown.items()]
        return [Track(k, table[:, 0], table[:, 1:4], table[:, 4], kind) for k, (table, kind) in enumerate(tables, 1)]
