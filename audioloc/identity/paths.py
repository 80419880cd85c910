"""Draws each of a file's sources as a track: which rows are its own, where it was, and when it sounded."""

from collections.abc import Sequence

import numpy as np

from audioloc.detection.cells import FRAMES, WINDOW_S
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.identity.activity import activity_features, measures, sounding_log_odds
from audioloc.identity.groups import Group
from audioloc.identity.rows import Rows, is_clear
from audioloc.support.aliases import Bools, Floats
from audioloc.support.weights import Weights
from audioloc.tracking.motion import CONTEXT, RESOLUTION, SEAT, distances
from audioloc.tracking.smoothing import Path, smooth
from audioloc.tracking.tracklets import PAUSE, confidence

CENTRE = (1 + 1 / FRAMES - WINDOW_S * INTERVALS_PER_S) / 2  # of an interval: the mean time of its STFT frames


def claimed_rows(rows: Rows, groups: Sequence[Group], rank: int) -> Bools:
    """Return whose each row is, (groups, rows): the clear ones of its segments, and the loose ones on its path."""
    members = claims = np.array([_members(rows, group) for group in groups]) & is_clear(rows)
    for _ in range(2):
        claims = members | _on_paths(rows, claims, rank) & ~members.any(axis=0)
    return claims


def source_measures(rows: Rows, own: Bools, group: Group, intervals: int) -> Floats:
    """Return the `measures` of a whole recording. own: which rows are the group's."""
    typical_log_power = group.totals.log_power / group.totals.weight
    return measures(rows[own], rows[~own & ~rows["steady"]], typical_log_power, 0, intervals)


def drawn_tracks(
    rows: Rows, groups: Sequence[Group], intervals: int, array: Array, weights: Weights
) -> list[tuple[Floats, Floats, Floats]]:
    """Return each group's times, directions and confidences, as a Track has them."""
    claims = claimed_rows(rows, groups, array.rank)
    tracks: list[tuple[Floats, Floats, Floats]] = []
    blur = RESOLUTION**2 * (claims.sum(axis=0) > 1)  # a row that two share lies anywhere between them
    for group, mine in zip(groups, claims, strict=True):
        own, path = rows[mine], _path(rows[mine], array.rank, blur[mine])
        table, totals = source_measures(rows, mine, group, intervals), group.totals
        features = activity_features(table, totals.log_llr / totals.weight, totals.speech / totals.weight)
        borders = np.flatnonzero(sounding_log_odds(features, weights) > 0)
        if not len(borders):
            borders = np.unique(group.path[:, 0].astype(int))
        llrs = np.interp(borders - CENTRE, own["interval"], own["llr"])
        tracks.append((borders / INTERVALS_PER_S, from_slowness(array, path.at(borders - CENTRE)), confidence(llrs)))
    return tracks


def _members(rows: Rows, group: Group) -> Bools:
    mine, times = np.zeros(len(rows), bool), np.ascontiguousarray(rows["interval"])
    for tracklet, first, last in group.segments:
        span = slice(*times.searchsorted([first, last + 1]))
        mine[span] |= rows["tracklet"][span] == tracklet
    return mine


def _path(rows: Rows, rank: int, blur: Floats | float = 0.0) -> Path:
    return smooth(rows["interval"], rows["slowness"], rows["variance"] + blur, rank)


def _on_paths(rows: Rows, claims: Bools, rank: int) -> Bools:
    """Return whose path each row lies on, (sources, rows). claims: the rows from which the paths are drawn."""
    times, slowness = rows["interval"], np.ascontiguousarray(rows["slowness"])
    misses = np.array([distances(_path(rows[mine], rank).at(times), slowness, rank) for mine in claims])
    fits = misses < RESOLUTION + np.minimum(np.sqrt(rows["variance"]), SEAT)
    # The intervals since each source was last heard by itself, and until it is next.
    heard = [np.r_[-np.inf, times[mine & (claims.sum(axis=0) == 1)], np.inf] for mine in claims]
    since = np.array([times - own[own.searchsorted(times) - 1] for own in heard])
    until = np.array([own[own.searchsorted(times)] - times for own in heard])
    # Of two sources in one direction, a loose row is that of the one who speaks about then.
    cost = misses + RESOLUTION * np.minimum(np.minimum(since, until) / CONTEXT, 1)
    is_nearest = cost.argmin(axis=0) == np.arange(len(claims))[:, None]
    # While two pass each other one row stands for both, if both were heard just before and just after.
    is_passing = (since + until > PAUSE) & (since + until < 2 * CONTEXT) & rows["shared"]
    return fits & (is_nearest | is_passing)
