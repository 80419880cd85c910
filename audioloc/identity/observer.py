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

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._beams, self._rank = Beams(array, sample_rate), array.rank
        self._recent: Rows = np.zeros(0, ROW)
        self._judge = Judge()
        self.intervals = 0

    def observe(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> Rows:
        """Return a row for each sighting with evidence."""
        rows, clues = self.listen(intervals, sightings)
        if len(rows):
            speech, real = self._judge.odds(rows["label"], clues, remembered=self._recent["label"]).T
            rows["speech"] = np.where(rows["steady"], -SURE, speech)  # the beam of steady noise holds what else sounds
            rows["credit"] = np.where(rows["steady"], 1, chance_of(real)) * np.maximum(rows["gain"] - CHANCE_LLR, 0)
        return rows

    def listen(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> tuple[Rows, Floats]:
        """Return the rows before they are judged, and the clues to judge them by, (rows, clues)."""
        heard = self._beams.hear(intervals, [[seen for seen in some if seen.evidence] for some in sightings])
        numbered = enumerate(sightings, self.intervals)
        found = [(n, seen.source, seen.evidence) for n, some in numbered for seen in some if seen.evidence]
        earlier = self._recent[self._recent["interval"] >= self.intervals - CONTEXT]
        self.intervals += len(intervals)
        rows = np.zeros(len(found), ROW)
        if not found:
            return rows, np.zeros((0, 0))
        rows["interval"], rows["label"], evidence = zip(*found, strict=True)
        for name in "slowness", "variance", "gain", "standing", "steady", "shared":
            rows[name] = [getattr(each, name) for each in evidence]
        manner, rows["voice"], rows["power"] = describe(*heard)
        self._recent = joined(earlier, rows)
        return rows, np.column_stack([manner, circumstances(self._recent, len(rows), self._rank)])
