"""Runs a published method on sound. The default tracker says when something sounds, and the method where.

A course is the method's own state for one talker. Every direction and every label that leaves here is a course's.
"""

from dataclasses import dataclass, replace
from itertools import count
from typing import Generic, Protocol, TypeVar

import numpy as np

from audioloc.detection.cells import CellPicker, Cells
from audioloc.detection.detector import Detector
from audioloc.detection.mixture import CHANCE_LLR
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.tracking.base import Measurement, Sighting
from audioloc.tracking.motion import CONTEXT, miss_squared
from audioloc.tracking.tracklets import CONFIRMED_LLR, PAUSE, TrackletTracker

STRAY = 0.15  # in slowness, about 9°: sound this far from a course is not on it
PATIENCE = 3  # clear intervals in a row for which it may stray, before it starts again
CROSSING = 0.15  # in slowness: within this, the cells of two talkers cannot be told apart
MOST_CELLS = 400
LEAST_WEIGHT = 0.02  # of a cell that is worth a look
ANY_ARRAY = "--method auto and --method kalman-ar take any array."


class Course(Protocol):
    """One talker's direction from interval to interval."""

    @property
    def slowness(self) -> Floats:
        """(3,), see `to_slowness`."""

    def predict(self) -> None:
        """Move on by one interval."""


Own = TypeVar("Own", bound=Course)


class Estimator(Protocol[Own]):
    """A method's own recursion."""

    def listen(self, cells: Cells, frequencies: Floats) -> None:
        """Take the next interval's cells."""

    def start(self, near: Floats, others: list[Own]) -> Own | None:
        """Return a course for a talker near this slowness, or None if the method finds nobody there."""

    def correct(self, courses: list[Own], clarity: Floats) -> None:
        """Correct the predictions of those who sound. clarity: from 1 for a talker who stands apart, to 0."""


@dataclass(eq=False)
class _Run(Generic[Own]):
    course: Own
    label: int
    tracklet: int = 0
    """The default tracker's label for what it last heard."""
    total_llr: float = 0.0
    silence: int = 0
    astray: int = 0

    @property
    def is_talking(self) -> bool:
        return self.silence <= PAUSE and self.total_llr > CONFIRMED_LLR


class ManagedTracker(Generic[Own]):
    """A Tracker whose directions are all an Estimator's."""

    def __init__(self, estimator: Estimator[Own], array: Array, sample_rate: int, restarts: bool = True) -> None:
        self._estimator, self._array, self._may_restart = estimator, array, restarts
        self._picker = CellPicker(array, sample_rate)
        self._detector = Detector(array, self._picker.frequencies)
        self._manager = TrackletTracker(array)
        self._runs: list[_Run[Own]] = []
        self._labels, self._updates, self._restarts = count(1), 0, 0

    @property
    def restart_share(self) -> float:
        """The share of the updates of running courses at which one started again."""
        return self._restarts / max(self._updates, 1)

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next interval, (samples, mics), and return the sources that sound in it."""
        cells = self._picker.step(samples)
        sounds = [(seen, seen.evidence) for seen in self._manager.step(self._detector.step(cells)) if seen.evidence]
        self._runs = [run for run in self._runs if run.silence < (CONTEXT if run.total_llr > CONFIRMED_LLR else PAUSE)]
        for run in self._runs:
            run.course.predict()
            run.silence += 1
        if not sounds:
            return []

        self._estimator.listen(cells, self._picker.frequencies)
        heard: dict[_Run[Own], tuple[Sighting, Measurement]] = {}
        for seen, wave in sorted(sounds, key=lambda sound: -sound[1].llr):
            if found := self._run_for(seen.source, wave, list(heard)):
                heard[found] = seen, wave
                self._hear(found, seen.source, wave)
        # Whoever sounded a moment ago still claims their cells, and coasts.
        if runs := [run for run in self._runs if run in heard or run.is_talking]:
            clarity = np.array([self._clarity(run) * (run in heard) for run in runs])
            self._estimator.correct([run.course for run in runs], clarity)
        return [self._steered(run, *sound) for run, sound in heard.items()]

    def _run_for(self, tracklet: int, wave: Measurement, taken: list[_Run[Own]]) -> _Run[Own] | None:
        """Return the run whose own prediction fits a wave; else the one that has lost it; else a new one."""
        free = [run for run in self._runs if run not in taken]
        misses = {run: self._miss(run, wave.slowness) / (STRAY**2 + wave.variance) for run in free}
        if near := [run for run in free if misses[run] < 1]:
            run = min(near, key=lambda run: misses[run] + run.silence / CONTEXT + (run.total_llr < CONFIRMED_LLR))
            run.astray = 0
            self._updates += 1
            return run
        if _weighted_llr(wave) <= CHANCE_LLR or any(self._miss(run, wave.slowness) < CROSSING**2 for run in taken):
            return None  # too faint, or not to be told from someone who is followed already
        if lost := next((run for run in free if run.tracklet == tracklet), None):
            lost.astray += 1
            self._updates += 1
            if lost.astray < PATIENCE or not self._may_restart:
                return lost
        if not (course := self._estimator.start(wave.slowness, [run.course for run in taken])):
            return lost
        if lost:
            lost.course, lost.astray = course, 0
            self._restarts += 1
            return lost
        self._runs.append(_Run(course, next(self._labels)))
        return self._runs[-1]

    def _hear(self, run: _Run[Own], tracklet: int, wave: Measurement) -> None:
        run.total_llr += _weighted_llr(wave)
        if _weighted_llr(wave) > CHANCE_LLR:
            if run.silence > PAUSE:  # someone else may have the word: identity decides
                run.label = next(self._labels)
            run.tracklet, run.silence = tracklet, 0

    def _miss(self, run: _Run[Own], slowness: Floats) -> float:
        return miss_squared(run.course.slowness, slowness, self._array.rank)

    def _clarity(self, run: _Run[Own]) -> float:
        """Two who cross would both be drawn to the louder, so both coast. Their own predictions say when."""
        rivals = (other for other in self._runs if other is not run and other.is_talking)
        nearest = min((self._miss(rival, run.course.slowness) for rival in rivals), default=np.inf)
        return min(nearest / CROSSING**2, 1) ** 2

    def _steered(self, run: _Run[Own], seen: Sighting, wave: Measurement) -> Sighting:
        """Identity draws a file's tracks from the evidence, so that too must be the course's."""
        slowness = run.course.slowness
        direction, evidence = from_slowness(self._array, slowness), replace(wave, slowness=slowness)
        return replace(seen, source=run.label, direction=direction, evidence=evidence)


def _weighted_llr(wave: Measurement) -> float:
    return wave.llr * wave.relative_llr


def best_cells(weights: Floats) -> tuple[Ints, ...]:
    """Return the indices of the weightiest of (frames, bins), in order of time."""
    flat = weights.ravel()
    chosen = np.sort(np.argsort(flat)[-MOST_CELLS:])
    return np.unravel_index(chosen[flat[chosen] > LEAST_WEIGHT], weights.shape)


def unit_power(spectra: Complexes) -> Complexes:
    """Scale each snapshot (..., mics) to a mean power of 1."""
    y = spectra.astype(complex)
    return y / np.sqrt((abs(y) ** 2).mean(axis=-1, keepdims=True) + 1e-300)
