"""The three estimators on many STFT bins at once. A talker fills few cells at a time, so each cell holds one wave.

`published` and the papers' scenarios with talkers build on these; they are not public.
"""

import numpy as np

from audioloc.narrowband.ekf import direction_cosines, filter_lone_wave
from audioloc.narrowband.line import hermitian
from audioloc.narrowband.subspace import hankel_matrices, newton_terms, null_projector
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import kernel

MISFIT = 0.06  # the share of a cell's power that may lie off a track's response
LARGEST_STEP_DEG = 5.0
OFF_SPHERE = 0.15
CLUSTER_WIDTH = np.radians(8)
ROUNDING = 2e-6  # in single precision, AᴴR⁻¹A of talkers who sound alike can be this far from positive


def cell_projectors(cells: Complexes) -> Complexes:
    """AMEND: return Π of order 1, (cells, M − 1, M − 1), from each cell's few snapshots (cells, frames, M)."""
    phi = hankel_matrices(cells, 1)
    first_row = (phi[..., :1, :] @ hermitian(phi)).sum(axis=1)  # [ΣΦ₁Φ₁ᴴ, ΣΦ₁Φ₂ᴴ]
    return null_projector(first_row[..., 1:] / (first_row[..., :1] + 1e-3))


def shared_newton_step(
    projectors: Complexes, spacings: Floats, weights: Floats, angles_deg: Floats
) -> tuple[Floats, Floats]:
    """AMEND: take one Newton step per track, each over the cells that fit it. spacings, weights: (cells,).

    Returns the steps in degrees, and the weight W behind each.
    """
    cost, slope, curvature = newton_terms(projectors, angles_deg, spacings[:, None])
    misfit = np.maximum(cost, 0) / projectors.shape[-1]
    # Ownership goes by the ratio of the misfits, so that a talker who pauses beside another is not drawn to them.
    claim = (misfit + 0.003) ** -4
    share = weights[:, None] * np.exp(-misfit / MISFIT) * claim / claim.sum(axis=1, keepdims=True)
    steps = np.degrees(-(share * slope).sum(axis=0) / ((share * curvature).sum(axis=0) + 1e-12))
    return np.clip(steps, -LARGEST_STEP_DEG, LARGEST_STEP_DEG), share.sum(axis=0)


def cell_ratios(arms: Complexes) -> Complexes:
    """EKF: filter each cell's arms, (cells, 3, elements) from an STFT, for one wave. Returns α, (cells, 3)."""
    power = (abs(arms) ** 2).mean(axis=-1, keepdims=True)
    return filter_lone_wave(arms.conj() / np.sqrt(power + 1e-30), 1.0, 0.05)[..., -1]


def cell_directions(ratios: Complexes, spacings: Floats) -> tuple[Floats, Floats]:
    """EKF: return each cell's unit vector, (cells, 3), and 1 for a plane wave or else 0. spacings: (cells, 3)."""
    cosines = direction_cosines(ratios, spacings)
    length = np.linalg.norm(cosines, axis=1)
    return cosines / np.maximum(length, 1e-9)[:, None], (abs(length - 1) < OFF_SPHERE).astype(float)


def closeness(directions: Floats, centres: Floats) -> Floats:
    """EKF: return the clustering kernel exp((u·v − 1)/b²), (directions, centres)."""
    return np.exp((directions @ centres.T - 1) / CLUSTER_WIDTH**2)


def delayed(signals: Complexes) -> Complexes:
    """Kalman/AR: return s(t − 1), for (bins, frames, K)."""
    return np.concatenate([np.zeros_like(signals[:, :1]), signals[:, :-1]], axis=1)


def filter_bins(
    projected: Complexes,
    information: Complexes,
    noise: Floats,
    poles: Complexes,
    excitation: Floats,
    state: tuple[Complexes, Complexes] | None = None,
) -> tuple[Complexes, Complexes]:
    """Kalman/AR: in each bin, filter K sources s(t) = a·s(t − 1) + v from y = As + n, where n has covariance σ²R.

    projected: AᴴR⁻¹y, (bins, frames, K). information: AᴴR⁻¹A, (bins, blocks, K, K), for equal blocks of frames.
    noise: σ², (bins, frames). poles: a, (bins, K). excitation: the power q of v, (bins, frames, K), above 0.
    state: ŝ and P of the frame before; None starts from zeros.
    Returns ŝ, (bins, frames, K), and its covariance P, (bins, frames, K, K).
    """
    bins, frames, k = projected.shape
    signals, covariances = np.empty((bins, frames, k), np.complex64), np.empty((bins, frames, k, k), np.complex64)
    x, p = state or (np.zeros((bins, k)), np.zeros((bins, k, k)))
    # One layout and one precision, so that the kernel compiles once.
    projected, information, poles, x, p = (
        np.ascontiguousarray(part, np.complex64) for part in (projected, information, poles, x, p)
    )
    noise, excitation = (np.ascontiguousarray(part, np.float32) for part in (noise, excitation))
    _filter_bins(projected, information, poles, x, p, noise, excitation, signals, covariances)
    return signals, covariances


@kernel
def _filter_bins(
    projected: Complexes,
    information: Complexes,
    poles: Complexes,
    last_signals: Complexes,
    last_covariances: Complexes,
    noise: Floats,
    excitation: Floats,
    signals: Complexes,
    covariances: Complexes,
) -> None:
    bins, frames, k = projected.shape
    x, innovation, p = np.empty(k, np.complex128), np.empty(k, np.complex128), np.empty((k, k), np.complex128)
    for f in range(bins):
        for i in range(k):
            x[i] = last_signals[f, i]
            for j in range(k):
                p[i, j] = last_covariances[f, i, j]
        for t in range(frames):
            block, precision = t * information.shape[1] // frames, 1 / noise[f, t]
            for i in range(k):  # x ← Fx and P ← FPFᴴ + Q
                x[i] *= poles[f, i]
                for j in range(k):
                    p[i, j] *= poles[f, i] * poles[f, j].conjugate()
                p[i, i] += excitation[f, t, i]
            _invert(p)
            for i in range(k):  # P ← (P⁻¹ + AᴴR⁻¹A/σ²)⁻¹ and x ← x + PAᴴR⁻¹(y − Ax)/σ²
                innovation[i] = projected[f, t, i] * precision
                for j in range(k):
                    p[i, j] += information[f, block, i, j] * precision
                    innovation[i] -= information[f, block, i, j] * precision * x[j]
                p[i, i] *= 1 + ROUNDING
            _invert(p)
            for i in range(k):
                for j in range(k):
                    x[i] += p[i, j] * innovation[j]
                    covariances[f, t, i, j] = p[i, j]
                signals[f, t, i] = x[i]


@kernel
def _invert(matrix: Complexes) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for i in range(size):
        inverse = 1 / max(matrix[i, i].real, 1e-30)
        matrix[i, i] = 1
        for j in range(size):
            matrix[i, j] *= inverse
        for row in range(size):
            if row != i:
                factor, matrix[row, i] = matrix[row, i], 0
                for j in range(size):
                    matrix[row, j] -= factor * matrix[i, j]
