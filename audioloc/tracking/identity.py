"""Mends who is who, with hindsight: joins the pieces of one talker, and untangles talkers who met."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from numba import njit

from audioloc.aliases import Bools, Floats, Ints
from audioloc.tracking.default import RESOLUTION
from audioloc.tracking.history import Rows
from audioloc.tracking.motion import miss_squared
from audioloc.tracking.smoothing import Path, smooth

MEETING = 0.2  # slowness within which a tracker may have mistaken one talker for another
CONTEXT = 40  # rows on either side of a meeting that decide it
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


def mend(talkers: list[Talker], rank: int) -> list[Talker]:
    """Return the talkers with doubles joined, meetings untangled and walks continued."""
    talkers = _join(talkers, rank, continuing=False)
    for i, j in 2 * list(combinations(range(len(talkers)), 2)):  # twice: one swap can uncover another
        talkers[i], talkers[j] = _untangle(talkers[i], talkers[j], rank)
    return _join(talkers, rank, continuing=True)


def _join(talkers: list[Talker], rank: int, *, continuing: bool) -> list[Talker]:
    kept: list[Talker] = []
    for talker in sorted(talkers, key=lambda talker: -talker.rows["gain"].sum()):
        gaps = [_apart(talker, other, rank) for other in kept]
        if gaps and min(gaps) < RESOLUTION:
            twin = int(np.argmin(gaps))
            kept[twin] = Talker.of(rank, kept[twin].rows, talker.rows)
        else:
            kept.append(talker)
    while continuing and len(kept) > 1:
        misfit, i, j = min((_misfit(kept[i], kept[j], rank), i, j) for i, j in permutations(range(len(kept)), 2))
        if misfit > 1:
            break
        kept[i] = Talker.of(rank, kept[i].rows, kept[j].rows)
        del kept[j]
    return kept


def _apart(weak: Talker, strong: Talker, rank: int) -> float:
    """Return the distance from the stronger path within which most of the weaker one lies."""
    return float(np.quantile(distances(weak.path.points, strong.path.at(weak.times), rank), 0.75))


def _misfit(before: Talker, after: Talker, rank: int) -> float:
    """Return how ill one path continues another: under 1 if a walker could have drawn both."""
    gap = after.times[0] - before.times[-1]
    if not -10 < gap < LONGEST_WALK or after.times[-1] <= before.times[-1]:
        return np.inf
    (earlier, end), (start, later) = (
        before.path.at(before.times[-1] - np.array([8, 0])),
        after.path.at(after.times[0] + np.array([0, 8])),
    )
    leaving, arriving = (end - earlier) / 8, (later - start) / 8
    speed = max(np.linalg.norm(leaving), np.linalg.norm(arriving))
    miss = distances(end[None] + gap * (leaving + arriving) / 2, start[None], rank)[0]
    return float(miss / (RESOLUTION + 0.6 * (abs(gap) + 3) * speed))


def _untangle(a: Talker, b: Talker, rank: int) -> tuple[Talker, Talker]:
    """At each meeting, exchange the two futures if that makes for likelier paths."""
    times = np.union1d(a.times, b.times)
    apart = distances(a.path.at(times), b.path.at(times), rank)
    for start, stop in runs(apart < MEETING):
        closest = start + apart[start:stop].argmin()
        blurred = times[start:stop][apart[start:stop] <= max(RESOLUTION, apart[closest])]
        (a_past, a_future), (b_past, b_future) = (
            (t.rows[t.times < blurred[0]][-CONTEXT:], t.rows[t.times > blurred[-1]][:CONTEXT]) for t in (a, b)
        )
        kept = _cost(a_past, a_future, rank) + _cost(b_past, b_future, rank)
        if _cost(a_past, b_future, rank) + _cost(b_past, a_future, rank) < kept - 1:
            early_a, early_b = a.times <= times[closest], b.times <= times[closest]
            parts = (a.rows[early_a], b.rows[~early_b]), (b.rows[early_b], a.rows[~early_a])
            if all(len(past) + len(future) for past, future in parts):
                a, b = Talker.of(rank, *parts[0]), Talker.of(rank, *parts[1])
    return a, b


def _cost(past: Rows, future: Rows, rank: int) -> float:
    return Talker.of(rank, past, future).path.cost if len(past) + len(future) else 0.0
