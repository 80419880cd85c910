"""Who speaks when at close microphones: with hindsight for a file, and interval by interval for a stream."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from audioloc.calibration.patterns import FRAMES, PATTERN_INTERVALS, CloseCells, Pattern, pattern_of, patterns_of
from audioloc.calibration.seats import (
    ALIKE_RAD,
    NOBODY,
    Seat,
    find_seats,
    is_telling,
    labels_of,
    level_gap_rad,
    nearest,
)
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import channel_vectors
from audioloc.support.aliases import Floats
from audioloc.tracking import turns
from audioloc.tracking.base import Measurement, Sighting
from audioloc.tracking.motion import SEAT

RUN = 34 * PATTERN_INTERVALS  # intervals of a file that are fitted together: about as long as a posture is held
RUN_FORGETTING = 0.3  # the weight of a class's earlier runs
STREAM_FORGETTING = 0.98  # the same, for each interval that a class learns from
CONFIRMING = 5  # overlapping patterns, about 0.5 s of speech, that make a new seat in a stream
REMEMBERED = 60  # patterns of a stream's seat, so that it follows a posture
MOST_SEATS, MOST_CANDIDATES = 16, 4
CANDIDATE_INTERVALS = 30  # after which a candidate that was not heard again is dropped
HANGOVER, STREAM_CELLS = 3, 6.0  # a stream shows a seat that won so many cells now, or in so many intervals before


def seats_of(intervals: Iterable[CloseCells], count: int | None) -> list[Seat]:
    """The first pass over a file. count: that of the talkers, if it is known."""
    return find_seats([pattern for run in _runs(intervals) for pattern in patterns_of(run)], count)


def sightings_of(intervals: Iterable[CloseCells], seats: list[Seat], array: Array) -> list[list[Sighting]]:
    """The second pass: return who sounds in each interval. A sighting's source is its seat's index."""
    mixture, shares, parts = turns.SeatMixture(RUN_FORGETTING), [seat.typical.shares for seat in seats], []
    labels = labels_of(seats).repeat(PATTERN_INTERVALS)
    for n, run in enumerate(_runs(intervals)):
        own = np.append(labels[n * RUN :][: len(run)], [NOBODY] * len(run))[: len(run)]
        cells = CloseCells.joined(run)
        mixture.learn(cells, turns.labelled_weights(cells, own.repeat(FRAMES), len(seats)))
        parts.append(turns.without_strays(turns.won_cells(cells, mixture.posteriors(cells, shares)), own))
    won = np.hstack(parts)
    sounding, directions = np.array([turns.phrases(own) for own in won]), [_direction(seat, array) for seat in seats]

    def sighting(k: int, n: int) -> Sighting:
        # A cell that is won counts as a nat. Under another's voice, a channel tells little of its own talker's.
        llr, is_shared = float(won[k, n]) + 1, bool(sounding[:, n].sum() > 1)
        measured = Measurement(
            directions[k], SEAT**2, llr, min(llr / (float(won[:, n].max()) + 1), 1), False, is_shared
        )
        return Sighting(k, directions[k], _confidence(won[k, n]), evidence=measured)

    return [[sighting(k, n) for k in np.flatnonzero(now).tolist()] for n, now in enumerate(sounding.T)]


class SeatTracker:
    """A causal tracker that steps on `CloseCells`. talkers: their count, if it is known."""

    def __init__(self, array: Array, talkers: int | None = None) -> None:
        self._array, self._most = array, talkers or MOST_SEATS
        self._mixture = turns.SeatMixture(STREAM_FORGETTING)
        self._seats: list[Seat] = []
        self._directions: list[Floats] = []
        self._candidates: list[Seat] = []
        self._cells: deque[CloseCells] = deque(maxlen=CANDIDATE_INTERVALS)
        self._won: deque[Floats] = deque(maxlen=3 * CANDIDATE_INTERVALS)
        self._labels: deque[int] = deque(maxlen=3 * CANDIDATE_INTERVALS)
        self._now = 0

    def step(self, cells: CloseCells) -> list[Sighting]:
        self._now += 1
        self._cells.append(cells)
        pattern = pattern_of(CloseCells.joined(list(self._cells)[-PATTERN_INTERVALS:]))
        label = self._label(pattern) if pattern and is_telling(pattern) else NOBODY
        shares = [seat.typical.shares for seat in self._seats]
        won = turns.won_cells(cells, self._mixture.posteriors(cells, shares))[:, 0] if shares else np.zeros(1)
        # A pattern reaches into the past. Where the word has just passed on, the newest cells are another's.
        label = label if label != NOBODY and won[1 + label] > won.max() / 3 else NOBODY
        self._mixture.learn(cells, turns.labelled_weights(cells, np.full(FRAMES, label), len(shares)))
        if not shares:
            return []
        self._won.append(np.pad(won, (0, 1 + self._most - len(won))))
        self._labels.append(label)
        recent = turns.without_strays(np.transpose(self._won)[: len(won)], np.array(self._labels))
        recent = recent[:, -1 - HANGOVER :]
        sounding = np.flatnonzero(recent.sum(axis=1) > STREAM_CELLS).tolist()
        return [Sighting(k, self._directions[k], _confidence(recent[k, -1])) for k in sounding]

    def _label(self, pattern: Pattern) -> int:
        """Add a pattern to its seat, or to a candidate for one. Return that seat's index, or NOBODY."""
        new = Seat({self._now: pattern})
        if (label := nearest(pattern, self._seats)) != NOBODY:
            self._seats[label] = Seat(dict(list((self._seats[label] | new).members.items())[-REMEMBERED:]))
            return label
        # Straight after a seat with the same levels, another delay is that of an echo.
        for seat in self._seats:
            if self._now - max(seat.members) <= turns.PAUSE and level_gap_rad(pattern, seat.typical) < ALIKE_RAD:
                return NOBODY
        fresh = [seat for seat in self._candidates if self._now - min(seat.members) < CANDIDATE_INTERVALS]
        if (index := nearest(pattern, fresh)) != NOBODY:
            new = fresh.pop(index) | new
        self._candidates = fresh[-MOST_CANDIDATES:]
        if len(new) < CONFIRMING or len(self._seats) == self._most:
            self._candidates.append(new)
            return NOBODY
        self._seats.append(new)
        self._directions.append(_direction(new, self._array))
        earlier = CloseCells.joined([self._cells[n - self._now - 1] for n in new.members])
        labels = np.full(len(earlier.live), len(self._seats) - 1)
        self._mixture.learn(earlier, turns.labelled_weights(earlier, labels, len(self._seats)))
        return len(self._seats) - 1


def _runs(intervals: Iterable[CloseCells]) -> Iterator[Sequence[CloseCells]]:
    remaining = iter(intervals)
    while run := list(islice(remaining, RUN)):
        yield run


def _direction(seat: Seat, array: Array) -> Floats:
    return channel_vectors(channels_of(array)[seat.mic])


def _confidence(won: float) -> float:
    """A half where a seat just counts as sounding."""
    return float((won + turns.SOUNDING_CELLS / 2) / (won + 2 * turns.SOUNDING_CELLS))
