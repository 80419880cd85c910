"""Tells sources from echoes, for files and streams alike.

It is a test against a null hypothesis. An echo gains a bounded share of what its source gains, and much only while that
sounds, and in certain places. So a group is a source if its credit exceeds that bound.
"""

import numpy as np

from audioloc.identity.rows import Rows, nearest
from audioloc.identity.score import Group
from audioloc.support.aliases import Floats
from audioloc.tracking.motion import RESOLUTION, STEEP, distances
from audioloc.tracking.tracklets import PAUSE

LEAST_CREDIT = 40.0  # nats that noise never adds up to in one place
LIKELY_ECHO = 0.25  # the share of its source's credit that an echo can earn where echoes gather
STRAY_ECHO = 0.02  # and anywhere else, in its pauses too
BACKGROUND = 10 ** (-16 / 10)  # steady noise this far under another sound is the room's own


def is_background(group: Group, loudest: float) -> bool:
    """Whether it is steady noise that nobody would call a source. loudest: the power of the loudest sound.

    Talkers do not count: beside them a fan is never taken for the thing sought, and it must be kept out of the voices.
    """
    return group.power < BACKGROUND * loudest and group.is_steady


def echo_bound(rows: Rows, source: Rows, rank: int) -> float:
    """Return the credit that an echo of `source` could have earned at the places and times of `rows`."""
    source = source[~source["steady"]]  # the detector cancels steady noise, and with it its echoes
    times, others = rows["interval"], source["interval"]
    beside = nearest(times, others)
    during = abs(times[beside] - others) < PAUSE
    shares = np.full(len(source), STRAY_ECHO)
    shares[during] = echo_shares(rows["slowness"][beside[during]], source["slowness"][during], rank)
    return float(shares @ source["support"])


def echo_shares(places: Floats, sources: Floats, rank: int) -> Floats:
    """Return the share of a source's credit that its echo could earn at a place, for slowness vectors (count, 3).

    A reflection that the array cannot resolve blends with the direct wave, and the blend's slowness is shorter than
    either. So echoes gather beside their source, towards a line's broadside, and high above a flat array. A solid
    array resolves those of floor and ceiling, which keep their source's azimuth.
    """
    gaps, (x, y, _), (u, v, _) = distances(sources, places, rank), places.T, sources.T
    if rank == 3:
        likely = abs(np.arctan2(x * v - y * u, x * u + y * v)) < RESOLUTION
    else:
        length = np.hypot(x, y)
        likely = (np.hypot(u, v) - length > (rank - 1) * RESOLUTION) & ((gaps < STEEP) | (rank == 2) & (length < STEEP))
    shares = np.where(likely | (gaps < 2 * RESOLUTION), LIKELY_ECHO, STRAY_ECHO)
    return np.where(gaps < RESOLUTION, 1, shares)  # a real array bends one wave into two as far apart as this
