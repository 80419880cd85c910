"""The joint estimator as a tracker: Kalman estimates of the talkers in each bin, then RLS for their manifold."""

import numpy as np

from audioloc.detection.cells import Cells
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import to_slowness
from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence, steering_vectors
from audioloc.narrowband.bins import delayed, filter_bins
from audioloc.narrowband.line import hermitian
from audioloc.published.managed import ManagedTracker
from audioloc.support.aliases import Complexes, Floats

FORGETTING = 0.3  # β, per interval: with no velocity in the model, a longer memory trails a walker
MISMATCH = 0.03  # white noise beside the diffuse field, so that whitening does not magnify the array's own errors
LEAST_MISFIT = 0.05  # the share of a cell's power that is always taken for noise
PASSES = 2
ROUNDS = 2
OVER_RELAXATION = 1.5  # ŝ was filtered for the old direction, so the regression falls short of the new one
LARGEST_STEP = 0.1  # in slowness: the regression is linear only within the beam


def kalman_ar_tracker(array: Array, sample_rate: int, sources: int | None) -> ManagedTracker:
    """Return the tracker, or raise InputError if the count does not suit it."""
    if sources is not None and sources > len(array):
        raise InputError(
            f"kalman-ar resolves at most one source per microphone: {len(array)} here, not {sources}. "
            "Give a smaller count, or use --method auto."
        )
    return ManagedTracker(KalmanAr(array), array, sample_rate, sources)


class ForgettingCourse:
    """RLS for one direction: R ← βR + w, and the direction moves by w/R of each correction."""

    def __init__(self, slowness: Floats) -> None:
        self._slowness, self._weight = slowness, 1.0

    def predict(self) -> Floats:
        self._weight = FORGETTING * self._weight + 0.1
        return self._slowness

    def correct(self, measured: Floats, weight: float) -> Floats:
        self._weight += weight
        self._slowness = self._slowness + weight / self._weight * (measured - self._slowness)
        return self._slowness


class KalmanAr:
    """The Estimator, for any array. Reverberation is noise with the diffuse field's covariance R and any power σ²."""

    start = ForgettingCourse

    def __init__(self, array: Array) -> None:
        self._array, self._positions = array, to_slowness(array, array.centred)
        self._inverse_noise: Complexes = np.empty((0, 0, 0), complex)

    def measure(self, cells: Cells, frequencies: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        if not self._inverse_noise.size:
            coherence = diffuse_coherence(self._array.distances, frequencies)
            self._inverse_noise = np.linalg.inv(coherence + MISMATCH * np.eye(len(self._array))).astype(complex)
        y = cells.spectra.swapaxes(0, 1).astype(complex)
        y /= np.sqrt((abs(y) ** 2).mean(axis=(1, 2), keepdims=True) + 1e-300)
        for _ in range(ROUNDS):
            a = steering_vectors(self._positions, predicted, frequencies)
            s, spread, noise = self._filter(y, a.swapaxes(1, 2))
            # Regress the residual r on each talker's estimate: the manifold's correction is Σ ŝ* r / Σ(|ŝ|² + P).
            weights = (cells.weights.T / noise)[..., None]
            cross = hermitian(s * weights) @ (y - s @ a)
            energy = ((abs(s) ** 2 + spread) * weights).sum(axis=1)
            predicted, support = self._read_directions(a, cross, energy, frequencies, predicted)
        return predicted, support

    def _filter(self, y: Complexes, manifold: Complexes) -> tuple[Complexes, Floats, Floats]:
        """Return ŝ and its variance, (bins, frames, K), and σ², (bins, frames). Each pass refits the model."""
        mics, whitened = y.shape[2], self._inverse_noise @ manifold
        projected, information = y @ whitened.conj(), hermitian(manifold) @ whitened
        norms = np.einsum("fkk->fk", information).real[:, None]
        power = (y @ self._inverse_noise * y.conj()).real.sum(axis=2) + 1e-9
        # A cell starts as the property of the talker who fits it best.
        misfit = np.maximum(1 - abs(projected) ** 2 / (norms * power[..., None]), 0) + LEAST_MISFIT
        excitation = misfit**-4 / (misfit**-4).sum(axis=2, keepdims=True) * abs(projected / norms) ** 2
        noise, poles = power * misfit.min(axis=2) / mics, np.zeros_like(projected[:, 0])
        for _ in range(PASSES):
            s, p = filter_bins(projected, information[:, None], noise, poles, excitation + 1e-9)
            spread = np.einsum("ftkk->ftk", p).real
            poles = (s * delayed(s).conj()).sum(axis=1) / (abs(s) ** 2 + spread).sum(axis=1)
            excitation = abs(s - poles[:, None] * delayed(s)) ** 2 + spread
            explained = (s.conj() * (2 * projected - s @ information.swapaxes(1, 2))).real.sum(axis=2)
            noise = (np.maximum(power - explained, 0) + LEAST_MISFIT * power) / mics
        return s, spread, noise

    def _read_directions(
        self, a: Complexes, cross: Complexes, energy: Floats, frequencies: Floats, predicted: Floats
    ) -> tuple[Floats, Floats]:
        """Fit one change of direction per talker to the corrections of all bins. a, cross: (bins, K, mics)."""
        whitened = a @ self._inverse_noise
        norms = (whitened * a.conj()).real.sum(axis=2)
        slope = 2j * np.pi / SPEED_OF_SOUND * frequencies[:, None, None, None] * a[..., None] * self._positions
        slope -= a[..., None] * (whitened.conj()[:, :, None] @ slope) / norms[..., None, None]  # scale says nothing
        weighted = hermitian(self._inverse_noise[:, None] @ slope)
        gradient = (weighted @ cross[..., None]).real.sum(axis=0)
        curvature = np.einsum("fk,fkij->kij", energy, (weighted @ slope).real)

        solid = self._array.rank == 3  # then the slowness stays on the sphere; else anywhere inside it
        ridge = 0.01 * np.eye(3) + 10 * solid * predicted[:, :, None] * predicted[:, None]
        size = np.einsum("kii->k", curvature)[:, None, None] + 1e-9
        step = OVER_RELAXATION * np.linalg.solve(curvature + size * ridge, gradient)[..., 0]
        moved = predicted + step * LARGEST_STEP / np.linalg.norm(step, axis=1, keepdims=True).clip(LARGEST_STEP)
        length = np.linalg.norm(moved, axis=1, keepdims=True)
        return moved / (length if solid else length.clip(1)), (energy * norms).sum(axis=0) * LEAST_MISFIT / a.shape[2]
