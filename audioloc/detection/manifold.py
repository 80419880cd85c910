"""Refines a wave for any array, by asking for its response. Bare compact ones have the quicker `likelihood.climb`."""

from collections.abc import Callable

import numpy as np

from audioloc.detection import likelihood
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import kernel

STEPS = 3  # of Gauss-Newton
DAMPING = 0.003  # of the total curvature, added along each axis: along some the array measures nothing
NUDGE = 0.002  # slowness, for the finite differences of a small array
LONGEST_STEP = 0.2  # slowness


def softened(array: Array, spectra: Complexes) -> Complexes:
    """Halve in decibels the levels of microphones across a room: those depend on which way a talker faces."""
    return spectra * (abs(spectra) + 1e-30) ** -0.5 if array.locates else spectra


class Manifold:
    """The array's response as a function of the slowness. confine: returns the nearest slowness that is allowed."""

    def __init__(self, array: Array, frequencies: Floats, confine: Callable[[Floats], Floats]) -> None:
        self._array, self._frequencies, self._confine = array, frequencies, confine
        self._nudge = NUDGE / (1 + 10 * array.distances.max())

    def at(self, slowness: Floats) -> Complexes:
        """Return (bins, points, mics) for (points, 3)."""
        a = response(self._array, from_slowness(self._array, slowness), self._frequencies, single=True)
        return softened(self._array, a)

    def climb(
        self,
        cells: Complexes,
        bins: Ints,
        weights: Floats,
        inverse: Floats,
        scale: Floats,
        slowness: Floats,
        model: Floats,
        share: float,
    ) -> tuple[Floats, float, Floats]:
        """As `likelihood.climb`. A step that leads downhill is halved: a measured response is not smooth."""
        highest = -np.inf
        for _ in range(STEPS + 1):
            nudges = np.where(slowness > 0, -self._nudge, self._nudge)  # inwards, where there is always a response
            a = self.at(np.vstack([slowness, slowness + np.diag(nudges)]))
            fit = local_fit(cells, bins, inverse, a, nudges)
            ratio, next_share, gradient, curvature = likelihood.slopes(*fit, bins, weights, scale, model, share)
            if (height := np.log((1 - next_share) * model + next_share * ratio).sum()) > highest:
                highest, share, stiffness = height, next_share, curvature.trace() + 1e-9
                best = slowness, stiffness, ratio
                move = np.linalg.solve(curvature + DAMPING * stiffness * np.eye(3), gradient)
                move /= max(np.sqrt(move @ move) / LONGEST_STEP, 1)
            else:
                move /= 2
            slowness = self._confine(best[0] + move)
        return best


@kernel
def local_fit(
    cells: Complexes, bins: Ints, inverse: Floats, a: Complexes, nudges: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `likelihood.local_fit`. a: (bins, 4, mics), at the slowness and at `nudges` from it along each axis."""
    count, mics = cells.shape
    cosine, slope, second = np.empty(count), np.empty((count, 3)), np.zeros((3, 3, len(a)), np.float32)
    d, gram, beams = np.empty((4, mics), np.complex128), np.empty((4, 4), np.complex128), np.empty(4, np.complex128)
    for n in range(count):
        f = bins[n]
        if n == 0 or f != bins[n - 1]:  # d holds the response and its three derivatives, and gram is d' G^-1 d
            for m in range(mics):
                d[0, m] = a[f, 0, m]
                for i in range(1, 4):
                    d[i, m] = (a[f, i, m] - a[f, 0, m]) * (1 / nudges[i - 1])
            gram[:] = 0
            for j in range(4):
                for m in range(mics):
                    whitened = 0j
                    for k in range(mics):
                        whitened += complex(inverse[m, k, 0, f], inverse[m, k, 1, f]) * d[j, k]
                    for i in range(4):
                        gram[i, j] += d[i, m].conjugate() * whitened
            gram[0, 0] += 1e-20
            for i in range(1, 4):
                for j in range(1, 4):
                    overlap = (gram[i, 0] * gram[0, j]).real / gram[0, 0].real
                    second[i - 1, j - 1, f] = 2 * (gram[i, j].real - overlap) / gram[0, 0].real
        for i in range(4):
            beams[i] = 0
            for m in range(mics):
                beams[i] += d[i, m].conjugate() * cells[n, m]
        cosine[n] = min((beams[0].real ** 2 + beams[0].imag ** 2) / gram[0, 0].real, 1.0)
        for i in range(1, 4):
            slope[n, i - 1] = (
                2 * ((beams[0].conjugate() * beams[i]).real - cosine[n] * gram[i, 0].real) / gram[0, 0].real
            )
    return cosine, slope, second
