"""The default tracker: it follows detections, and decides which of them are talkers."""

import math
from dataclasses import dataclass

from audioloc.aliases import Floats
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.tracking.base import Evidence, Sighting
from audioloc.tracking.cells import CellPicker, Cells
from audioloc.tracking.detector import Detector
from audioloc.tracking.motion import Motion, miss_squared

CHANCE_GAIN = 6.0  # nats that diffuse sound earns by chance
LEAST_CREDIT = 40.0  # nats of its own that make a source a talker
LEAST_STANDING = 0.3
RESOLUTION = 0.13  # two sources nearer than this, in slowness, come as one detection
HANGOVER = 3  # intervals for which a talker is still shown after the last word
COASTING = 25  # intervals for which a silent talker is taken to walk on
MOST_REMEMBERED = 48
BLUR = 0.012
LOOSE = (25, 3)
GV = 0.05
NEW1 = 0.1
NEW2 = 0.05


@dataclass(eq=False)
class _Candidate:
    """A source that was heard at least once."""

    label: int
    motion: Motion
    place: Floats
    """The slowness at which it was last heard."""
    heard: int
    """The interval in which it was last heard."""
    spoke: int = -99
    """The last interval in which it was heard clearly."""
    hits: int = 0
    gain: float = 0.0
    credit: float = 0.0
    """The gain beyond chance, weighted by its standing."""
    strength: float = 0.0
    confirmed: bool = False


class DefaultTracker:
    """Plane waves from `Detector`, joined into tracks that keep their labels through crossings and pauses.

    sources: the number of talkers, where it is known.
    """

    def __init__(self, array: Array, sample_rate: int, sources: int | None = None) -> None:
        self._array, self._most = array, sources or MOST_REMEMBERED
        self.picker = CellPicker(array, sample_rate)
        self._detector = Detector(array, self.picker.frequencies)
        self._candidates: list[_Candidate] = []
        self._now = self._labels = 0
        self._strongest = 0.0

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next interval, (samples, mics), and return the sources that sound in it."""
        return self.follow(self.picker.step(samples))

    def follow(self, cells: Cells) -> list[Sighting]:
        """As `step`, for a caller that also wants the cells of `picker`."""
        self._now += 1
        self._predict()
        detections = sorted(self._detector.step(cells), key=lambda detection: -detection.gain)
        # An echo may outlast its source, so the strongest gain fades instead of ending.
        self._strongest = max(0.3 * self._strongest, detections[0].gain if detections else 0)
        heard: dict[_Candidate, Evidence] = {}
        for found in detections:
            variance = BLUR**2 + GV / found.gain + LOOSE[self._array.rank > 1] * found.variance
            evidence = Evidence(found.slowness, variance, found.gain, found.gain / self._strongest, found.contrast)
            heard[self._owner(evidence, heard)] = evidence
        for candidate, evidence in heard.items():
            self._update(candidate, evidence, heard)
        self._forget()
        return [self._sighting(c, heard.get(c)) for c in self._candidates if c in heard or self._sounds(c)]

    def _predict(self) -> None:
        for candidate in self._candidates:
            silence = self._now - candidate.heard
            if silence < COASTING:
                candidate.motion.predict()
            elif silence == COASTING:
                candidate.motion = Motion(candidate.place, 0.04**2, self._array.rank)

    def _owner(self, evidence: Evidence, taken: dict[_Candidate, Evidence]) -> _Candidate:
        """Return the candidate that explains a detection best, which may be a new one."""
        best, most = None, (NEW1, NEW2)[self._array.rank > 1]
        for candidate in self._candidates:
            if candidate not in taken:
                prior = 1.0 if candidate.confirmed else 0.1 + 0.3 * min(candidate.credit / LEAST_CREDIT, 1)
                prior *= 1.0 if self._now - candidate.heard < COASTING else 0.5
                odds = prior * candidate.motion.density(evidence.slowness, evidence.variance)
                if odds > most:
                    best, most = candidate, odds
        if best is None:
            self._labels += 1
            motion = Motion(evidence.slowness, evidence.variance, self._array.rank)
            self._candidates.append(best := _Candidate(self._labels, motion, evidence.slowness, self._now))
        return best

    def _update(self, candidate: _Candidate, evidence: Evidence, heard: dict[_Candidate, Evidence]) -> None:
        position = candidate.motion.position
        beside = [
            other
            for other in self._candidates
            if other.confirmed
            and other is not candidate
            and self._now - other.heard < 10
            and miss_squared(other.motion.position, position, self._array.rank) < RESOLUTION**2
        ]
        hidden = [other for other in beside if other not in heard and candidate.confirmed]
        if candidate.hits:
            # One detection of two talkers lies anywhere between them: both coast until they part.
            candidate.motion.update(evidence.slowness, evidence.variance + (0.1**2 if hidden else 0))
        for other in hidden:
            if math.dist(other.motion.velocity, candidate.motion.velocity) > 0.004:
                other.heard = other.spoke = self._now
        candidate.place, candidate.heard = candidate.motion.position, self._now
        candidate.hits += 1
        candidate.gain += evidence.gain
        candidate.credit += max(evidence.gain - CHANCE_GAIN, 0) * evidence.standing
        candidate.strength = max(evidence.gain, 0.7 * candidate.strength)
        if evidence.gain > CHANCE_GAIN or self._now - candidate.spoke <= HANGOVER:
            candidate.spoke = self._now
        if not candidate.confirmed and not beside and candidate.hits >= 2:
            talks = candidate.credit > max(LEAST_CREDIT, LEAST_STANDING * candidate.gain)
            candidate.confirmed = talks and self._make_room(candidate)

    def _make_room(self, newcomer: _Candidate) -> bool:
        """Admit a talker. If the count is known and full, it can only be one who moved in silence."""
        talkers = [candidate for candidate in self._candidates if candidate.confirmed]
        if len(talkers) < self._most:
            return True
        silent = [talker for talker in talkers if self._now - talker.heard > 10]
        if not silent:
            return False
        if self._most < MOST_REMEMBERED:
            gone = min(silent, key=lambda talker: math.dist(talker.place, newcomer.place))
            newcomer.label = gone.label
        else:
            gone = min(silent, key=lambda talker: talker.heard)
        self._candidates.remove(gone)
        return True

    def _forget(self) -> None:
        """Talkers are remembered; others last as long as they have earned."""
        self._candidates = [
            c for c in self._candidates if c.confirmed or self._now - c.heard < min(5 + 0.5 * c.gain, 100)
        ]

    def _sounds(self, candidate: _Candidate) -> bool:
        return candidate.confirmed and self._now - candidate.spoke <= HANGOVER

    def _sighting(self, candidate: _Candidate, evidence: Evidence | None) -> Sighting:
        direction = from_slowness(self._array, candidate.motion.position)
        strength = candidate.strength * 0.7 ** (self._now - candidate.heard)
        return Sighting(candidate.label, direction, confidence(strength), self._sounds(candidate), evidence)


def confidence(gain: float) -> float:
    """Map a gain in log-likelihood onto 0 to 1; what chance can earn gives a half."""
    return gain / (gain + CHANCE_GAIN)
