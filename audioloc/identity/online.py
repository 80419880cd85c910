"""Decides who is who as sound arrives: greedily, by the same score and the same echo test as hindsight."""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count
from operator import add

import numpy as np

from audioloc.geometry.array import Array
from audioloc.identity.echoes import LEAST_CREDIT, echo_bound, is_background
from audioloc.identity.rows import ROW, Rows, is_clear, joined
from audioloc.identity.score import IMPOSSIBLE, LEAST_SPEECH, Group, same_source
from audioloc.tracking.base import Sighting
from audioloc.tracking.motion import joint_motion_odds
from audioloc.tracking.tracklets import COASTING, PAUSE

HANGOVER = 3  # intervals for which a source is still shown, while it is unknown whether it has stopped
CAUTION = 2.0  # times the echo bound for a newcomer, since a ghost cannot be taken back; over it for one who is known
RETURN_CREDIT = 10.0  # nats that show someone who is known; a newcomer needs LEAST_CREDIT
ON_COURSE = 1.5  # log-odds of the motion at which a faint tracklet may be someone who is known
LOYALTY = 1.0  # nats in favour of the number that a tracklet is shown with
MOST_REMEMBERED = 48


@dataclass(eq=False)
class _Source:
    label: int
    parts: dict[int, Group] = field(default_factory=dict)
    """By label, the tracklets that may yet go to someone else; under 0, all that is settled."""

    def group(self, without: int | None = None) -> Group | None:
        parts = [part for label, part in self.parts.items() if label != without]
        return reduce(add, parts) if parts else None

    def settle(self, label: int) -> None:
        if part := self.parts.pop(label, None):
            self.parts[0] = replace(self.parts[0] + part if 0 in self.parts else part, members=())


@dataclass(eq=False)
class _Tracklet:
    rows: Rows = field(default_factory=lambda: np.zeros(0, ROW))
    """The clear ones that are not yet settled."""
    source: _Source | None = None
    decided: bool = False
    last: int = 0


class Roster:
    """Turns tracklets into sources. talkers: their count, if known. delay: intervals by which it may look ahead."""

    def __init__(self, array: Array, talkers: int | None = None, delay: int = 0) -> None:
        self._rank, self._talkers, self._delay = array.rank, talkers, delay
        self._sources: list[_Source] = []
        self._tracklets: dict[int, _Tracklet] = {}
        self._recent: Rows = np.zeros(0, ROW)
        self._coming: deque[list[tuple[Sighting, _Tracklet | None]]] = deque()
        self._shown: dict[int, tuple[Sighting, int]] = {}
        self._labels, self._now, self._loudest = count(1), 0, 0.0

    def step(self, sightings: list[Sighting], rows: Rows) -> list[list[Sighting]]:
        """Take an interval's sightings and their rows. Return who sounds in the interval `delay` ago, if any."""
        self._now += 1
        self._recent = joined(self._recent[self._recent["interval"] >= self._now - COASTING], rows)
        heard: list[tuple[Sighting, _Tracklet | None]] = [
            (s, None) for s in sightings if s.confirmed and not s.evidence
        ]
        for k, (seen, clear) in enumerate(zip((s for s in sightings if s.evidence), is_clear(rows), strict=True)):
            tracklet = self._tracklets.setdefault(seen.source, _Tracklet())
            if clear:
                tracklet.rows = joined(tracklet.rows[1 - COASTING :], rows[k : k + 1])
                self._assign(seen.source, tracklet)
            if clear or rows["shared"][k] or self._now - tracklet.last < HANGOVER:
                tracklet.last = self._now
                heard.append((seen, tracklet))
        for label, tracklet in list(self._tracklets.items()):
            if self._now - tracklet.last > COASTING:
                del self._tracklets[label]
                if tracklet.source:
                    tracklet.source.settle(label)
        self._coming.append(heard)
        return [self._release()] if len(self._coming) > self._delay else []

    def flush(self) -> list[list[Sighting]]:
        """Return the intervals that were held back."""
        return [self._release() for _ in range(len(self._coming))]

    def _assign(self, label: int, tracklet: _Tracklet) -> None:
        group, before = Group.of(tracklet.rows), tracklet.source
        if not tracklet.decided or is_background(group, self._loudest):
            tracklet.source = self._choose(label, group, before)
        if before and before is not tracklet.source:
            before.parts.pop(label, None)
        if source := tracklet.source:
            source.parts[label] = group
            self._loudest = max(self._loudest, group.power)
            if len(tracklet.rows) == COASTING:
                source.settle(label)
                tracklet.rows, tracklet.decided = tracklet.rows[:0], True
            # The source heard last comes last, so that the one who has been silent longest is forgotten first.
            self._sources = [*(s for s in self._sources if s.parts and s is not source), source][-MOST_REMEMBERED:]

    def _choose(self, label: int, group: Group, before: _Source | None) -> _Source | None:
        """Return the likeliest source of a tracklet, which may be a new one, or None while it may be an echo."""
        if is_background(group, self._loudest):
            return None
        credit, bound = group.credit, 0.0 if before else self._echo_bound(group)
        if not before and credit < RETURN_CREDIT + bound / CAUTION:
            return None
        known = {source: other for source in self._sources if (other := source.group(without=label))}
        # One row may be a fluke, except for a clap or a knock in silence.
        is_sure = len(group.rows) > 1 or (not bound and group.speech < 0)
        if not (is_source := before or (is_sure and credit > LEAST_CREDIT + CAUTION * bound)):
            known = {
                s: other
                for s, other in known.items()
                if joint_motion_odds(other.path, group.path, self._rank) > ON_COURSE
            }
        odds = {s: same_source(other, group, self._rank) + LOYALTY * (s is before) for s, other in known.items()}
        new = before if before and before not in known else None
        least = LOYALTY * bool(new)
        if group.kind == "speech" and sum(other.kind == "speech" for other in known.values()) == self._talkers:
            odds, least = (
                {source: value for source, value in odds.items() if known[source].kind == "speech"},
                IMPOSSIBLE,
            )
            is_source = False
        if max(odds.values(), default=-np.inf) > least:
            return max(odds, key=odds.__getitem__)
        return (new or _Source(next(self._labels))) if is_source else None

    def _echo_bound(self, group: Group) -> float:
        """Return the credit that an echo of those who are shown could have earned."""
        shown = (label for label, tracklet in self._tracklets.items() if tracklet.source)
        return sum(echo_bound(group.rows, self._recent[self._recent["label"] == label], self._rank) for label in shown)

    def _release(self) -> list[Sighting]:
        now, *ahead = (self._by_source(heard) for heard in self._coming)
        self._coming.popleft()
        self._shown = {label: (seen, silence + 1) for label, (seen, silence) in self._shown.items() if silence < PAUSE}
        self._shown |= {label: (seen, 0) for label, seen in now.items()}
        return [
            seen
            for label, (seen, silence) in self._shown.items()
            if silence <= max(HANGOVER - self._delay, 0) * bool(seen.evidence)
            or any(label in later for later in ahead[: PAUSE - silence])
        ]

    def _by_source(self, heard: list[tuple[Sighting, _Tracklet | None]]) -> dict[int, Sighting]:
        found = {}
        for seen, tracklet in reversed(heard):
            if tracklet is None:
                found[seen.source] = seen
            elif source := tracklet.source:
                speech = sum(part.speech for part in source.parts.values())
                found[source.label] = replace(
                    seen, source=source.label, kind="speech" if speech > LEAST_SPEECH else "sound"
                )
        return found
