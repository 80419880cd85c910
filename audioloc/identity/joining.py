"""Mends who is who, with hindsight: joins the pieces of one talker, and untangles talkers who met."""

from itertools import combinations

import numpy as np

from audioloc.identity.talker import Talker, distances, nearest, runs
from audioloc.support.aliases import Ints
from audioloc.tracking.history import Rows
from audioloc.tracking.motion import RESOLUTION, miss_squared

MEETING = 0.2  # slowness within which a tracker may have mistaken one talker for another
CONTEXT = 40  # rows on either side of a meeting or a silence that decide it
LONGEST_WALK = 50  # intervals of silence across which a walker is followed
WALKING = 0.005  # slowness per interval, about 3° a second
HANDOVER, DETOUR = 20, 40.0  # the intervals and the nats by which two pieces of one walk may miss each other


def join(pieces: list[Talker], rank: int) -> list[Talker]:
    """Give each piece, in order of time, to the talker whom it doubles or continues, or else to a new one."""
    groups: list[list[Rows]] = []
    tails: list[Talker] = []
    for piece in sorted(pieces, key=lambda piece: piece.times[0]):
        misfit, k = min(((_misfit(tail, piece, rank), k) for k, tail in enumerate(tails)), default=(np.inf, 0))
        if misfit < 1:
            groups[k].append(piece.rows)
            recent = max(np.searchsorted(tails[k].times, piece.times[0]) - CONTEXT, 0)
            tails[k] = Talker.of(rank, tails[k].rows[recent:], piece.rows)
        else:
            groups.append([piece.rows])
            tails.append(piece)
    return _join_doubles([Talker.of(rank, *group) for group in groups], rank)


def _join_doubles(candidates: list[Talker], rank: int) -> list[Talker]:
    """Join those who share a path: a real array bends directions, so one voice can come from two."""
    talkers: list[Talker] = []
    for talker in sorted(candidates, key=lambda candidate: -candidate.rows["gain"].sum()):
        apart, k = min(((_apart(talker, other, rank), k) for k, other in enumerate(talkers)), default=(np.inf, 0))
        if apart < 1:
            talkers[k] = Talker.of(rank, talkers[k].rows, talker.rows)
        else:
            talkers.append(talker)
    return talkers


def _apart(talker: Talker, other: Talker, rank: int, rows: slice = slice(None)) -> float:
    """Return how far one talker's rows lie from another's path: under 1 if the array cannot tell them apart."""
    gains = talker.rows["gain"][rows]
    misses = distances(talker.path.points[rows], other.path.at(talker.times[rows]), rank)
    return float(np.sqrt(gains @ misses**2 / (gains @ (RESOLUTION**2 + 3 * talker.rows["variance"][rows]))))


def _misfit(before: Talker, after: Talker, rank: int) -> float:
    """Return how ill a piece fits a talker who began earlier: under 1 if one person could have made both."""
    gap = after.times[0] - before.times[-1]
    if gap < -5 or after.times[-1] <= before.times[-1]:
        shared = slice(np.searchsorted(after.times, before.times[-1], "right"))
        return _apart(after, before, rank, shared)
    (end, leaving), (start, arriving) = before.ends[1], after.ends[0]
    # Either the talker stayed in place, or walked on at about the pace of the two ends. The latest heard is preferred.
    misfit = np.sqrt(miss_squared(end, start, rank)) / RESOLUTION + 0.2 * (gap > LONGEST_WALK)
    if gap < LONGEST_WALK:
        speed = np.sqrt(max(leaving @ leaving, arriving @ arriving))
        miss = np.sqrt(miss_squared(end + gap * (leaving + arriving) / 2, start, rank))
        misfit = min(misfit + 0.2, miss / (RESOLUTION + (abs(gap) + 3) * speed))
    # Echoes can bend a piece's start, and a bent start looks like a walk. The whole piece still lies at its seat.
    return min(float(misfit), _apart(after, before, rank) + 0.2)


def rejoin_walkers(pieces: list[Talker], rank: int) -> list[Talker]:
    """Join the pieces of a walker who passed someone: that one's echoes bend both ends, which then do not meet."""
    talkers: list[Talker] = []
    for piece in sorted(pieces, key=lambda piece: piece.times[0]):
        cost, k = min(((_detour(talker, piece, rank), k) for k, talker in enumerate(talkers)), default=(np.inf, 0))
        if cost < DETOUR:
            talkers[k] = Talker.of(rank, talkers[k].rows, piece.rows)
        else:
            talkers.append(piece)
    return talkers


def _detour(before: Talker, after: Talker, rank: int) -> float:
    """Return the nats that one path through both costs more than two, if one ends as the other begins, on a walk."""
    (end, leaving), (start, arriving) = before.ends[1], after.ends[0]
    gap, speed = abs(after.times[0] - before.times[-1]), max(np.linalg.norm(leaving), np.linalg.norm(arriving))
    if gap > HANDOVER or speed < WALKING or np.sqrt(miss_squared(end, start, rank)) > 2 * MEETING + gap * speed:
        return np.inf
    past, future = before.rows[-CONTEXT:], after.rows[:CONTEXT]
    return Talker.of(rank, past, future).path.cost - sum(Talker.of(rank, rows).path.cost for rows in (past, future))


def untangle(talkers: list[Talker], rank: int) -> list[Talker]:
    """Wherever two talkers met, exchange their futures if that makes for likelier paths."""
    talkers = list(talkers)
    for i, j in 2 * list(combinations(range(len(talkers)), 2)):  # twice: one exchange can uncover another
        a, b = talkers[i], talkers[j]
        times = np.union1d(a.times, b.times)
        apart = distances(a.path.at(times), b.path.at(times), rank)
        if apart.min() >= MEETING:
            continue
        both_heard = np.maximum(nearest(a.times, times), nearest(b.times, times)) < 8
        for start, stop in runs(apart < MEETING):
            span, near = times[start:stop], apart[start:stop]
            blurred = span[(near < RESOLUTION) & both_heard[start:stop]]
            closest = span[near <= near.min() + RESOLUTION / 4]
            cuts = {closest[0] - 1, span[near.argmin()], closest[-1]}
            gain, cut = max((_exchange_gain(a, b, cut, blurred, rank), cut) for cut in cuts)
            parts = (a.rows[a.times <= cut], b.rows[b.times > cut]), (b.rows[b.times <= cut], a.rows[a.times > cut])
            if gain > 1 and all(len(past) + len(future) for past, future in parts):
                a, b = Talker.of(rank, *parts[0]), Talker.of(rank, *parts[1])
        talkers[i], talkers[j] = a, b
    return talkers


def _exchange_gain(a: Talker, b: Talker, cut: int, blurred: Ints, rank: int) -> float:
    """Return the nats gained by exchanging all after `cut`. The `blurred` intervals are left out."""

    def cost(past: Rows, future: Rows) -> float:
        return Talker.of(rank, past, future).path.cost if len(past) + len(future) else 0.0

    (a_past, a_future), (b_past, b_future) = (
        (t.rows[clear & (t.times <= cut)][-CONTEXT:], t.rows[clear & (t.times > cut)][:CONTEXT])
        for t in (a, b)
        for clear in [~np.isin(t.times, blurred)]
    )
    return cost(a_past, a_future) + cost(b_past, b_future) - cost(a_past, b_future) - cost(b_past, a_future)
