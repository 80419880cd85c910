"""The second of the three steps, for a stream: each interval's evidence in, and out who sounds, a little later."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.identity.activity import REACH, activity_features, measures, sounding_log_odds
from audioloc.identity.evidence import Evidence
from audioloc.identity.numbering import TrackBuilder, numbered
from audioloc.identity.online import GrowingSegment, OnlineSolver, Source
from audioloc.identity.people import People
from audioloc.identity.rows import Rows, joined, kind_of
from audioloc.identity.score import Score
from audioloc.identity.voices.base import Embedding
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights
from audioloc.tracking.base import Sighting, Track

RECALL = 37  # intervals that are kept beyond the delay: a little more than the separator goes back over
NAMING = 5  # intervals between two looks at who is a known person
NEWCOMER = -1  # the label of a tentative source that is more likely new than not


class CausalIdentifier:
    """talkers: their count, if it is known. delay: the intervals by which it may look ahead. people: whom to name."""

    def __init__(self, score: Score, talkers: int | None = None, delay: int = 0, people: People | None = None) -> None:
        self._solver, self._weights, self._delay = OnlineSolver(score, talkers), score.weights, delay
        self._recent: deque[tuple[Rows, list[GrowingSegment]]] = deque(maxlen=RECALL + delay)
        self._given: deque[Rows] = deque(maxlen=RECALL + delay)
        self._people, self._spread = people, score.spread
        self._names: dict[int, str] = {}
        self._now = 0

    def step(self, rows: Rows, embeddings: Sequence[Embedding] = ()) -> list[list[Sighting]]:
        """Take the next interval's rows. Return who sounds at the end of the interval `delay` ago, if there was one."""
        measured = rows[rows["measured"]]
        self._recent.append((measured, self._solver.step(self._now, measured, embeddings)))
        self._given.append(rows[~rows["measured"]])
        self._now += 1
        if self._people and self._now % NAMING == 0:
            self._names = self._people.names(self._solver.talkers(), self._spread)
        return [self._shown(self._delay)] if self._now > self._delay else []

    def flush(self) -> list[list[Sighting]]:
        """Return the intervals that were held back."""
        return [self._shown(age) for age in reversed(range(min(self._delay, self._now)))]

    def lately(self) -> list[dict[int, Floats]]:
        """Return who was heard where in each recent interval, up to the newest, by all that is known now.

        A likely newcomer is there too: a separator cannot wait until it is sure.
        """
        lately = []
        for (rows, segments), given in zip(self._recent, self._given, strict=True):
            heard = dict(zip(given["tracklet"].tolist(), given["direction"], strict=True))
            for direction, direct, segment in zip(rows["direction"], rows["direct"], segments, strict=True):
                if (source := segment.source) and direct > 1 / 4:
                    if not source.label and source.new_source > 0 and source.segments:
                        heard.setdefault(NEWCOMER, direction)
                    elif shown := source.shown_as:
                        heard.setdefault(shown.label, direction)
            lately.append(heard)
        return lately

    def _shown(self, age: int) -> list[Sighting]:
        """Return who sounded at the end of the interval that is `age` old, by all that is known now."""
        shown = [_sighting(int(row["tracklet"]), row, row["speech"]) for row in self._given[-1 - age]]
        border = self._now - age
        near = list(self._recent)[-age - REACH :][: 2 * REACH]
        rows = joined(*(some for some, _ in near))
        segments = [segment for _, some in near for segment in some]
        owners = [segment.source and segment.source.shown_as for segment in segments]
        sources: dict[Source, None] = dict.fromkeys(owner for owner in owners if owner)
        for source in sorted(sources, key=lambda source: source.label):
            if (group := source.group()) is None:
                continue
            mine, totals = np.array([owner is source for owner in owners]), group.totals
            others = rows[~mine & ~rows["steady"]]
            table = measures(rows[mine], others, totals.log_power / totals.weight, border - REACH, border + REACH)
            features = activity_features(table, totals.log_llr / totals.weight, totals.speech / totals.weight, age)
            if sounding_log_odds(features[REACH : REACH + 1], self._weights)[0] > 0:
                own = rows[mine]
                nearest = np.lexsort([-own["llr"], abs(own["interval"] - (border - 1))])[0]
                shown.append(_sighting(source.label, own[nearest], source.speech, self._names.get(source.label)))
        return shown


def identify_causally(
    evidence: Evidence, array: Array, talkers: int | None = None, delay: int = 0, weights: Weights | None = None
) -> list[Track]:
    """Return the tracks that a stream shows, from its evidence."""
    identifier = CausalIdentifier(Score(array.rank, evidence.voice_spread, weights), talkers, delay)
    shown = [some for _, rows, ready in evidence.by_interval() for some in identifier.step(rows, ready)]
    builder = TrackBuilder()
    for border, some in enumerate(shown + identifier.flush(), 1):
        for seen in some:
            builder.add(seen.source, border / INTERVALS_PER_S, seen.direction, seen.confidence, seen.kind)
    return numbered(builder.tracks())[0]


def _sighting(label: int, row: np.void, speech_log_odds: float, name: str | None = None) -> Sighting:
    return Sighting(label, row["direction"].copy(), float(row["confidence"]), kind=kind_of(speech_log_odds), name=name)
