"""Draws a file's final tracks from all the evidence: where each talker was, and when they spoke."""

from itertools import accumulate

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.identity.counting import find_talkers
from audioloc.identity.echoes import confidence
from audioloc.identity.talker import Talker, distances, nearest, runs
from audioloc.support.aliases import Floats, Ints
from audioloc.tracking.base import Track
from audioloc.tracking.history import History, Rows
from audioloc.tracking.motion import RESOLUTION

CENTRE = 0.4  # of an interval: the mean time of its STFT frames
PHRASE_COST = 4.0  # nats for starting to speak
SILENCE_COST = 0.5  # nats for each interval of speech that went unheard
MASKED_COST = 0.3  # the same, under another voice


def revise(history: History, array: Array, sources: int | None = None) -> list[Track]:
    """Return the talkers, numbered in order of first appearance. sources: their count, where it is known."""
    rows = history.evidence()
    if not len(rows):
        return history.as_seen()
    talkers = find_talkers(rows, array.rank, sources)
    for _ in range(2):
        talkers = _reassign(rows, talkers, array.rank)
    loudest = np.zeros(history.intervals)
    np.maximum.at(loudest, rows["interval"].astype(int), rows["gain"])
    spoken = sorted(((_speaking(talker, loudest), talker) for talker in talkers), key=lambda pair: pair[0][0])
    tracks = []
    for number, (times, talker) in enumerate(spoken, 1):
        directions = from_slowness(array, talker.path.at(times - CENTRE))
        gains = np.interp(times - CENTRE, talker.times, talker.rows["gain"])
        tracks.append(Track(number, times / INTERVALS_PER_S, directions, confidence(gains)))
    return tracks


def _reassign(rows: Rows, talkers: list[Talker], rank: int) -> list[Talker]:
    """Give each row to the path that it lies on, whatever its label was, and fit the paths again."""
    if not talkers:
        return []
    times, slowness = rows["interval"], np.ascontiguousarray(rows["slowness"])
    paths = np.array([talker.path.at(times) for talker in talkers])
    misses = np.array([distances(path, slowness, rank) for path in paths])
    # Of two paths that pass through a row, the one that was heard lately is the likelier.
    silences = np.array([nearest(talker.times, times) for talker in talkers])
    owners = (misses**2 / (rows["variance"] + 0.03**2) + np.minimum(silences, 20) / 4).argmin(axis=0)
    fits = misses < RESOLUTION + np.minimum(np.sqrt(rows["variance"]), 0.05)
    claims = fits & (owners == np.arange(len(talkers))[:, None])

    # While two talkers pass each other one detection stands for both, if both spoke just before and just after.
    owners_path = paths[owners, np.arange(len(rows))]
    near = np.array([distances(path, owners_path, rank) < RESOLUTION for path in paths])
    crowded = near.sum(axis=0) > 1
    for mine, fitting, close in zip(claims, fits, near, strict=True):
        alone = times[mine & ~crowded]
        blurred = np.isin(times, times[close & crowded])
        for start, stop in runs(blurred) if len(alone) else []:
            ends = times[[start, stop - 1]]
            if nearest(alone, ends).max() < 10 and ends[1] - ends[0] < 50:
                mine[start:stop] |= (fitting & close)[start:stop]
    rows = rows.copy()
    rows["variance"][claims.sum(axis=0) > 1] += RESOLUTION**2
    return [Talker.of(rank, rows[mine]) for mine in claims if mine.any()]


def _speaking(talker: Talker, loudest: Floats) -> Ints:
    """Return the multiples of 0.1 s at which the talker speaks. loudest: each interval's greatest gain, of anyone.

    Each interval votes, and the best on-off sequence wins (Viterbi).
    """
    usual = np.quantile(talker.rows["gain"], 0.75)
    gains = np.bincount(talker.times, talker.rows["gain"], len(loudest))
    stray = 3 + 0.015 * usual  # the gain that noise or another's echo reaches
    votes = np.log(np.maximum(gains / stray, 1)) - np.where(loudest > usual / 2, MASKED_COST, SILENCE_COST)
    # The lead of the best sequence that ends in speech over the best that ends in silence.
    leads = list(accumulate(votes.tolist(), lambda lead, vote: min(max(lead, -PHRASE_COST), 0) + vote, initial=-99))
    speaking, on = np.zeros(len(leads), bool), False
    for k in range(len(votes), 0, -1):
        if on := leads[k] > (-PHRASE_COST if on else 0):
            speaking[k - 1 : k + 1] = True
    return np.flatnonzero(speaking) if speaking.any() else np.unique(talker.times)
