"""Mends who is who, with hindsight: joins the pieces of one talker, and untangles talkers who met."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numba import njit

from audioloc.aliases import Bools, Floats, Ints
from audioloc.tracking.default import RESOLUTION
from audioloc.tracking.history import Rows
from audioloc.tracking.motion import miss_squared
from audioloc.tracking.smoothing import Path, smooth

MEETING = 0.2  # slowness within which a tracker may have mistaken one talker for another
CONTEXT = 40  # rows on either side of a meeting that decide it
DOUBT = 3.0
PAUSE = 12
SLACK = 0.6
LONGEST_WALK = 50  # intervals of silence across which a walker is followed


@dataclass(frozen=True, eq=False)
class Talker:
    """Rows of evidence in order of time, and the path through them."""

    rows: Rows
    path: Path

    @classmethod
    def of(cls, rank: int, *parts: Rows) -> "Talker":
        rows = np.concatenate(parts)
        rows = rows[np.argsort(rows["interval"], kind="stable")]
        return cls(rows, smooth(rows["interval"].astype(np.int64), rows["slowness"], rows["variance"], rank))

    @property
    def times(self) -> Ints:
        return self.path.intervals

    @cached_property
    def ends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The place and the velocity per interval, at the start and at the end."""
        start, later, earlier, end = self.path.at(self.times[[0, 0, -1, -1]] + [0, 8, -8, 0])
        return (start, (later - start) / 8), (end, (end - earlier) / 8)


@njit(cache=True)
def distances(a: Floats, b: Floats, rank: int) -> Floats:
    """Return the distance between each row of `a` and the same row of `b`."""
    out = np.empty(len(a))
    for n in range(len(a)):
        out[n] = np.sqrt(max(miss_squared(a[n], b[n], rank), 0))
    return out


def runs(mask: Bools) -> list[tuple[int, int]]:
    """Return the start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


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
    talkers: list[Talker] = []
    for talker in sorted((Talker.of(rank, *group) for group in groups), key=lambda t: -t.rows["gain"].sum()):
        apart, k = min(((_apart(talker, other, rank), k) for k, other in enumerate(talkers)), default=(np.inf, 0))
        if apart < 1:
            talkers[k] = Talker.of(rank, talkers[k].rows, talker.rows)
        else:
            talkers.append(talker)
    return talkers


def _apart(talker: Talker, other: Talker, rank: int, rows: slice = slice(None)) -> float:
    """Return the root-mean-square distance of one talker's rows from another's path, weighted by their gain."""
    gains = talker.rows["gain"][rows]
    misses = distances(talker.path.points[rows], other.path.at(talker.times[rows]), rank)
    return float(np.sqrt(gains @ misses**2 / (gains @ (RESOLUTION**2 + DOUBT * talker.rows["variance"][rows]))))


def _misfit(before: Talker, after: Talker, rank: int) -> float:
    """Return how ill a piece fits a talker who began earlier: under 1 if one person could have made both."""
    gap = after.times[0] - before.times[-1]
    if gap < -5 or after.times[-1] <= before.times[-1]:
        shared = slice(np.searchsorted(after.times, before.times[-1], "right"))
        return _apart(after, before, rank, shared)
    (end, leaving), (start, arriving) = before.ends[1], after.ends[0]
    misfit = np.sqrt(miss_squared(end, start, rank)) / RESOLUTION + 0.2 * (gap > LONGEST_WALK)
    if gap < LONGEST_WALK:
        speed = np.sqrt(max(leaving @ leaving, arriving @ arriving))
        miss = np.sqrt(miss_squared(end + gap * (leaving + arriving) / 2, start, rank))
        misfit = min(misfit + 0.2, miss / (RESOLUTION + SLACK * (abs(gap) + 3) * speed))
    return float(misfit)


def untangle(talkers: list[Talker], rank: int) -> list[Talker]:
    """Wherever two talkers met, exchange their futures if that makes for likelier paths."""
    talkers = list(talkers)
    for i, j in 2 * list(combinations(range(len(talkers)), 2)):  # twice: one exchange can uncover another
        a, b = talkers[i], talkers[j]
        times = np.union1d(a.times, b.times)
        apart = distances(a.path.at(times), b.path.at(times), rank)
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
    """Return the nats gained by exchanging all after `cut`. The `blurred` intervals may be either's and do not count."""

    def cost(past: Rows, future: Rows) -> float:
        return Talker.of(rank, past, future).path.cost if len(past) + len(future) else 0.0

    (a_past, a_future), (b_past, b_future) = (
        (t.rows[clear & (t.times <= cut)][-CONTEXT:], t.rows[clear & (t.times > cut)][:CONTEXT])
        for t in (a, b)
        for clear in [~np.isin(t.times, blurred)]
    )
    return cost(a_past, a_future) + cost(b_past, b_future) - cost(a_past, b_future) - cost(b_past, a_future)


def nearest(marks: Floats | Ints, times: Floats | Ints) -> Floats:
    """Return each time's distance from the nearest of the sorted `marks`."""
    after = np.minimum(np.searchsorted(marks, times), len(marks) - 1)
    return np.minimum(np.abs(marks[after] - times), np.abs(marks[np.maximum(after - 1, 0)] - times))
