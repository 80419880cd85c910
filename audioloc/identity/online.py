"""The solver for a stream: greedy assignment of growing segments to tentative and confirmed sources, by the same score.

A number that was shown cannot be taken back. So a segment that fits nobody founds a tentative source, which is
confirmed only when the score is sure enough that it is new. Until then, the likeliest known source stands in.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from audioloc.identity.admission import IMPOSSIBLE, is_background
from audioloc.identity.features import MOST_PLACES, MOST_ROWS
from audioloc.identity.groups import Group
from audioloc.identity.rows import ROW, Rows, is_clear, joined, kind_of
from audioloc.identity.score import Score
from audioloc.identity.segments import LONGEST
from audioloc.identity.voices.base import Embedding
from audioloc.tracking.motion import CONTEXT

SEGMENT_ROWS = 2 * LONGEST // 3  # after which a tracklet goes on as a new segment
YOUNG_ROWS, REVIEW = 8, 3  # a segment is decided anew at each of its first rows, and then at every third
REVIEWED_AT = 1, 6, 9, 18  # the rows of a segment at which its source is reviewed, if that is confirmed
MOST_CONFIRMED, MOST_TENTATIVE = 32, 6  # that are remembered, which bounds the cost


@dataclass(eq=False)
class Source:
    """Someone or something that the stream knows."""

    label: int = 0
    """From 1 once it is confirmed."""
    speech: float = 0.0
    """The log-odds that it is speech."""
    new_source: float = -np.inf
    """While it is tentative, the log-odds that it is a source of its own."""
    stand_in: "Source | None" = None
    """The confirmed source as which it is shown, while it is tentative or after it was merged into that."""
    settled: Group | None = None
    """Of the segments that can no longer change hands."""
    segments: list["GrowingSegment"] = field(default_factory=list)

    def group(self, without: "GrowingSegment | None" = None) -> Group | None:
        parts = [self.settled, *(segment.group for segment in self.segments if segment is not without)]
        known = [part for part in parts if part]
        return Group.union(known) if known else None

    @property
    def is_talker(self) -> bool:
        return kind_of(self.speech) == "speech"

    @property
    def shown_as(self) -> "Source | None":
        return self.stand_in.shown_as if self.stand_in else self if self.label else None


@dataclass(eq=False)
class GrowingSegment:
    rows: Rows = field(default_factory=lambda: np.zeros(0, ROW))
    """The clear ones."""
    embeddings: list[Embedding] = field(default_factory=list)
    group: Group | None = None
    source: Source | None = None
    last: int = 0
    """The interval in which its tracklet was last heard."""


class OnlineSolver:
    """talkers: their count, if it is known."""

    def __init__(self, score: Score, talkers: int | None = None) -> None:
        self._score, self._talkers = score, talkers
        self._least_confirmed = float(score.weights["least_confirmed"])
        self._least_stand_in = float(score.weights["least_stand_in"])
        self._sources: list[Source] = []
        self._open: list[GrowingSegment] = []
        self._growing: dict[int, GrowingSegment] = {}
        self._labels = count(1)

    def step(self, now: int, rows: Rows, embeddings: Sequence[Embedding]) -> list[GrowingSegment]:
        """Take the rows of the interval `now`, and the embeddings that are ready. Return each row's segment."""
        segments, changed = [], []
        for n, (tracklet, clear) in enumerate(zip(rows["tracklet"].tolist(), is_clear(rows), strict=True)):
            segment = self._segment_of(tracklet)
            segments.append(segment)
            segment.last = now
            if clear:
                segment.rows = joined(segment.rows, rows[n : n + 1])
                changed += [segment] * (len(segment.rows) <= YOUNG_ROWS or len(segment.rows) % REVIEW == 0)
        for embedding in embeddings:
            for segment in (segment for segment in self._open if _holds(segment.rows, embedding)):
                segment.embeddings.append(embedding)
                changed.append(segment)
        for segment in dict.fromkeys(changed):
            segment.group = Group.of(segment.rows, segment.embeddings)
            self._assign(segment)
        for segment in [segment for segment in self._open if now - segment.last > CONTEXT]:
            self._settle(segment)
        return segments

    def talkers(self) -> dict[int, Group]:
        """Return the confirmed sources that are speech, by label."""
        return {one.label: group for one in self._sources if one.label and one.is_talker and (group := one.group())}

    def _segment_of(self, tracklet: int) -> GrowingSegment:
        before = self._growing.get(tracklet)
        if before is None or len(before.rows) >= SEGMENT_ROWS:
            self._growing[tracklet] = GrowingSegment(source=before.source if before else None)
            self._open.append(self._growing[tracklet])
        return self._growing[tracklet]

    def _assign(self, segment: GrowingSegment) -> None:
        """Give it to its likeliest source, or else to a tentative one of its own."""
        assert segment.group is not None
        before = segment.source
        known = {source: group for source in self._sources if (group := source.group(without=segment))}
        log_odds = self._score.same([(group, segment.group) for group in known.values()])
        if log_odds.max(initial=0) > 0:
            source = list(known)[log_odds.argmax()]
        else:
            source = before if before in self._sources and before not in known else Source()
        if before and segment in before.segments:
            before.segments.remove(segment)
        segment.source = source
        source.segments.append(segment)
        # The source heard last comes last, so that the one that has been silent longest is forgotten first.
        others = [other for other in self._sources if other is not source and (other.settled or other.segments)]
        confirmed, tentative = ([other for other in others if bool(other.label) == is_it] for is_it in (True, False))
        self._sources = [*confirmed[-MOST_CONFIRMED:], *tentative[-MOST_TENTATIVE:], source]
        if not source.label or len(segment.rows) in REVIEWED_AT:
            self._review(source)

    def _review(self, source: Source) -> None:
        """Set a source beside the confirmed ones: merge it into one of them, confirm it, or let one stand in."""
        group = source.group()
        known = {
            other: own for other in self._sources if other.label and other is not source and (own := other.group())
        }
        assert group is not None
        verdict = self._score.verdict(group, list(known.values()), is_stream=True)
        source.speech, source.new_source = verdict.speech, verdict.new_source
        best_log_odds = verdict.same.max(initial=-np.inf)
        best = list(known)[verdict.same.argmax()] if known else None
        if best and best_log_odds > (self._least_confirmed if source.label else 0):
            self._merge(*sorted([best, source], key=lambda one: one.label or np.inf))
        elif not source.label:
            is_full = source.is_talker and sum(other.is_talker for other in known) == self._talkers
            sounds = [own for other, own in known.items() if not other.is_talker]
            if is_background(group, sounds):
                source.new_source = -np.inf
            # Once it has been heard for a while and is like nobody else, waiting would tell little more.
            is_settled = group.totals.rows >= YOUNG_ROWS and best_log_odds < self._least_stand_in
            if source.new_source > (0 if is_settled else self._least_confirmed) and not is_full:
                source.label, source.stand_in = next(self._labels), None
            else:
                least = IMPOSSIBLE if is_full and source.new_source > 0 else self._least_stand_in
                source.stand_in = best if best_log_odds > least else None

    def _merge(self, kept: Source, other: Source) -> None:
        parts = [part for part in (kept.settled, other.settled) if part]
        kept.settled = Group.union(parts).latest(MOST_ROWS, MOST_PLACES) if parts else None
        for segment in other.segments:
            segment.source = kept
        kept.segments += other.segments
        other.segments, other.settled, other.stand_in = [], None, kept
        self._sources.remove(other)

    def _settle(self, segment: GrowingSegment) -> None:
        self._open.remove(segment)
        self._growing = {tracklet: other for tracklet, other in self._growing.items() if other is not segment}
        if (source := segment.source) and segment.group and segment in source.segments:
            source.segments.remove(segment)
            parts = [part for part in (source.settled, segment.group) if part]
            source.settled = Group.union(parts).latest(MOST_ROWS, MOST_PLACES)


def _holds(rows: Rows, embedding: Embedding) -> bool:
    if not len(rows) or rows["tracklet"][0] != embedding.tracklet:
        return False
    return bool(rows["interval"][0] <= embedding.middle <= rows["interval"][-1])
