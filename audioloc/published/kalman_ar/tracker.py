"""The joint estimator as a tracker: Kalman estimates of the talkers in each bin, then QRD-RLS for their manifold.

The manifold is a plane wave's, so the regression of all bins shares its unknowns: a change of direction and of speed.
"""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise, to_slowness
from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence, steering_vectors
from audioloc.narrowband.autoregression import ar_spectrum, qrd_update
from audioloc.narrowband.bins import filter_bins
from audioloc.narrowband.line import hermitian
from audioloc.published.managed import ManagedTracker
from audioloc.published.parts import WHOLE, Parts
from audioloc.support.aliases import Complexes, Floats

FORGETTING = 0.7  # β, per interval in which a talker is heard apart from the others
MISMATCH = 0.03  # white noise beside the diffuse field, so that whitening does not magnify the array's own errors
LEAST_MISFIT = 0.05  # the share of a cell's power that is always taken for noise
AR_ORDER = 8  # of a talker's share of each frame, over the band of the cells
OVER_RELAXATION = 1.8  # ŝ was filtered for the old direction, so the regression falls short; from 2 on it could ring
LARGEST_STEP = 0.1  # in slowness: the regression is linear only within the beam
RIDGE = 1 / np.repeat([0.05, 0.02], 3)  # one over the spread of a start's slowness, and of its change per interval
BIAS = 0.015  # in slowness: cells share their reflections, so however many there are, they leave this error


def kalman_ar_tracker(
    array: Array, sample_rate: int, sources: int | None, *, parts: Parts = WHOLE
) -> "ManagedTracker[RegressedCourse]":
    """Return the tracker, or raise InputError if the count does not suit it."""
    if sources is not None and sources > len(array):
        raise InputError(
            f"kalman-ar resolves at most one source per microphone: {len(array)} here, not {sources}. "
            "Give a smaller count, or use --method auto."
        )
    return ManagedTracker(KalmanAr(array, parts), array, sample_rate, parts.restarts)


class RegressedCourse:
    """Regularised QRD-RLS of a slowness and its change per interval, as corrections to both. R is (6, 6)."""

    def __init__(self, slowness: Floats, solid: bool) -> None:
        self._state, self._solid = np.r_[slowness, 0, 0, 0], solid
        self._triangle: Floats = np.diag(RIDGE)

    @property
    def slowness(self) -> Floats:
        """On the sphere for a solid array, else anywhere inside it."""
        place = self._state[:3]
        return normalise(place) if self._solid or place @ place > 1 else place

    def predict(self) -> None:
        self._state = np.r_[self.slowness + self._state[3:], self._state[3:]]
        self._triangle[:, 3:] -= self._triangle[:, :3]  # the old rows now tell of the place one interval ago

    def correct(self, rows: Floats, forgetting: float) -> None:
        """Fold in rows (count, 4) of three regressors and their target, and the ridge that forgetting takes away."""
        ridge = np.sqrt(1 - forgetting) * np.eye(6, 7) * RIDGE[:, None]
        rows = np.vstack([np.insert(rows, [3, 3, 3], 0, axis=1), ridge])
        folded = qrd_update(np.pad(self._triangle, ((0, 0), (0, 1))), rows[None], forgetting)
        self._triangle, step = folded[:, :6], np.linalg.solve(folded[:, :6], folded[:, 6])
        self._state = self._state + step * LARGEST_STEP / np.maximum(np.linalg.norm(step[:3]), LARGEST_STEP)


class KalmanAr:
    """The Estimator, for any array. Reverberation is noise with the diffuse field's covariance R and any power σ²."""

    def __init__(self, array: Array, parts: Parts) -> None:
        self._array, self._positions, self._parts = array, to_slowness(array, array.centred), parts
        self._frequencies: Floats = np.empty(0)

    def listen(self, cells: Cells, frequencies: Floats) -> None:
        if not self._frequencies.size:
            noise = diffuse_coherence(self._array.distances, frequencies) + MISMATCH * np.eye(len(self._array))
            self._frequencies, self._whitener = frequencies, np.linalg.inv(np.linalg.cholesky(noise)).astype(complex)
        y = cells.spectra.swapaxes(0, 1).astype(complex)
        y /= np.sqrt((abs(y) ** 2).mean(axis=(1, 2), keepdims=True) + 1e-300)
        self._y, self._weights = y @ self._whitener.mT, cells.weights.T

    def start(self, near: Floats, others: list[RegressedCourse]) -> RegressedCourse:
        """The paper too takes rough angles from another method."""
        return RegressedCourse(near, self._array.rank == 3)

    def correct(self, courses: list[RegressedCourse], clarity: Floats) -> None:
        plain = steering_vectors(self._positions, np.array([course.slowness for course in courses]), self._frequencies)
        a = plain @ self._whitener.mT
        s, p, noise = self._filter(a)
        # A column's correction is Σ(ŝ* r − PA) / Σ(|ŝ|² + P), for the residual r: one row serves a bin's frames.
        # Without PA, which allows for the error of ŝ, noise would push close talkers apart.
        weights = (self._weights / noise)[..., None]
        doubt = (p * weights[..., None]).sum(axis=1)
        cross = hermitian(s * weights) @ (self._y - s @ a) - doubt.mT @ a
        root = np.sqrt((abs(s) ** 2 * weights).sum(axis=1) + np.einsum("fkk->fk", doubt).real + 1e-12)[..., None]
        slope = self._whitener[:, None] @ (plain[..., None] * self._positions)
        slope *= 2j * np.pi / SPEED_OF_SOUND * self._frequencies[:, None, None, None]
        unit = (a / np.linalg.norm(a, axis=2, keepdims=True))[..., None]
        slope -= unit * (hermitian(unit) @ slope)  # a column's scale says nothing
        rows = np.concatenate([slope * root[..., None], (OVER_RELAXATION * cross / root)[..., None]], axis=3)
        for course, own, clear in zip(courses, rows.swapaxes(0, 1), clarity, strict=True):
            own = np.vstack([own.real, own.imag]).reshape(-1, 4)
            own *= np.sqrt(clear / (1 + BIAS**2 * (own[:, :3] ** 2).sum() / min(self._array.rank, 2)))
            course.correct(own, FORGETTING**clear if self._parts.memory else 0)

    def _filter(self, a: Complexes) -> tuple[Complexes, Complexes, Floats]:
        """Return ŝ, (bins, frames, K), its covariance P, and σ², (bins, frames), for whitened Aᵀ, (bins, K, mics)."""
        mics, projected, information = a.shape[2], self._y @ hermitian(a), a.conj() @ a.mT
        norms = np.einsum("fkk->fk", information).real[:, None]
        power = np.vecdot(self._y, self._y).real + 1e-9
        # A cell is mostly the property of the talker who fits it best, and whose AR spectrum expects it.
        misfit = np.maximum(1 - abs(projected) ** 2 / (norms * power[..., None]), 0) + LEAST_MISFIT
        share = misfit**-4 / (misfit**-4).sum(axis=2, keepdims=True)
        share = np.sqrt(share * ar_spectrum(share, min(AR_ORDER, len(share) - 1) * self._parts.autoregression))
        powers, noise = share * abs(projected / norms) ** 2 + 1e-9, power * misfit.min(axis=2) / mics
        s, p = filter_bins(projected, information[:, None], noise, np.zeros_like(projected[:, 0]), powers)
        explained = (s.conj() * (2 * projected - s @ information.mT)).real.sum(axis=2)
        return s, p, (np.maximum(power - explained, 0) + LEAST_MISFIT * power) / mics
