"""AMEND on sound. Cells of all bins are focused on one wavenumber, where they serve as the paper's snapshots.

MENSE and SUMWE start a course. A cell holds one talker, so each course keeps a null space of order 1 on its own cells.
Slowness along the line is the sine of the angle from broadside.
"""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.narrowband import LMS, NLMS, RLS, NullSpace, Observer, mense, newton_step, sumwe
from audioloc.narrowband.null_space import Rule
from audioloc.published.managed import ANY_ARRAY, STRAY, ManagedTracker, best_cells, unit_power
from audioloc.published.parts import WHOLE, Parts
from audioloc.support.aliases import Bools, Complexes, Floats, Ints

# Each remembers about 100 snapshots, an interval of clear speech or several of faint: a longer memory trails a walker.
RULES: dict[str, Rule] = {"rls": RLS(0.99, 1e-3), "lms": LMS(0.01), "nlms": NLMS(0.015)}
TOLERANCE = 0.05  # of the spacing: how far a microphone may lie from its even place
FOCUS = 0.4  # the spacing of the focused snapshots, in wavelengths
LEAST_APERTURE = 0.5  # wavelengths: a shorter line mostly hears reverberation as sound from broadside
MISFIT = 0.2  # the share of a cell's power that may lie off its talker's response
LEAST_FIT = 0.1  # a cell that fits a course less is not its own
STEEPNESS = 3  # the power of its spacing by which a cell counts, up to FOCUS
LEAST_CELLS = 4  # from which a course may start
NEAREST = 0.7 * STRAY  # from the sound, for a start: one at the edge of the gate takes a second to come home
WIDEST_DEG = 85.0  # the Newton step is 0 at endfire, so a course that got there would stay
HALF_TRUST = 3.0  # cells at which a Newton step counts half
YOUTH, POLE, POLE_DEG = 3.0, 0.87, 3.0  # after n corrections the poles are n / (n + YOUTH) large, and POLE at most
DAMPING = 0.5  # of the acceleration, per interval: people do not keep speeding up


def amend_tracker(
    array: Array, sample_rate: int, sources: int | None, *, rule: str = "rls", parts: Parts = WHOLE
) -> "ManagedTracker[ObservedCourse]":
    """Return the tracker, or raise InputError if the array or the count does not suit it. rule: one of RULES."""
    estimator, most = Amend(array, RULES[rule], parts.memory), (len(array) - 1) // 2
    if sources is not None and sources > most:
        raise InputError(
            f"amend resolves at most {most} source{'s' * (most > 1)} on {len(array)} microphones, and {sources} need "
            f"a line of {2 * sources + 1}. Give a smaller count, or use --method auto."
        )
    return ManagedTracker(estimator, array, sample_rate, parts.restarts)


def even_line(array: Array) -> tuple[Ints, float]:
    """Return the microphones in order along the array's axis, and their spacing in metres."""
    along = array.centred @ array.axes[0]
    order, spacing = np.argsort(along), float(np.ptp(along)) / (len(array) - 1)
    places = np.outer(np.arange(len(array)) - (len(array) - 1) / 2, spacing * array.axes[0])
    if array.rank > 1:
        fault = "are not on a line"
    elif len(array) < 3:
        fault = "are too few"
    elif np.linalg.norm(array.centred[order] - places, axis=1).max() > TOLERANCE * spacing:
        fault = "are unevenly spaced"
    else:
        return order, spacing
    raise InputError(
        f"amend needs 3 or more working microphones evenly spaced on a line, such as line:7:4cm; the {len(array)} in "
        f"use {fault}. {ANY_ARRAY}"
    )


