"""Decides, with hindsight, which tracklets make which source: agglomerative clustering by `same_source`."""

from dataclasses import replace
from functools import reduce
from itertools import combinations, groupby
from operator import add

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.identity.echoes import LEAST_CREDIT, echo_bound, is_background
from audioloc.identity.rows import Rows, is_clear
from audioloc.identity.score import IMPOSSIBLE, KEPT_ROWS, Group, same_source
from audioloc.identity.voices import Voice
from audioloc.identity.weights import fitted
from audioloc.tracking.motion import CONTEXT

TURN_ROWS = 8  # the shortest turn that is cut out of a tracklet
TRIES = 5  # to reach a known count, with each decision tilted by ever more nats
NEW_VOICE = -3.0  # log-odds of one voice, across a moment, below which the word has passed on
WINDOW = KEPT_ROWS  # intervals that are clustered at a time, together with the sources so far


def find_sources(rows: Rows, rank: int, count: int | None) -> list[Group]:
    """Return the sources, the strongest first. count: of the talkers, if known; of the sounds, if nobody speaks."""
    windows = [list(group) for _, group in groupby(_tracklets(rows), lambda t: t.rows["interval"][0] // WINDOW)]
    for leniency in (2.0**doublings - 1 for doublings in range(TRIES)):
        sources: list[Group] = []
        for tracklets in windows:
            # An echo has its source's voice, and could tie a true tracklet to the wrong place. So suspects come last.
            suspects = [tracklet for tracklet in tracklets if _may_be_echo(tracklet, tracklets, rank)]
            groups = _merged(sources, [tracklet for tracklet in tracklets if tracklet not in suspects], rank, leniency)
            groups = _reassigned(_merged(groups, suspects, rank, leniency), sources, tracklets, rank)
            sources = _without_echoes(groups, sources, rank, leniency)
        loudest = max((source.power for source in sources if source.kind == "sound"), default=0)
        sources = sorted((s for s in sources if not is_background(s, loudest)), key=lambda source: -source.credit)
        if leniency == 0:
            anyone_speaks = any(source.kind == "speech" for source in sources)
        if anyone_speaks:
            sources = [replace(source, speech=source.speech + leniency) for source in sources]
        counted = [source for source in sources if source.kind == "speech" or not anyone_speaks]
        if count is None or len(counted) >= count:
            break
    return _fewer(counted, count or len(counted), rank) + [source for source in sources if source not in counted]


def _tracklets(rows: Rows) -> list[Group]:
    """Return those that are more than noise, in order of time."""
    clear = rows[is_clear(rows)]
    clear = clear.take(np.argsort(clear["tracklet"], kind="stable"))
    parts = np.split(clear, np.flatnonzero(np.diff(clear["tracklet"]) | np.diff(clear["interval"] // WINDOW)) + 1)
    tracklets = [Group.of(turn) for part in parts if part["support"].sum() > LEAST_CREDIT for turn in _turns(part)]
    return sorted(tracklets, key=lambda tracklet: tracklet.rows["interval"][0])


def _turns(rows: Rows) -> list[Rows]:
    """Cut a tracklet where its voice changes: two people in one direction may take turns without a pause."""
    sums, cuts = np.cumsum(rows["voice"], axis=0, dtype=float), range(TURN_ROWS, len(rows) - TURN_ROWS, 2)
    if not cuts or rows["speech"].mean() < 0:
        return [rows]
    weights, odds = fitted(), []
    for cut in cuts:
        before, after = sums[cut] - sums[max(cut - CONTEXT, 0)], sums[min(cut + CONTEXT, len(rows) - 1)] - sums[cut]
        odds.append(Voice.of(before, weights).odds(Voice.of(after, weights), weights))
    lowest = sliding_window_view(np.pad(odds, TURN_ROWS, "edge"), 2 * TURN_ROWS + 1).min(axis=1, initial=NEW_VOICE)
    return np.split(rows, np.array(cuts)[odds == lowest] + 1)


def _merged(settled: list[Group], new: list[Group], rank: int, least: float) -> list[Group]:
    """Merge the likeliest pair while its odds are above `least`. The `settled` are known to differ from each other."""
    groups = [*settled, *new]
    odds = {(a, b): same_source(a, b, rank) for a, b in combinations(groups, 2) if b in new}
    while odds and odds[best := max(odds, key=odds.__getitem__)] > least:
        groups = [group for group in groups if group not in best]
        odds = {pair: value for pair, value in odds.items() if pair[0] not in best and pair[1] not in best}
        merged = best[0] + best[1]
        odds |= {(group, merged): same_source(group, merged, rank) for group in groups}
        groups.append(merged)
    return groups


def _reassigned(groups: list[Group], earlier: list[Group], tracklets: list[Group], rank: int) -> list[Group]:
    """Let each tracklet choose its group again, now that all of each voice is known (iterated conditional modes)."""
    members = [[part for part in earlier + tracklets if group.holds(part)] for group in groups]
    for tracklet in tracklets:
        own = next(k for k, some in enumerate(members) if tracklet in some)
        if rest := [other for other in members[own] if other is not tracklet]:
            others = [reduce(add, rest) if k == own else group for k, group in enumerate(groups)]
            if (best := int(np.argmax([same_source(other, tracklet, rank) for other in others]))) != own:
                groups, members[own] = others, rest
                groups[best] += tracklet
                members[best].append(tracklet)
    return groups


def _may_be_echo(tracklet: Group, tracklets: list[Group], rank: int) -> bool:
    _, first, last = tracklet.members[0]
    louder = (
        t for t in tracklets if t.credit > tracklet.credit and t.members[0][1] <= last and t.members[0][2] >= first
    )
    return tracklet.credit < LEAST_CREDIT + sum(echo_bound(tracklet.rows, other.rows, rank) for other in louder)


def _without_echoes(groups: list[Group], earlier: list[Group], rank: int, leniency: float) -> list[Group]:
    sources = [group for group in groups if any(map(group.holds, earlier))]
    for group in sorted(set(groups) - set(sources), key=lambda group: (-group.credit, group.members[0])):
        bound = sum(echo_bound(group.rows, source.rows, rank) for source in sources)
        if group.rows["support"].sum() * (1 + leniency) > LEAST_CREDIT + bound:
            sources.append(group)
    return sources


def _fewer(sources: list[Group], count: int, rank: int) -> list[Group]:
    """Merge the likeliest pairs; where only those who sound at once are left, drop the weakest."""
    while len(sources) > count:
        a, b = max(combinations(sources, 2), key=lambda pair: same_source(pair[0], pair[1], rank))
        if same_source(a, b, rank) > IMPOSSIBLE:
            sources = sorted([a + b, *(s for s in sources if s not in (a, b))], key=lambda source: -source.credit)
        else:
            sources = sources[:-1]
    return sources
