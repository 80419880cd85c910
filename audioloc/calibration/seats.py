"""The seats among close microphones: clusters of patterns, each the place from which somebody speaks.

Delays come first, since no gain changes them. Levels decide where the channels share too little sound for a delay.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from audioloc.calibration.patterns import Pattern
from audioloc.support.aliases import Floats, Ints

POSTURE_S = 0.0009  # the delays of one who sits change by less: 30 cm of path
LEAN_S = 0.002  # and by up to this if they lean far, or their lapel microphone moves with them
ALIKE_RAD = 0.2  # between the amplitudes of two patterns with the same levels: some 4 dB between two microphones
CLEAR = 0.1  # the clarity from which a delay is believed
DOMINANT = 0.8  # one channel's share, from which a pattern without a delay is that channel's talker alone
ALONE = 0.9999  # and from which the others are switched off, so that nothing else is known
LEAST_PATTERNS = 3  # of a seat, about a second of speech
LEAST_SHARE = 0.002  # of all patterns, since a long recording has more strays
ALTERNATING = 0.4  # two seats are one if this share of the lesser's syllables lie next to the other's
MOST_CLUSTERS = 48  # that are kept while the patterns go by
TYPICAL_OF = 200  # the latest patterns of a seat, from which its typical one is taken
NOBODY = -1


@dataclass(frozen=True, eq=False)
class Seat:
    """Some patterns that are alike, by their numbers."""

    members: dict[int, Pattern]

    def __len__(self) -> int:
        return len(self.members)

    def __or__(self, other: "Seat") -> "Seat":
        return Seat(self.members | other.members)

    @cached_property
    def typical(self) -> Pattern:
        """The medians. Delays are weighted by their clarity."""
        some = list(self.members.values())[-TYPICAL_OF:]
        shares, delays_s, clarity = (np.array(field) for field in zip(*some, strict=True))
        order = delays_s.argsort(axis=0)
        passed = np.take_along_axis(clarity, order, axis=0).cumsum(axis=0)
        middle = (passed >= passed[-1] / 2).argmax(axis=0)
        median_s = np.take_along_axis(delays_s, order, axis=0)[middle, np.arange(len(middle))]
        agreeing = clarity * (abs(delays_s - median_s) < POSTURE_S)
        median_shares = np.median(shares, axis=0)
        return Pattern(median_shares / median_shares.sum(), median_s, agreeing.mean(axis=0))

    @property
    def mic(self) -> int:
        """The one that hears it best, over its own noise."""
        return int(self.typical.shares.argmax())


def delay_gap_s(a: Pattern, b: Pattern) -> float:
    """Return the root mean square difference of the delays that both have, or NaN if there are none."""
    weights = np.minimum(a.clarity, b.clarity)
    if weights.max() < CLEAR:
        return np.nan
    weights = weights**2  # as the inverse of a variance
    gaps_s = np.minimum(abs(a.delays_s - b.delays_s), 1.5 * LEAN_S)  # a wrong peak may lie anywhere
    return float(np.sqrt(weights @ gaps_s**2 / weights.sum()))


def level_gap_rad(a: Pattern, b: Pattern) -> float:
    """Return the Bhattacharyya angle between the shares."""
    return float(np.arccos(min(np.sqrt(a.shares * b.shares).sum(), 1)))


def distance(a: Pattern, b: Pattern) -> float:
    """Return under 1 for two patterns of one seat."""
    delay_s, level = delay_gap_s(a, b), level_gap_rad(a, b) / ALIKE_RAD
    if np.isnan(delay_s):
        lesser, greater = sorted([a.shares.max(), b.shares.max()])
        is_one_channel = a.shares.argmax() == b.shares.argmax() and (lesser > DOMINANT or greater > ALONE)
        return min(level, 0.9) if is_one_channel else level
    return min(delay_s / POSTURE_S, max(delay_s / LEAN_S, level))


def is_telling(pattern: Pattern) -> bool:
    """Whether it may found a seat. Without a delay, sound in several channels is that of several talkers."""
    return bool(pattern.clarity.max() >= CLEAR or pattern.shares.max() > DOMINANT)


def nearest(pattern: Pattern, seats: Sequence[Seat]) -> int:
    """Return the index of the seat that it is of, or NOBODY."""
    distances = [distance(pattern, seat.typical) for seat in seats]
    return int(np.argmin(distances)) if min(distances, default=1) < 1 else NOBODY


def find_seats(patterns: Sequence[Pattern | None], count: int | None = None) -> list[Seat]:
    """Return the seats of a recording's patterns, the busiest first. count: how many there are, if it is known."""
    telling = {n: pattern for n, pattern in enumerate(patterns) if pattern and is_telling(pattern)}
    clusters = _leaders(telling)
    least = max(LEAST_PATTERNS, LEAST_SHARE * len(telling))
    seats = [seat for seat in _merged(clusters) if _in_phrases(seat) >= least]
    if count and len(seats) < count:
        seats = [seat for seat in _merged(clusters, fewest=count) if len(seat) > 1]
    return seats[:count]


