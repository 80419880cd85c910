"""Gauss-Newton ascent on any array manifold, by finite differences. Bare compact arrays have a quicker closed form."""

import math
from collections.abc import Callable

import numpy as np

from audioloc.detection.kernels.likelihood import Peak, WhitenedCells
from audioloc.detection.likelihood import DAMPING, NEWTON_STEPS
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats

DIFFERENCE = 0.002  # slowness, for the finite differences of a small array
SMALL_M = 0.1  # beyond this width the peaks, and so those differences, grow narrower
MAX_STEP = 0.2  # slowness: further than that the curvature says nothing


def compressed(array: Array, spectra: Complexes) -> Complexes:
    """Take the root of the magnitudes if the microphones lie across a room: there they depend on how a talker faces."""
    return spectra / np.sqrt(abs(spectra) + 1e-30) if array.locates else spectra


class Manifold:
    """The array's response as a function of the slowness. project: returns the nearest slowness that is allowed."""

    def __init__(self, array: Array, frequencies: Floats, project: Callable[[Floats], Floats]) -> None:
        self._array, self._frequencies, self._project = array, frequencies, project
        self._difference = DIFFERENCE / (1 + array.distances.max() / SMALL_M)

    def at(self, slowness: Floats) -> Complexes:
        """Return (bins, points, mics) for (points, 3)."""
        steering = response(self._array, from_slowness(self._array, slowness), self._frequencies, single=True)
        return compressed(self._array, steering)

    def climb(self, cells: WhitenedCells, slowness: Floats, mixture: Floats, proportion: float) -> Peak:
        """As `WhitenedCells.climb`, with backtracking: a measured response is not smooth."""
        highest = -np.inf
        for _ in range(NEWTON_STEPS + 1):
            responses = self._with_derivatives(slowness).take(cells.bins, axis=1)
            ratios, next_proportion, gradient, matrix = cells.derivatives(responses, mixture, proportion)
            log_likelihood = np.log((1 - next_proportion) * mixture + next_proportion * ratios).sum()
            if log_likelihood > highest:
                highest, proportion = log_likelihood, next_proportion
                best = Peak(slowness, matrix.trace() + 1e-9, ratios)
                step = np.linalg.solve(matrix + DAMPING * best.curvature * np.eye(3), gradient)
                step /= max(math.sqrt(step @ step) / MAX_STEP, 1.0)
            else:
                step /= 2
            slowness = self._project(best.slowness + step)
        return best

    def _with_derivatives(self, slowness: Floats) -> Complexes:
        """Return (4, bins, mics): the response, and its derivatives in the three coordinates."""
        steps = np.where(slowness > 0, -self._difference, self._difference)  # inwards, where there is always a response
        responses = self.at(np.vstack([slowness, slowness + np.diag(steps)])).swapaxes(0, 1)
        responses[1:] = (responses[1:] - responses[0]) * (1 / steps[:, None, None]).astype(np.float32)
        return responses
