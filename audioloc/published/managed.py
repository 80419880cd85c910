"""Runs a published method on sound: the default tracker starts, ends and names tracks, and the method steers them."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, to_slowness
from audioloc.narrowband.observer import DEFAULT_OBSERVER
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.tracking.base import Sighting
from audioloc.tracking.tracklets import DefaultTracker

STRAY = 0.13  # in slowness, 7.5°: a course this far from the talker whose name it bears starts again
COASTING = 10  # intervals of silence after which a course ends
SETTLING_STEPS = 3
MOST_CELLS = 400
HALF_TRUST = 10.0  # good cells at which a measurement counts half
DAMPING = 0.8  # of the acceleration, per interval: people do not keep speeding up
ANY_ARRAY = "--method auto and --method kalman-ar take any array."


class Course(Protocol):
    """One talker's direction from interval to interval, as a slowness vector (see `to_slowness`)."""

    def predict(self) -> Floats:
        """Move on by one interval."""

    def correct(self, measured: Floats, weight: float) -> Floats:
        """Take a measurement in, and return the new estimate."""


class Estimator(Protocol):
    """A method's own recursion."""

    def start(self, slowness: Floats) -> Course:
        """Return a course that starts here."""

    def measure(self, cells: Cells, frequencies: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        """Step from the predictions, (talkers, 3), towards the sound. Return the places, and their good cells."""


class ManagedTracker:
    """A Tracker whose directions are all an Estimator's."""

    def __init__(self, estimator: Estimator, array: Array, sample_rate: int, sources: int | None) -> None:
        self._estimator, self._array = estimator, array
        self._manager = DefaultTracker(array, sample_rate, sources)
        self._courses: dict[int, tuple[Course, int]] = {}  # by label, with the intervals since it was seen

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next interval, (samples, mics), and return the sources that sound in it."""
        cells, frequencies = self._manager.picker.step(samples), self._manager.picker.frequencies
        sightings = self._manager.follow(cells)
        self._courses = {label: (course, age + 1) for label, (course, age) in self._courses.items() if age < COASTING}
        expected = {label: course.predict() for label, (course, _) in self._courses.items()}
        if not sightings:
            return []

        predicted = to_slowness(self._array, np.array([seen.direction for seen in sightings]))
        fresh = np.ones(len(sightings), bool)
        for k, seen in enumerate(sightings):
            if seen.source in expected and math.dist(expected[seen.source], predicted[k]) < STRAY:
                predicted[k], fresh[k] = expected[seen.source], False
        measured, weights = self._estimator.measure(cells, frequencies, predicted)
        for _ in range((SETTLING_STEPS - 1) * fresh.any()):
            predicted[fresh] = measured[fresh]
            measured, weights = self._estimator.measure(cells, frequencies, predicted)

        steered = []
        for seen, new, slowness, weight in zip(sightings, fresh, measured, weights, strict=True):
            course = self._estimator.start(slowness) if new else self._courses[seen.source][0]
            self._courses[seen.source] = course, 0
            direction = from_slowness(self._array, course.correct(slowness, weight))
            # Hindsight smooths the evidence, so that too must be the method's own measurement.
            evidence = seen.evidence and replace(seen.evidence, slowness=slowness)
            steered.append(replace(seen, direction=direction, evidence=evidence))
        return steered


class ObservedCourse:
    """A course kept by AMEND's Luenberger observer, with time in intervals."""

    _transition, _gain = DEFAULT_OBSERVER.transition * [1, 1, DAMPING], DEFAULT_OBSERVER.gain

    def __init__(self, slowness: Floats) -> None:
        self._state: Floats = np.outer([1.0, 0, 0], slowness)

    def predict(self) -> Floats:
        self._state = self._transition @ self._state
        return self._state[0]

    def correct(self, measured: Floats, weight: float) -> Floats:
        # With few cells behind the measurement, the talker coasts.
        self._state = self._state + np.outer(self._gain, measured - self._state[0]) * weight / (weight + HALF_TRUST)
        return self._state[0]


def best_cells(weights: Floats) -> tuple[Ints, ...]:
    """Return the indices of the weightiest cells, leaving out those of next to no weight."""
    flat = weights.ravel()
    chosen = np.argsort(flat)[-MOST_CELLS:]
    return np.unravel_index(chosen[flat[chosen] > 0.02], weights.shape)


def unit_power(spectra: Complexes) -> Complexes:
    """Scale each snapshot (..., mics) to a mean power of 1."""
    y = spectra.astype(complex)
    return y / np.sqrt((abs(y) ** 2).mean(axis=-1, keepdims=True) + 1e-300)
