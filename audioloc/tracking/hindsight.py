"""Draws a file's final tracks from all the evidence: who the talkers are, where they were, and when they spoke."""

from itertools import accumulate

import numpy as np

from audioloc.aliases import Bools, Floats, Ints
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.tracking.base import INTERVALS_PER_S, Track
from audioloc.tracking.default import CHANCE_GAIN, LEAST_CREDIT, LEAST_STANDING, RESOLUTION, confidence
from audioloc.tracking.history import History, Rows
from audioloc.tracking.identity import PAUSE, Talker, distances, join, nearest, runs, untangle

START = 4.0
CENTRE = 0.4  # of an interval: the mean time of its STFT frames
LEAD = 0
TRAIL = 0
GATE = 0.05
REL = 0.015
ABS = 3.0
MISS = 0.5
MASK = 0.3
CAP = 3.0
DEBUG = None
CLEAR = 10
STAND = 0.15
PHR = 10
ECHO = 0.25
ANY = 0.02
MINC = 100


def revise(history: History, array: Array, sources: int | None = None) -> list[Track]:
    """Return the talkers, numbered in order of first appearance. sources: their count, where it is known."""
    rows = history.evidence()
    if not len(rows):
        return history.as_seen()
    talkers = _choose(_candidates(rows, array.rank), array.rank, sources)
    for _ in range(2):
        talkers = _reassign(rows, talkers, array.rank)
    loudest = np.zeros(history.intervals)
    np.maximum.at(loudest, rows["interval"].astype(int), rows["gain"])
    spoken = [(times, talker) for talker in talkers if len(times := _speaking(talker, loudest))]
    tracks = []
    for number, (times, talker) in enumerate(sorted(spoken, key=lambda pair: pair[0][0]), 1):
        directions = from_slowness(array, talker.path.at(times - CENTRE))
        gains = np.interp(times - CENTRE, talker.times, talker.rows["gain"])
        tracks.append(Track(number, times / INTERVALS_PER_S, directions, confidence(gains)))
    return tracks


def _candidates(rows: Rows, rank: int) -> list[Talker]:
    """Cut the tracker's clearest rows into phrases, and join those into talkers."""
    clear = rows[(rows["gain"] > CLEAR) & (rows["standing"] > STAND)]
    clear = clear[np.argsort(clear["label"], kind="stable")]
    cuts = np.flatnonzero((np.diff(clear["label"]) != 0) | (np.diff(clear["interval"]) > PAUSE)) + 1
    phrases = [Talker.of(rank, phrase) for phrase in np.split(clear, cuts) if _credit(phrase) > PHR]
    talkers = [t for t in join(phrases, rank) if _credit(t.rows) > LEAST_CREDIT]
    return join(untangle(talkers, rank), rank)


def _credit(rows: Rows) -> float:
    return float(np.maximum(rows["gain"] - CHANCE_GAIN, 0) @ rows["standing"])


def _is_source(rows: Rows, least: float) -> bool:
    return len(rows) >= 3 and _credit(rows) > max(least, LEAST_STANDING * rows["gain"].sum())


def _choose(candidates: list[Talker], rank: int, sources: int | None) -> list[Talker]:
    if DEBUG is not None:
        DEBUG[:] = candidates
    talkers: list[Talker] = []
    for candidate in sorted(candidates, key=lambda c: -_credit(c.rows)):
        if len(candidate.rows) >= 3 and _credit(candidate.rows) > MINC and not _is_echo(candidate, talkers, rank):
            talkers.append(candidate)
    speakers = [t for t in talkers if t.rows["gain"] @ t.rows["contrast"] > 0.01 * t.rows["gain"].sum()]
    return speakers or talkers


def _is_echo(candidate: Talker, talkers: list[Talker], rank: int) -> bool:
    times, place = candidate.times, candidate.path.points
    radius = np.linalg.norm(place, axis=1)
    explained = 0.0
    for talker in talkers:
        during = talker.rows[nearest(times, talker.times) <= 5]
        at = talker.path.at(times)
        gap, inward = distances(place, at, rank), np.linalg.norm(at, axis=1) - radius
        if rank == 1:
            likely = (gap < 0.2) | ((inward > 0) & (gap < 0.5))
        elif rank == 2:
            likely = (gap < 0.2) | ((inward > 0.1) & ((radius < 0.6) | (gap < 0.4)))
        else:
            likely = gap < 0.3
        explained += _credit(during) * (ANY + (ECHO - ANY) * np.average(likely, weights=candidate.rows["gain"]))
    candidate.__dict__["dbg"] = explained
    return _credit(candidate.rows) < explained


def _reassign(rows: Rows, talkers: list[Talker], rank: int) -> list[Talker]:
    """Give each row to the path that it lies on, whatever its label was, and fit the paths again."""
    if not talkers:
        return []
    times = rows["interval"]
    slowness = np.ascontiguousarray(rows["slowness"])
    paths = [talker.path.at(times) for talker in talkers]
    misses = np.array([distances(path, slowness, rank) for path in paths])
    # Of two paths that pass through a row, the one that was heard lately is the likelier.
    silences = np.array([nearest(talker.times, times) for talker in talkers])
    owners = (misses**2 / (rows["variance"] + 0.03**2) + np.minimum(silences, 20) / 4).argmin(axis=0)
    fits = misses < RESOLUTION + np.minimum(np.sqrt(rows["variance"]), GATE)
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
                and nearest(alone, times[[start, stop - 1]]).max() < 10
                and times[stop - 1] - times[start] < 50
            ):
                mine[start:stop] = fits[k, start:stop]
        claims.append(mine)
    rows = rows.copy()
    rows["variance"][np.sum(claims, axis=0) > 1] += 0.1**2
    return [Talker.of(rank, rows[mine]) for mine in claims if mine.any()]


def _speaking(talker: Talker, loudest: Floats) -> Ints:
    """Return the multiples of 0.1 s at which the talker speaks. loudest: each interval's greatest gain, of anyone.

    Each interval votes, and the best on-off sequence wins (Viterbi). Not being heard says less under another voice.
    """
    usual = np.quantile(talker.rows["gain"], 0.75)
    gains = np.bincount(talker.times, talker.rows["gain"], len(loudest))
    votes = np.log(np.maximum(gains / (ABS + REL * usual), 1)).clip(max=CAP) - np.where(loudest > usual / 2, MASK, MISS)
    speaking: Bools = np.zeros(len(loudest) + 2, bool)
    # The lead of the best sequence that ends in speech over the best that ends in silence.
    leads = list(accumulate(votes.tolist(), lambda lead, vote: min(max(lead, -START), 0) + vote, initial=-START))
    on = False
    for k in range(len(votes), 0, -1):
        on = leads[k] > (-START if on else 0)
        if on:
            speaking[k - 1 : k + 1 + TRAIL] = True
    return np.flatnonzero(speaking[:-1])