def labels_of(seats: Sequence[Seat]) -> Ints:
    """Return the index of each pattern's seat, or NOBODY, up to the last that has one."""
    labels = np.full(max(max(seat.members) for seat in seats) + 1, NOBODY)
    for index, seat in enumerate(seats):
        labels[list(seat.members)] = index
    return labels


def _in_phrases(seat: Seat) -> int:
    """Count its patterns that have another near them. Those of two who speak at once are odd, but come singly."""
    return sum(any(n + step in seat.members for step in (-2, -1, 1, 2)) for n in seat.members)


def _leaders(patterns: dict[int, Pattern]) -> list[Seat]:
    """Leader clustering, at half a seat's width: each pattern joins the nearest leader, or becomes one."""
    clusters: list[tuple[Pattern, dict[int, Pattern]]] = []
    # The clearest lead, so that no cluster is built round a stray.
    for number in sorted(patterns, key=lambda n: -patterns[n].clarity.sum()):
        pattern = patterns[number]
        members = next((members for leader, members in clusters if distance(pattern, leader) < 0.5), None)
        if members is None:
            clusters = sorted(clusters, key=lambda cluster: -len(cluster[1]))[: MOST_CLUSTERS - 1]
            clusters.append((pattern, members := {}))
        members[number] = pattern
    return [Seat(members) for _, members in clusters]


def _merged(seats: list[Seat], fewest: int = 1) -> list[Seat]:
    """Merge the nearest two for as long as they are one seat, and more than `fewest` large ones are left."""
    gaps = {pair: _seat_distance(*pair) for pair in combinations(seats, 2)}
    while gaps and gaps[best := min(gaps, key=gaps.__getitem__)] < 1:
        large = [seat for seat in seats if len(seat) >= LEAST_PATTERNS]
        if 1 < len(large) <= fewest and all(seat in large for seat in best):
            del gaps[best]
            continue
        union, seats = best[0] | best[1], [seat for seat in seats if seat not in best]
        gaps = {pair: gap for pair, gap in gaps.items() if pair[0] not in best and pair[1] not in best}
        gaps |= {(seat, union): _seat_distance(seat, union) for seat in seats}
        seats.append(union)
    return sorted(seats, key=len, reverse=True)


def _seat_distance(a: Seat, b: Seat) -> float:
    """As `distance`. But where a microphone faces away, echoes take turns as the highest peak, within one phrase."""
    gap = distance(a.typical, b.typical)
    if gap >= 1 and level_gap_rad(a.typical, b.typical) < ALIKE_RAD:
        lesser, greater = sorted([a.members, b.members], key=len)
        beside: Floats = np.array([(n - 1 in greater, n + 1 in greater) for n in lesser], float)
        if beside.mean() >= ALTERNATING:
            return 0.99
    return gap
