"""Decides who is who as sound arrives: greedily, by the same score and the same echo test as hindsight."""

from collections import defaultdict, deque
from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add

import numpy as np

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.geometry.array import Array
from audioloc.identity.activity import sounding, votes
from audioloc.identity.echoes import LEAST_CREDIT, echo_bound, is_background
from audioloc.identity.rows import ROW, Rows, is_clear, joined
from audioloc.identity.score import IMPOSSIBLE, Group, same_source
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Sighting
from audioloc.tracking.motion import CONTEXT, joint_motion_odds
from audioloc.tracking.tracklets import PAUSE

CAUTION = 2.0  # times the echo bound for a newcomer, since a ghost cannot be taken back; one who is known needs less
DOUBT = 1.5  # nats against each merger, beyond a file's; twice that for speech, where a wrong one spoils the voice
ON_COURSE = DOUBT  # log-odds of the motion at which even a faint tracklet may be someone who is known
LOYALTY = 1.0  # nats in favour of the number that a tracklet is shown with
REVIEW = 3  # rows after which a tracklet is decided anew, once it is CONTEXT rows old; before, it is at each
MOST_REMEMBERED = 48  # sources, which bounds the cost
RECALL = CONTEXT + 2 * PAUSE  # intervals that are kept beyond the delay, and whose tracklets may still change hands
HOPE = 1.6  # nats in favour of a phrase that goes on, while that is unknown: about 0.3 s of silence


@dataclass(eq=False)
class _Source:
    label: int
    parts: dict[int, Group] = field(default_factory=dict)
    """By label, the tracklets that may yet go to someone else; under 0, all that is settled."""

    def group(self, without: Container[int] = ()) -> Group | None:
        parts = [part for label, part in self.parts.items() if label not in without]
        return reduce(add, parts) if parts else None

    def settle(self, label: int) -> None:
        if part := self.parts.pop(label, None):
            self.parts[0] = replace(self.parts[0] + part if 0 in self.parts else part, members=())


_NEW = _Source(0)


@dataclass(eq=False)
class _Tracklet:
    rows: Rows = field(default_factory=lambda: np.zeros(0, ROW))
    """The clear ones that are not yet settled."""
    source: _Source | None = None
    founded: _Source | None = None
    """The source that began with it."""
    last: int = 0
    age: int = 0
    """Its clear rows so far."""
    group: Group | None = None
    """Of `rows`."""
    bound: float = 0.0
    """The credit that an echo could have earned, as of its last row without a source."""


