"""The default tracker: it follows detections, and decides as they come which of them are talkers."""

import math
from dataclasses import dataclass

from audioloc.detection.cells import CellPicker, Cells
from audioloc.detection.detector import Detector
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.identity.echoes import CHANCE_GAIN, LEAST_CREDIT, confidence, credit, echo_shares, share_azimuth
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Evidence, Sighting
from audioloc.tracking.motion import RESOLUTION, Motion, miss_squared

HANGOVER = 3  # intervals for which a talker is still shown after the last word
COASTING = 25  # intervals for which a silent talker is taken to walk on; then they are expected where last heard
PAUSE = 10  # intervals after which a talker counts as silent
FADING = 0.85  # per interval, of recent credit
FORGIVING = 0.96  # per interval, of the account of one who is not yet a talker
CAUTION = 2.0  # on an echo's share: a ghost once shown cannot be taken back
SEAT = 2 * RESOLUTION  # how far echoes may have drawn a talker from where they will speak again
NOISE_CONTRAST, NOISE_SHARE = 0.05, 0.1  # sound this flat may be noise, which earns up to this share of a talker's gain
PASSING_SPEED = 0.004  # slowness per interval, about 2° a second
MOST_REMEMBERED = 48


@dataclass(eq=False)
class _Candidate:
    """A source that was heard at least once."""

    label: int
    motion: Motion
    place: Floats
    """The slowness at which it was last heard."""
    heard: int
    """The interval in which it was last heard."""
    spoke: int = -PAUSE
    """The last interval in which it seemed to speak."""
    hits: int = 0
    gain: float = 0.0
    credit: float = 0.0
    echo_bound: float = 0.0
    """The credit that an echo in its place could have earned."""
    recent: float = 0.0
    """The credit of about the last half second."""
    confirmed: bool = False

    @property
    def usual_gain(self) -> float:
        return self.gain / max(self.hits, 1)

    def finds_faint(self, evidence: Evidence) -> bool:
        """Whether the evidence is no more than chance, or than a stray echo of this source's usual strength."""
        return evidence.gain * evidence.standing < CHANCE_GAIN + 0.02 * self.usual_gain


