"""Draws a file's final tracks from all the evidence: who the sources are, where each was, and when they sounded."""

import numpy as np

from audioloc.detection.cells import FRAMES, WINDOW_S
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.identity.activity import sounding, votes
from audioloc.identity.clustering import find_sources
from audioloc.identity.evidence import Evidence
from audioloc.identity.numbering import TrackBuilder, numbered
from audioloc.identity.rows import Rows, is_clear, kind_of
from audioloc.identity.score import Group
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.tracking.base import Track, confidence
from audioloc.tracking.motion import CONTEXT, RESOLUTION, SEAT, distances
from audioloc.tracking.smoothing import Path, smooth
from audioloc.tracking.tracklets import PAUSE

CENTRE = (1 + 1 / FRAMES - WINDOW_S * INTERVALS_PER_S) / 2  # of an interval: the mean time of its STFT frames


def identify(evidence: Evidence, array: Array, talkers: int | None = None) -> list[Track]:
    """Return the sources of a whole recording, numbered. talkers: their count, where it is known."""
    rows = evidence.rows
    if rows["measured"].any():
        return numbered(revise(rows[rows["measured"]], evidence.stop, array, talkers))
    builder = TrackBuilder()
    for row in rows:  # of a tracker that has settled who is who itself
        time_s, kind = (row["interval"] + 1) / INTERVALS_PER_S, kind_of(row["speech"])
        builder.add(int(row["tracklet"]), time_s, row["direction"], row["confidence"], kind)
    return numbered(builder.tracks())


def revise(rows: Rows, intervals: int, array: Array, talkers: int | None = None) -> list[Track]:
    """Return the tracks in the rows of a recording that is `intervals` long."""
    if not (sources := find_sources(rows, array.rank, talkers)):
        return []
    members = claims = np.array([_members(rows, source) for source in sources]) & is_clear(rows)
    for _ in range(2):
        claims = members | _loose_claims(rows, claims, array.rank) & ~members.any(axis=0)
    blur = RESOLUTION**2 * (claims.sum(axis=0) > 1)
    loudest = np.zeros(intervals)
    np.maximum.at(loudest, rows["interval"], rows["llr"])
    tracks = []
    for source, mine in zip(sources, claims, strict=True):
        own, path = rows[mine], _path(rows[mine], array.rank, blur[mine])
        times = _sounding(own, loudest)
        gains = np.interp(times - CENTRE, own["interval"], own["llr"])
        directions = from_slowness(array, path.at(times - CENTRE))
        tracks.append((times / INTERVALS_PER_S, directions, confidence(gains), source.kind))
    return [Track(label, *track) for label, track in enumerate(tracks)]


def _members(rows: Rows, source: Group) -> Bools:
    mine, times = np.zeros(len(rows), bool), np.ascontiguousarray(rows["interval"])
    for label, first, last in source.members:
        span = slice(*times.searchsorted([first, last + 1]))
        mine[span] |= rows["tracklet"][span] == label
    return mine


def _path(rows: Rows, rank: int, blur: Floats | float = 0.0) -> Path:
    return smooth(rows["interval"], rows["slowness"], rows["variance"] + blur, rank)


def _loose_claims(rows: Rows, claims: Bools, rank: int) -> Bools:
    """Return whose path each row lies on, (sources, rows). claims: the rows from which the paths are drawn."""
    times, slowness = rows["interval"], np.ascontiguousarray(rows["slowness"])
    paths = np.array([_path(rows[mine], rank).at(times) for mine in claims])
    misses = np.array([distances(path, slowness, rank) for path in paths])
    heard = [np.r_[-np.inf, times[mine & (claims.sum(axis=0) == 1)], np.inf] for mine in claims]
    since, until = (
        np.array([abs(own[np.searchsorted(own, times) - back] - times) for own in heard]) for back in (1, 0)
    )
    fits = misses < RESOLUTION + np.minimum(np.sqrt(rows["variance"]), SEAT)
    # While two pass each other one row stands for both, if both were heard just before and just after.
    passing = (since + until > PAUSE) & (since + until < 2 * CONTEXT)
    return fits & ((misses.argmin(axis=0) == np.arange(len(claims))[:, None]) | passing & rows["shared"])


def _sounding(rows: Rows, loudest: Floats) -> Ints:
    """Return the multiples of 0.1 s at which a source sounds. loudest: each interval's greatest gain, of anyone."""
    gains = np.bincount(rows["interval"], rows["llr"], len(loudest)).astype(float)
    on = sounding(votes(rows, gains, loudest))
    ends = np.r_[on, False] | np.r_[False, on]
    return np.flatnonzero(ends) if on.any() else np.unique(rows["interval"][is_clear(rows)])
