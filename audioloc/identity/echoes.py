"""Tells sources from echoes, for files and streams alike.

It is a test against a null hypothesis. An echo sounds only while its source does, and gains a bounded share of what
the source gains. So a group is a source if its credit exceeds that bound, which is nil for whoever sounds alone.
"""

import numpy as np

from audioloc.identity.rows import Rows, nearest
from audioloc.identity.score import Group
from audioloc.support.aliases import Floats
from audioloc.tracking.motion import RESOLUTION, STEEP, distances

LEAST_CREDIT = 40.0  # nats that noise never adds up to in one place
REACH = 5  # intervals by which an echo may be apart from its source's detections
LIKELY_ECHO = 0.25  # the share of its source's credit that an echo can earn where echoes gather
STRAY_ECHO = 0.02  # and anywhere else
BACKGROUND = 10 ** (-25 / 10)  # steady noise this far under the loudest source is the room's own


def is_background(group: Group, loudest: float) -> bool:
    """Whether it is steady noise that nobody would call a source. loudest: the power of the loudest source."""
    return group.power < BACKGROUND * loudest and bool(group.rows["steady"].any())


def echo_bound(rows: Rows, source: Rows, rank: int) -> float:
    """Return the credit that an echo of `source` could have earned at the places and times of `rows`."""
    source = source[~source["steady"]]  # the detector cancels steady noise, and with it its echoes
    times, others = rows["interval"], source["interval"]
    beside = nearest(times, others)
    during = abs(times[beside] - others) <= REACH
    if not during.any():
        return 0.0
    return float(
        echo_shares(rows["slowness"][beside[during]], source["slowness"][during], rank) @ source["credit"][during]
    )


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