class ObservedCourse:
    """A null space, and the Luenberger observer of sin θ, with time in intervals."""

    _transition = Observer().transition * [1, 1, DAMPING]

    def __init__(self, sine: float, null_space: NullSpace) -> None:
        self.null_space, self._state, self._corrections = null_space, np.array([sine, 0, 0]), 0.0

    @property
    def slowness(self) -> Floats:
        return np.array([self._state[0].clip(-1, 1), 0, 0])

    def predict(self) -> None:
        self._state = self._transition @ self._state

    def correct(self, trust: float) -> None:
        """Take one Newton step from the prediction. The poles start small, so that a walker's speed is soon known."""
        angle = np.degrees(np.arcsin(self.slowness[:1])).clip(-WIDEST_DEG, WIDEST_DEG)
        step = np.radians(newton_step(self.null_space.projector, angle, FOCUS)) * np.cos(np.radians(angle))
        miss = np.sin(np.radians(angle)) + step - self._state[0]
        self._corrections += trust
        pole = min((self._corrections + 2) / (self._corrections + 2 + YOUTH), POLE)
        self._state = self._state + trust * miss * Observer(pole, POLE_DEG, pole).gain


class Amend:
    """The Estimator."""

    def __init__(self, array: Array, rule: Rule, memory: bool) -> None:
        self._order, self._spacing_m = even_line(array)
        self._rule, self._memory = rule, memory

    def listen(self, cells: Cells, frequencies: Floats) -> None:
        spacings = frequencies * self._spacing_m / SPEED_OF_SOUND
        useful = spacings >= min(LEAST_APERTURE / (len(self._order) - 1), spacings[-1] / 2)
        frame, band = best_cells(cells.weights * useful)
        self._cells, self._spacings = unit_power(cells.spectra[frame, band][:, self._order]), spacings[band]
        # Focusing stretches a low bin's phases, and their errors with them.
        self._weights = (
            cells.weights[frame, band] * np.minimum(self._spacings / min(FOCUS, spacings[-1]), 1) ** STEEPNESS
        )

    def start(self, near: Floats, others: list[ObservedCourse]) -> ObservedCourse | None:
        """Count and locate the sources in the cells that no course owns, and take the nearest."""
        free = self._fits(others).max(axis=0, initial=0) <= LEAST_FIT
        if free.sum() < LEAST_CELLS:
            return None
        snapshots = self._focused(free, near[0]) * np.sqrt(self._weights[free, None])
        if not (count := mense(snapshots)):
            return None
        sines = np.sin(np.radians(sumwe(snapshots, count, spacing=FOCUS)))
        sine = min(sines[abs(sines - near[0]) < NEAREST], key=lambda sine: abs(sine - near[0]), default=None)
        return None if sine is None else ObservedCourse(sine, self._blank())

    def correct(self, courses: list[ObservedCourse], clarity: Floats) -> None:
        for course, fit, clear in zip(courses, self._fits(courses), clarity, strict=True):
            if (own := fit > LEAST_FIT).any():
                if not self._memory:
                    course.null_space = self._blank()
                weights = (fit * self._weights)[own, None]
                # Φ is quadratic in the snapshot and the fit is quadratic in Φ, hence the fourth root.
                course.null_space.update(self._focused(own, course.slowness[0]) * weights**0.25)
                course.correct(clear * weights.sum() / (weights.sum() + HALF_TRUST))

    def _blank(self) -> NullSpace:
        return NullSpace(len(self._order), 1, self._rule)

    def _fits(self, courses: list[ObservedCourse]) -> Floats:
        """Return how much each cell is each course's own, (courses, cells), from 0 to 1."""
        phases = 2 * np.pi * np.outer([course.slowness[0] for course in courses], self._spacings)
        beams = (np.exp(-1j * phases[..., None] * np.arange(len(self._order))) * self._cells).mean(axis=2)
        misfit = np.maximum(1 - abs(beams) ** 2, 0)
        # Ownership goes by the ratio of the misfits, so that a talker who pauses beside another is not drawn to them.
        claim = (misfit + 0.003) ** -4
        return np.exp(-misfit / MISFIT) * claim / claim.sum(axis=0)

    def _focused(self, chosen: Bools, sine: float) -> Complexes:
        """Scale the phase steps between neighbours to the spacing FOCUS. Where they alias, `sine` unwraps them."""
        y, spacings = self._cells[chosen], self._spacings[chosen, None]
        expected = 2 * np.pi * spacings * sine
        steps = expected + np.angle(y[:, 1:] * y[:, :-1].conj() * np.exp(-1j * expected))
        return np.exp(1j * np.cumsum(np.insert(steps * FOCUS / spacings, 0, 0, axis=1), axis=1))
