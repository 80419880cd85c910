"""The one place where sources get the numbers that users see: from 1, in order of first appearance."""

from array import array as packed
from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, to_front
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Kind, Track

SAME_SEAT_DEG = 35.0  # within this of where a number was last seen, a source takes it back after a restart


class Numbering:
    """Gives each label the next free number when it is first seen."""

    def __init__(self) -> None:
        self.count = 0
        """Of the numbers given out."""
        self._numbers: dict[int, int] = {}
        self._last_seen: dict[int, Floats] = {}
        self._unclaimed: dict[int, Floats] = {}

    def number(self, label: int, direction: Floats) -> int:
        """Return the number of a source that is seen in this direction."""
        if label not in self._numbers:
            gaps = {number: float(angle_between(place, direction)) for number, place in self._unclaimed.items()}
            if min(gaps.values(), default=180) < SAME_SEAT_DEG:
                self._numbers[label] = min(gaps, key=gaps.__getitem__)
                del self._unclaimed[self._numbers[label]]
            else:
                self.count += 1
                self._numbers[label] = self.count
        self._last_seen[self._numbers[label]] = direction
        return self._numbers[label]

    def restart(self, array: Array) -> None:
        """Forget the labels, since a stream starts afresh on other microphones. Numbers stay with their places."""
        self._numbers = {}
        self._unclaimed = {number: to_front(array, place) for number, place in self._last_seen.items()}

    def preview(self) -> "Numbering":
        """Return a copy, which tells the numbers to come without giving them out."""
        ahead = Numbering()
        vars(ahead).update({name: copy(value) for name, value in vars(self).items()})
        return ahead


def numbered(tracks: Iterable[Track]) -> tuple[list[Track], dict[int, int]]:
    """Take tracks whose ids are distinct labels. Return them numbered and in that order, and each label's number."""
    numbering = Numbering()
    in_order = sorted(tracks, key=lambda track: track.time_s[0])
    numbers = {track.id: numbering.number(track.id, track.directions[0]) for track in in_order}
    return [replace(track, id=numbers[track.id]) for track in in_order], numbers


class TrackBuilder:
    """Gathers rows, in order of time, into tracks. Each track has the kind and the name that its source had last."""

    def __init__(self) -> None:
        self._rows: dict[int, packed[float]] = {}
        self._kinds: dict[int, Kind] = {}
        self._holders: dict[str, int] = {}

    def add(
        self, source: int, time_s: float, direction: Floats, confidence: float, kind: Kind, name: str | None = None
    ) -> None:
        self._rows.setdefault(source, packed("d")).extend((time_s, *direction, confidence))
        self._kinds[source] = kind
        self._holders = {known: holder for known, holder in self._holders.items() if holder != source}
        if name:
            self._holders[name] = source

    def tracks(self) -> list[Track]:
        tables = {source: np.reshape(rows, (-1, 5)).copy() for source, rows in self._rows.items()}
        names = {source: name for name, source in self._holders.items()}
        return [
            Track(n, table[:, 0], table[:, 1:4], table[:, 4], self._kinds[n], names.get(n))
            for n, table in tables.items()
        ]