class Roster:
    """Turns tracklets into sources. talkers: their count, if known. delay: intervals by which it may look ahead."""

    def __init__(self, array: Array, talkers: int | None = None, delay: int = 0) -> None:
        self._rank, self._talkers, self._delay = array.rank, talkers, delay
        self._sources: list[_Source] = []
        self._tracklets: dict[int, _Tracklet] = {}
        self._recent: Rows = np.zeros(0, ROW)
        self._heard: deque[list[tuple[Sighting, _Tracklet | None]]] = deque(maxlen=RECALL + delay)
        self._labels, self._now, self._loudest = 0, 0, 0.0

    def step(self, sightings: list[Sighting], rows: Rows) -> list[list[Sighting]]:
        """Take an interval's sightings and their rows. Return who sounds in the interval `delay` ago, if any."""
        self._now += 1
        rows = rows[rows["measured"]]
        self._recent = joined(self._recent[self._recent["interval"] >= self._now - CONTEXT], rows)
        heard: list[tuple[Sighting, _Tracklet | None]] = [
            (s, None) for s in sightings if s.confirmed and not s.evidence
        ]
        faint = rows["llr"] * rows["relative_llr"] <= CHANCE_LLR
        for k, (seen, clear) in enumerate(zip((s for s in sightings if s.evidence), is_clear(rows), strict=True)):
            tracklet = self._tracklets.setdefault(seen.source, _Tracklet())
            # After a pause the tracker keeps the label for a faint row, which is mostly another's echo.
            if tracklet.source and self._now - tracklet.last > PAUSE and faint[k]:
                continue
            if clear:
                tracklet.rows = joined(tracklet.rows[1 - CONTEXT :], rows[k : k + 1])
                self._assign(seen.source, tracklet)
            if clear or rows["shared"][k] or self._now - tracklet.last < PAUSE / 2:
                tracklet.last = self._now
                heard.append((seen, tracklet))
        for label, tracklet in list(self._tracklets.items()):
            if self._now - tracklet.last > CONTEXT:
                del self._tracklets[label]
                if tracklet.source:
                    tracklet.source.settle(label)
        self._heard.append(heard)
        return [self._shown(self._delay)] if self._now > self._delay else []

    def flush(self) -> list[list[Sighting]]:
        """Return the intervals that were held back."""
        return [self._shown(age) for age in reversed(range(min(self._delay, self._now)))]

    def lately(self) -> list[dict[int, Floats]]:
        """Return who was heard where in each recent interval, up to the newest, by all that is known now.

        A likely newcomer is there too, under the label to come: a separator cannot wait until it is sure.
        """
        return [
            {label: seen.direction for seen, own in reversed(heard) if (label := self._label(seen, own)) is not None}
            for heard in self._heard
        ]

    def _label(self, seen: Sighting, tracklet: _Tracklet | None) -> int | None:
        if tracklet is None:
            return seen.source
        if tracklet.source:
            return tracklet.source.label
        return self._labels + 1 if tracklet.group and tracklet.group.credit > LEAST_CREDIT + tracklet.bound else None

    def _assign(self, label: int, tracklet: _Tracklet) -> None:
        tracklet.group = group = Group.of(tracklet.rows)
        if not tracklet.source:
            tracklet.bound = self._echo_bound(group)
        if not tracklet.source or tracklet.age < CONTEXT or tracklet.age % REVIEW == 0:
            self._decide({label: tracklet})
            if len(run := self._run(tracklet)) > 1:
                self._decide(run)
        tracklet.age += 1
        if source := tracklet.source:
            source.parts[label] = group
            self._loudest = max(self._loudest, group.power * (group.kind == "sound"))
            if len(tracklet.rows) == CONTEXT:
                source.settle(label)
                tracklet.rows, tracklet.group = tracklet.rows[:0], None
            # The source heard last comes last, so that the one who has been silent longest is forgotten first.
            self._sources = [*(s for s in self._sources if s.parts and s is not source), source][-MOST_REMEMBERED:]

    def _run(self, tracklet: _Tracklet) -> dict[int, _Tracklet]:
        """Return it with the unsettled tracklets that it surely continues, if they have its source, or like it none.

        Together they may prove a talker who only gets a word in now and then, or undo a choice made on one syllable.
        """
        assert tracklet.group is not None
        return {
            label: other
            for label, other in self._tracklets.items()
            if other is tracklet
            or (
                other.group
                and other.source is tracklet.source
                and joint_motion_odds(other.group.path, tracklet.group.path, self._rank) > ON_COURSE
                and same_source(other.group, tracklet.group, self._rank) > 0
            )
        }

    def _decide(self, run: dict[int, _Tracklet]) -> None:
        """Give these tracklets, which have one source or none, to their likeliest."""
        groups = {label: tracklet.group for label, tracklet in run.items() if tracklet.group}
        first = next(iter(run.values()))
        before = first.source
        bound = 0.0 if before else sum(tracklet.bound for tracklet in run.values())
        source = self._choose(groups.keys(), reduce(add, groups.values()), bound, before)
        if source is _NEW:
            source = first.founded = self._newcomer(first.founded)
        for label, tracklet in run.items():
            tracklet.source = source
            if before:
                before.parts.pop(label, None)
            if source:
                source.parts[label] = groups[label]

    def _choose(self, labels: Container[int], group: Group, bound: float, before: _Source | None) -> _Source | None:
        """Return the likeliest source of some tracklets, which may be _NEW, or None while they may be an echo."""
        if is_background(group, self._loudest):
            return None
        credit = group.credit
        if not before and credit < (LEAST_CREDIT + bound) / CAUTION:
            return None
        known = {source: other for source in self._sources if (other := source.group(without=labels))}
        # One row may be a fluke, except for a clap or a knock in silence.
        is_sure = len(group.rows) > 1 or (not bound and group.speech < 0)
        if not (is_source := before or (is_sure and credit > LEAST_CREDIT + CAUTION * bound)):
            known = {
                s: other
                for s, other in known.items()
                if joint_motion_odds(other.path, group.path, self._rank) > ON_COURSE
            }
        doubt = DOUBT * (1 + group.speech_chance)
        odds = {s: same_source(o, group, self._rank) - doubt + LOYALTY * (s is before) for s, o in known.items()}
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
        return (new or _NEW) if is_source else None

    def _newcomer(self, founded: _Source | None) -> _Source:
        """A tracklet that changes its mind twice gets its first number back."""
        if founded and not founded.parts:
            return founded
        self._labels += 1
        return _Source(self._labels)

    def _echo_bound(self, group: Group) -> float:
        """Return the credit that an echo of those who are shown could have earned."""
        shown = (label for label, tracklet in self._tracklets.items() if tracklet.source)
        since = self._recent[self._recent["interval"] >= group.rows["interval"][0] - PAUSE]
        return sum(echo_bound(group.rows, since[since["tracklet"] == label], self._rank) for label in shown)

    def _shown(self, age: int) -> list[Sighting]:
        """Return who sounded `age` intervals ago, by all that is known now."""
        then = len(self._heard) - 1 - age
        shown = [seen for seen, tracklet in self._heard[then] if tracklet is None]
        gains: dict[_Source, Floats] = defaultdict(lambda: np.zeros(len(self._heard)))
        nearest: dict[_Source, Sighting] = {}
        for k, heard in enumerate(self._heard):
            for seen, tracklet in reversed(heard):
                if tracklet and tracklet.source and seen.evidence:
                    gains[tracklet.source][k] += seen.evidence.llr
                    if k <= then + 1 or tracklet.source not in nearest:
                        nearest[tracklet.source] = seen
        for source, own in sorted(gains.items(), key=lambda item: item[0].label):
            # As in a file, a phrase has a row at either end of each of its intervals.
            if (group := source.group()) and sounding(votes(group.rows, own), HOPE)[then : then + 2].any():
                shown.append(replace(nearest[source], source=source.label, kind=group.kind))
        return shown
