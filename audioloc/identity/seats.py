"""Who is who at close microphones. The pattern across the channels has settled the seats, and each is one tracklet.

What is left is for the voices: whether two people share a seat, and whose it is. The score of `identify` is of no use
here, since it takes one place for one person. So the voiceprints are compared alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from audioloc.audio.frames import Frames
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import nearest_mic, normalise
from audioloc.identity.beams import FRAMES, Heard
from audioloc.identity.evidence import Evidence
from audioloc.identity.groups import Group
from audioloc.identity.numbering import numbered
from audioloc.identity.offline import Identities
from audioloc.identity.people import People, Voiceprint
from audioloc.identity.rows import Rows, is_clear
from audioloc.identity.segments import LONGEST
from audioloc.identity.spectra import BIN_HZ, BINS
from audioloc.support.aliases import Floats, Ints
from audioloc.tracking.base import Sighting, Track
from audioloc.tracking.turns import PAUSE

# Two halves of a seat are two people if a trained model finds them less alike than this. The built-in one finds one
# person's halves as unlike as two people's, so it parts a seat only to reach a known count.
TWO_VOICES = 0.3
LEAST_S = 2.0  # of each voice in a shared seat


class _Split(NamedTuple):
    likeness: float
    """1 for the same voice, and 0 for two that are as far apart as different speakers are."""
    seconds: float
    """Half the harmonic mean of the two halves' clear speech."""
    halves: list[list[Group]]


class OwnChannels:
    """A Listener that gives each sighting its own microphone's sound, as it is."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._array, self._frames = array, Frames(2 * round(sample_rate / BIN_HZ / 2), FRAMES)
        self._last = np.zeros((FRAMES, BINS, len(array)), np.complex64)

    def hear(self, intervals: Sequence[Floats], sightings: Sequence[Sequence[Sighting]]) -> Heard:
        spectra = self._frames.spectra(intervals)[:, :BINS]
        spectra = np.concatenate([self._last, np.pad(spectra, ((0, 0), (0, BINS - spectra.shape[1]), (0, 0)))])
        self._last = spectra[-FRAMES:]
        own = [
            spectra[n * FRAMES : (n + 2) * FRAMES, :, nearest_mic(self._array, seen.direction[None])]
            for n, some in enumerate(sightings)
            for seen in some
        ]
        sound = np.array(own, np.complex64).reshape(-1, 2 * FRAMES, BINS)
        power = np.square(abs(sound))
        return Heard(power, power.sum(axis=2), sound.__getitem__)


def identify_seats(evidence: Evidence, talkers: int | None, people: People | None) -> Identities:
    """As `identify`. Every seat is taken for a talker."""
    groups = _parted(_pieces(evidence), evidence.voice_spread, talkers)
    names = people.names(dict(enumerate(groups)), evidence.voice_spread) if people else {}
    tracks, rows = [], evidence.rows
    labels = _labels(rows, groups)
    for label in np.unique(labels).tolist():
        own = rows[labels == label]
        time_s = (own["interval"] + 1) / INTERVALS_PER_S
        tracks.append(Track(label, time_s, own["direction"], own["confidence"], "speech", names.get(label)))
    return Identities(numbered(tracks)[0], [])


def _pieces(evidence: Evidence) -> list[list[Group]]:
    """Return each seat's phrases, in pieces that are short enough to hold one voice."""
    rows, seats = evidence.rows[is_clear(evidence.rows)], []
    for seat in np.unique(rows["tracklet"]):
        own = rows[rows["tracklet"] == seat]
        embeddings = [embedding for embedding in evidence.embeddings if embedding.tracklet == seat]
        phrases = np.split(own, np.flatnonzero(np.diff(own["interval"]) > PAUSE + 1) + 1)
        pieces = (piece for phrase in phrases for piece in np.array_split(phrase, -(-len(phrase) // LONGEST)))
        seats.append([Group.of(piece, embeddings) for piece in pieces])
    return seats


def _parted(seats: list[list[Group]], spread: float | None, talkers: int | None) -> list[Group]:
    """Split the likeliest seat for as long as one surely has two voices, or until a known count is reached."""
    while len(seats) < (talkers or (np.inf if spread else 0)):
        splits = {n: split for n, pieces in enumerate(seats) if (split := _best_split(pieces, spread))}
        splits = {n: split for n, split in splits.items() if talkers or split.likeness < TWO_VOICES}
        if not splits:
            break
        # Ward's criterion: a short half is unlike the rest by chance.
        best = max(splits, key=lambda n: (1 - splits[n].likeness) * splits[n].seconds)
        seats[best : best + 1] = splits[best].halves
    return [Group.union(pieces) for pieces in seats]


def _best_split(pieces: list[Group], spread: float | None) -> _Split | None:
    """Part them by spherical 2-means on their voiceprints. None: there is too little for two voices."""
    prints = {n: own for n, piece in enumerate(pieces) if (own := Voiceprint.of(piece, trained=bool(spread)))}
    if len(prints) < 2:
        return None
    vectors, seconds = (np.array(field) for field in zip(*prints.values(), strict=True))
    centred = vectors - np.average(vectors, axis=0, weights=seconds)
    is_first = centred @ np.linalg.svd(centred * np.sqrt(seconds)[:, None], full_matrices=False)[2][0] > 0
    for _ in range(5):
        means = normalise(np.array([seconds * is_first, seconds * ~is_first]) @ vectors)
        is_first = vectors @ (means[0] - means[1]) > 0
    if min(seconds @ is_first, seconds @ ~is_first) < LEAST_S:
        return None
    # A piece that the trained model has not heard goes with the next that it has.
    sides = is_first[np.searchsorted(list(prints), np.arange(len(pieces))).clip(max=len(prints) - 1)]
    likeness = 1 - (1 - float(means[0] @ means[1])) / (spread or 1)
    halves = [[piece for piece, own in zip(pieces, sides, strict=True) if own == side] for side in (True, False)]
    return _Split(likeness, float((seconds @ is_first) * (seconds @ ~is_first) / seconds.sum()), halves)


def _labels(rows: Rows, groups: list[Group]) -> Ints:
    """Return each row's group: that of its seat's nearest segment. A seat without any has a label of its own."""
    labels = len(groups) + rows["tracklet"]
    segments = sorted((segment, label) for label, group in enumerate(groups) for segment in group.segments)
    for seat in {segment.tracklet for segment, _ in segments}:
        first, last, own = np.transpose([(s.first, s.last, label) for s, label in segments if s.tracklet == seat])
        mine = rows["tracklet"] == seat
        labels[mine] = own[np.searchsorted((last[:-1] + first[1:]) / 2, rows["interval"][mine])]
    return labels
