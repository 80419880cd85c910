"""Refines a wave for any array, by asking for its response. Bare compact ones have the quicker `Whitened.climb`."""

from collections.abc import Callable

import numpy as np

from audioloc.detection.likelihood import DAMPING, STEPS, Whitened
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.lanes import split

NUDGE = 0.002  # slowness, for the finite differences of a small array
SMALL_M = 0.1  # beyond this width the peaks, and so those steps, grow narrower
LONGEST_STEP = 0.2  # slowness: further than that the curvature says nothing


def softened(array: Array, spectra: Complexes) -> Complexes:
    """Halve in decibels the levels of microphones across a room: those depend on which way a talker faces."""
    return spectra / np.sqrt(abs(spectra) + 1e-30) if array.locates else spectra


class Manifold:
    """The array's response as a function of the slowness. confine: returns the nearest slowness that is allowed."""

    def __init__(self, array: Array, frequencies: Floats, confine: Callable[[Floats], Floats]) -> None:
        self._array, self._frequencies, self._confine = array, frequencies, confine
        self._nudge = NUDGE / (1 + array.distances.max() / SMALL_M)

    def at(self, slowness: Floats) -> Complexes:
        """Return (bins, points, mics) for (points, 3)."""
        a = response(self._array, from_slowness(self._array, slowness), self._frequencies, single=True)
        return softened(self._array, a)

    def climb(self, cells: Whitened, slowness: Floats, model: Floats, share: float) -> tuple[Floats, float, Floats]:
        """As `Whitened.climb`. A step that leads downhill is halved: a measured response is not smooth."""
        highest = -np.inf
        for _ in range(STEPS + 1):
            nudges = np.where(slowness > 0, -self._nudge, self._nudge)  # inwards, where there is always a response
            a = self.at(np.vstack([slowness, slowness + np.diag(nudges)])).swapaxes(0, 1)
            a[1:] = (a[1:] - a[0]) * (1 / nudges[:, None, None]).astype(np.float32)
            ratio, next_share, gradient, curvature = cells.slopes(split(a.take(cells.bins, axis=1)), model, share)
            if (height := np.log((1 - next_share) * model + next_share * ratio).sum()) > highest:
                highest, share, stiffness = height, next_share, curvature.trace() + 1e-9
                best = slowness, stiffness, ratio
                move = np.linalg.solve(curvature + DAMPING * stiffness * np.eye(3), gradient)
                move /= max(np.sqrt(move @ move) / LONGEST_STEP, 1)
            else:
                move /= 2
            slowness = self._confine(best[0] + move)
        return best