class DefaultTracker:
    """Plane waves from `Detector`, joined into tracks that keep their labels through crossings and pauses.

    sources: the number of talkers, where it is known.
    """

    def __init__(
        self, array: Array, sample_rate: int, sources: int | None = None, band_hz: tuple[float, float] | None = None
    ) -> None:
        self._array, self._sources = array, sources
        self.picker = CellPicker(array, sample_rate, band_hz)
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
        for wave in detections:
            evidence = Evidence(wave.slowness, wave.variance, wave.gain, wave.gain / self._strongest, wave.contrast)
            heard[self._owner(evidence, heard)] = evidence
        for candidate, evidence in heard.items():
            self._update(candidate, evidence)
        # Talkers are remembered; others last as long as they have earned.
        self._candidates = [c for c in self._candidates if c.confirmed or self._silence(c) < min(5 + c.gain / 2, 100)]
        return [self._sighting(c, heard.get(c)) for c in self._candidates if c in heard or self._sounds(c)]

    def _predict(self) -> None:
        for candidate in self._candidates:
            candidate.recent *= FADING
            if (
                not candidate.confirmed
            ):  # else someone who speaks where an echo has long been would inherit its echo_bound
                candidate.echo_bound *= FORGIVING
                candidate.credit *= FORGIVING
                candidate.gain *= FORGIVING
            if self._silence(candidate) < COASTING:
                candidate.motion.predict()
            elif self._silence(candidate) == COASTING:
                candidate.motion = Motion(candidate.place, 0.04**2, self._array.rank)

    def _owner(self, evidence: Evidence, taken: dict[_Candidate, Evidence]) -> _Candidate:
        """Return the candidate that explains a detection best, which may be a new one."""
        best, most = None, 0.1 if self._array.rank == 1 else 0.05  # the density of newcomers, per unit of slowness
        for candidate in self._candidates:
            if candidate in taken:
                continue
            prior = 1.0 if candidate.confirmed else 0.1 + 0.3 * min(candidate.credit / LEAST_CREDIT, 1)
            prior *= 1.0 if self._silence(candidate) < COASTING else 0.5
            odds = prior * candidate.motion.density(evidence.slowness, evidence.variance)
            # A faint sound, being vague, fits anyone: it must not draw a silent talker away.
            may_be_clutter = candidate.confirmed and candidate.finds_faint(evidence)
            if odds > most and (not may_be_clutter or self._near(candidate, evidence.slowness)):
                best, most = candidate, odds
        if best is None:
            self._labels += 1
            motion = Motion(evidence.slowness, evidence.variance, self._array.rank)
            self._candidates.append(best := _Candidate(self._labels, motion, evidence.slowness, self._now))
        return best

    def _update(self, candidate: _Candidate, evidence: Evidence) -> None:
        motion, faint = candidate.motion, candidate.finds_faint(evidence)
        talkers = [c for c in self._candidates if c.confirmed and c is not candidate and self._silence(c) < PAUSE]
        beside = [talker for talker in talkers if self._near(talker, motion.position)]
        passing = [
            talker
            for talker in beside
            if candidate.confirmed and math.dist(talker.motion.velocity, motion.velocity) > PASSING_SPEED
        ]
        if candidate.hits:
            # What is heard of two who pass each other lies anywhere between them: both coast until they part.
            motion.update(evidence.slowness, evidence.variance + ((2 * RESOLUTION) ** 2 if passing else 0))
        for talker in passing:
            talker.heard = talker.spoke = self._now
        if not candidate.confirmed:
            fresh = 1 - FADING ** self._silence(candidate) if candidate.hits else 1  # since it was last heard
            candidate.echo_bound += CAUTION * fresh * self._echo_bound(candidate, talkers)
        elif self._now - candidate.spoke > PAUSE:  # neither noise nor the others' echoes must wake a silent talker
            noise = NOISE_SHARE * candidate.usual_gain if evidence.contrast < NOISE_CONTRAST else 0
            faint |= credit(evidence.gain, evidence.standing) < noise + self._echo_bound(candidate, talkers) / 2
        if not faint or self._now - candidate.spoke < HANGOVER:
            candidate.spoke = self._now
        if not (faint and candidate.confirmed):
            candidate.place, candidate.heard = motion.position, self._now
        earned = credit(evidence.gain, evidence.standing)
        candidate.hits += 1
        candidate.gain += evidence.gain
        candidate.credit += earned
        candidate.recent += earned
        if not candidate.confirmed and not beside and candidate.hits >= 2:
            talks = candidate.credit > LEAST_CREDIT + max(candidate.echo_bound, 0.3 * candidate.gain)
            # The floor's echo can pass that bound for a moment, so whoever stands above another waits to speak alone.
            mirrored = self._array.rank == 3 and any(share_azimuth(t.motion.position, motion.position) for t in talkers)
            candidate.confirmed = talks and not mirrored and self._make_room(candidate)

    def _echo_bound(self, candidate: _Candidate, talkers: list[_Candidate]) -> float:
        """Return the recent credit that an echo of the talkers could have earned in the candidate's place."""
        place, rank = candidate.motion.position[None], self._array.rank
        return sum(talker.recent * echo_shares(place, talker.motion.position[None], rank)[0] for talker in talkers)

    def _make_room(self, newcomer: _Candidate) -> bool:
        """Admit a talker, who may be one come back: to their seat, or anywhere if the count is known and full."""
        talkers = [candidate for candidate in self._candidates if candidate.confirmed]
        full = len(talkers) >= (self._sources or MOST_REMEMBERED)
        if not (silent := [talker for talker in talkers if self._silence(talker) >= PAUSE]):
            return not full
        gaps = {talker: miss_squared(talker.place, newcomer.place, self._array.rank) for talker in silent}
        nearest = min(gaps, key=gaps.__getitem__)
        if gaps[nearest] < SEAT**2 or (full and self._sources):
            newcomer.label = nearest.label
            self._candidates.remove(nearest)
        elif full:
            self._candidates.remove(max(silent, key=self._silence))
        return True

    def _near(self, candidate: _Candidate, slowness: Floats) -> bool:
        return miss_squared(candidate.motion.position, slowness, self._array.rank) < RESOLUTION**2

    def _silence(self, candidate: _Candidate) -> int:
        return self._now - candidate.heard

    def _sounds(self, candidate: _Candidate) -> bool:
        return candidate.confirmed and self._now - candidate.spoke <= HANGOVER

    def _sighting(self, candidate: _Candidate, evidence: Evidence | None) -> Sighting:
        direction = from_slowness(self._array, candidate.motion.position)
        trust = confidence((1 - FADING) * candidate.recent)
        return Sighting(candidate.label, direction, trust, self._sounds(candidate), evidence)
