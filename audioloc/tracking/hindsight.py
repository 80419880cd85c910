"""Draws a file's final tracks from all the evidence: who the talkers are, where they were, and when they spoke."""

import numpy as np

from audioloc.aliases import Bools, Floats, Ints
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.tracking.base import INTERVALS_PER_S, Track
from audioloc.tracking.default import CHANCE_GAIN, LEAST_CREDIT, LEAST_STANDING, RESOLUTION, confidence
from audioloc.tracking.history import History, Rows
from audioloc.tracking.identity import Talker, distances, mend, runs

LONGEST_BREATH = 6  # intervals of silence that still count as speech
CENTRE = 0.4  # of an interval: the mean time of its STFT frames
LEAD = 0
TRAIL = 1
RUN = 15
DEBUG = None


def revise(history: History, array: Array, sources: int | None = None) -> list[Track]:
    """Return the talkers, numbered in order of first appearance. sources: their count, where it is known."""
    rows = history.evidence()
    if not len(rows):
        return history.as_seen()
    by_label = rows[np.argsort(rows["label"], kind="stable")]
    pieces = np.split(by_label, np.flatnonzero(np.diff(by_label["label"])) + 1)
    candidates = [Talker.of(array.rank, piece) for piece in pieces if _is_source(piece, LEAST_CREDIT / 2)]
    talkers = _choose(mend(candidates, array.rank), array.rank, sources)
    for _ in range(2):
        talkers = _reassign(rows, talkers, array.rank)
    spoken = [(times, talker) for talker in talkers if len(times := _speaking(talker, history.intervals))]
    tracks = []
    for number, (times, talker) in enumerate(sorted(spoken, key=lambda pair: pair[0][0]), 1):
        directions = from_slowness(array, talker.path.at(times - CENTRE))
        gains = np.interp(times - CENTRE, talker.times, talker.rows["gain"])
        tracks.append(Track(number, times / INTERVALS_PER_S, directions, confidence(gains)))
    return tracks


def _credit(rows: Rows) -> float:
    return float(np.maximum(rows["gain"] - CHANCE_GAIN, 0) @ rows["standing"])


def _is_source(rows: Rows, least: float) -> bool:
    return len(rows) >= 3 and _credit(rows) > max(least, LEAST_STANDING * rows["gain"].sum())


def _choose(candidates: list[Talker], rank: int, sources: int | None) -> list[Talker]:
    if DEBUG is not None:
        DEBUG[:] = candidates
    return [c for c in candidates if _is_source(c.rows, 3 * LEAST_CREDIT)]


def _reassign(rows: Rows, talkers: list[Talker], rank: int) -> list[Talker]:
    """Give each row to the path that it lies on, whatever its label was, and fit the paths again."""
    if not talkers:
        return []
    times = rows["interval"]
    slowness = np.ascontiguousarray(rows["slowness"])
    paths = [talker.path.at(times) for talker in talkers]
    misses = np.array([distances(path, slowness, rank) for path in paths])
    # Of two paths that pass through a row, the one that was heard lately is the likelier.
    silences = np.array([_nearest(talker.times, times) for talker in talkers])
    owners = (misses**2 / (rows["variance"] + 0.03**2) + np.minimum(silences, 20) / 4).argmin(axis=0)
    fits = misses < RESOLUTION + 2 * np.sqrt(rows["variance"])
    owners_path = (
        np.choose(owners[:, None], paths) if len(paths) < 32 else np.array(paths)[owners, np.arange(len(rows))]
    )
    near = np.array([distances(path, owners_path, rank) < RESOLUTION for path in paths])
    crowded = near.sum(axis=0) > 1
    claims = []
    for k, talker in enumerate(talkers):
        mine = fits[k] & (owners == k)
        # While two talkers meet, one detection stands for both, if both spoke on either side of the meeting.
        alone = times[mine & ~crowded]
        for start, stop in runs(near[k] & crowded):
            if (
                len(alone)
                and _nearest(alone, times[[start, stop - 1]]).max() < 10
                and times[stop - 1] - times[start] < 50
            ):
                mine[start:stop] = fits[k, start:stop]
        claims.append(mine)
    rows = rows.copy()
    rows["variance"][np.sum(claims, axis=0) > 1] += 0.1**2
    return [Talker.of(rank, rows[mine]) for mine in claims if mine.any()]


def _nearest(marks: Floats | Ints, times: Floats) -> Floats:
    """Return each time's distance from the nearest of the sorted `marks`."""
    after = np.searchsorted(marks, times).clip(max=len(marks) - 1)
    return np.minimum(np.abs(marks[after] - times), np.abs(marks[(after - 1).clip(min=0)] - times))


def _speaking(talker: Talker, intervals: int) -> Ints:
    """Return the multiples of 0.1 s at which the talker speaks: phrases of some weight, with their breaths."""
    speaking: Bools = np.zeros(intervals + 1, bool)
    breaks = np.flatnonzero(np.diff(talker.times) > LONGEST_BREATH + 1) + 1
    for phrase in np.split(talker.rows, breaks):
        if phrase["gain"].sum() > RUN:
            speaking[max(int(phrase["interval"][0]) - LEAD, 0) : int(phrase["interval"][-1]) + 2 + TRAIL] = True
    return np.flatnonzero(speaking)
