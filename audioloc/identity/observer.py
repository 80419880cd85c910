"""Makes rows of a tracker's sightings: it listens to each, and judges whether it is speech, and a source at all."""

from collections.abc import Sequence

import numpy as np

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.geometry.array import Array
from audioloc.identity.beams import Beams
from audioloc.identity.features import describe
from audioloc.identity.judge import Judge, circumstances
from audioloc.identity.rows import ROW, Rows, chance_of, joined
from audioloc.identity.score import SURE
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Sighting
from audioloc.tracking.motion import CONTEXT


class Observer:
    """Takes the intervals in turn, each (samples, mics), with what the tracker saw in each."""

    def __init__(self, array: Array, sample_rate: int, first_interval: int = 0) -> None:
        self._beams, self._rank = Beams(array, sample_rate), array.rank
        self._recent: Rows = np.zeros(0, ROW)
        self._judge = Judge()
        self.intervals = first_interval

    def observe(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> Rows:
        """Return a row for each sighting."""
        given = [
            (n, seen)
            for n, some in enumerate(sightings, self.intervals)
            for seen in some
            if seen.confirmed and not seen.evidence
        ]
        rows, clues = self.listen(intervals, sightings)
        if len(rows):
            speech, real = self._judge.odds(rows["tracklet"], clues, remembered=self._recent["tracklet"]).T
            rows["speech"] = np.where(rows["steady"], -SURE, speech)  # the beam of steady noise holds what else sounds
            rows["support"] = np.where(rows["steady"], 1, chance_of(real)) * np.maximum(rows["llr"] - CHANCE_LLR, 0)
        return joined(rows, _rows_of(given)) if given else rows

    def listen(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> tuple[Rows, Floats]:
        """Return the rows before they are judged, and the clues to judge them by, (rows, clues)."""
        heard = self._beams.hear(intervals, [[seen for seen in some if seen.evidence] for some in sightings])
        numbered = enumerate(sightings, self.intervals)
        found = [(n, seen) for n, some in numbered for seen in some if seen.evidence]
        earlier = self._recent[self._recent["interval"] >= self.intervals - CONTEXT]
        self.intervals += len(intervals)
        rows = _rows_of(found)
        if not found:
            return rows, np.zeros((0, 0))
        for name in "slowness", "variance", "llr", "relative_llr", "steady", "shared":
            rows[name] = [getattr(seen.evidence, name) for _, seen in found]
        manner, rows["voice"], rows["power"] = describe(*heard)
        self._recent = joined(earlier, rows)
        return rows, np.column_stack([manner, circumstances(self._recent, len(rows), self._rank)])


def _rows_of(sightings: list[tuple[int, Sighting]]) -> Rows:
    """Return rows with what every tracker gives. sightings: each with its interval."""
    rows = np.zeros(len(sightings), ROW)
    if sightings:
        rows["interval"] = [interval for interval, _ in sightings]
        rows["tracklet"] = [seen.source for _, seen in sightings]
        rows["direction"] = [seen.direction for _, seen in sightings]
        rows["confidence"] = [seen.confidence for _, seen in sightings]
        rows["measured"] = [seen.evidence is not None for _, seen in sightings]
        rows["speech"] = [SURE if seen.kind == "speech" else -SURE for _, seen in sightings]
    return rows
