"""What the papers measure themselves against: smoothed MDL, PAST and the Cramér-Rao bound."""

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import as_snapshots, require
from audioloc.narrowband.learning import line_model
from audioloc.narrowband.line import hermitian, line_derivative
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import compiled


def mdl(snapshots: ArrayLike, *, subarray: int | None = None, backward: bool = True) -> int:
    """Count sources by minimum description length, after spatial smoothing.

    subarray: sensors in each smoothed block; half of them by default.
    backward: smooth forwards and backwards (FBSS-MDL), or else only forwards (SS-MDL).
    """
    y = as_snapshots(snapshots)
    samples, sensors = y.shape
    m = sensors // 2 if subarray is None else subarray
    require(2 <= m <= sensors, f"subarray must be from 2 to the {sensors} sensors; got {m}.")
    covariance = y.T @ y.conj() / samples
    smoothed = np.mean([covariance[i : i + m, i : i + m] for i in range(sensors - m + 1)], axis=0)
    if backward:
        smoothed = (smoothed + smoothed[::-1, ::-1].conj()) / 2
    rising = np.linalg.eigvalsh(smoothed)
    rising = np.maximum(rising, 1e-12 * rising[-1] + 1e-300)
    h = np.arange(m)
    log_arithmetic = np.log(rising.cumsum()[::-1] / (m - h))
    log_geometric = np.log(rising).cumsum()[::-1] / (m - h)
    freedom = h * (2 * m - h + 1) / 4 if backward else h * (2 * m - h) / 2
    return int(np.argmin(samples * (m - h) * (log_arithmetic - log_geometric) + freedom * np.log(samples)))


def cramer_rao_bound(
    angles_deg: ArrayLike,
    source_covariance: ArrayLike,
    noise_power: float,
    *,
    sensors: int,
    samples: int,
    spacing: float = 0.5,
) -> Floats:
    """Return the least RMS error, in degrees, of an unbiased estimate of each Gaussian source from one interval."""
    response, powers, covariance = line_model(angles_deg, source_covariance, noise_power, sensors, spacing)
    derivative = line_derivative(np.atleast_1d(angles_deg), sensors, spacing).T
    geometry = hermitian(derivative) @ (np.eye(sensors) - response @ np.linalg.pinv(response)) @ derivative
    signal = powers @ hermitian(response) @ np.linalg.solve(covariance, response) @ powers
    return np.degrees(np.sqrt(noise_power / (2 * samples) * np.diag(np.linalg.inv((geometry * signal.T).real))))


def past(
    snapshots: ArrayLike, sources: int, *, interval: int = 30, spacing: float = 0.5, forgetting: float = 0.99
) -> Floats:
    """Track the signal subspace by PAST, and read directions from its shift invariance.

    Returns (intervals, sources), sorted within each whole interval of `interval` snapshots.
    """
    y = as_snapshots(snapshots)
    require(0 < sources < y.shape[1], f"sources must be from 1 to {y.shape[1] - 1}; got {sources}.")
    require(0 < interval <= len(y), f"interval must be from 1 to the {len(y)} snapshots; got {interval}.")
    require(0 < forgetting <= 1, f"forgetting must be above 0 and at most 1; got {forgetting}.")
    bases = np.empty((len(y) // interval, y.shape[1], sources), complex)
    basis, inverse = np.eye(y.shape[1], sources, dtype=complex), np.eye(sources, dtype=complex)
    for n in range(len(bases)):
        _past_steps(y[n * interval : (n + 1) * interval], basis, inverse, float(forgetting))
        bases[n] = basis
    phases = np.angle(np.linalg.eigvals(np.linalg.pinv(bases[:, :-1]) @ bases[:, 1:]))
    return np.sort(np.degrees(np.arcsin(np.clip(phases / (2 * np.pi * spacing), -1, 1))), axis=1)


@compiled()
def _past_steps(y: Complexes, basis: Complexes, inverse: Complexes, forgetting: float) -> None:
    """c = Wᴴy; h = Zc; g = h/(β + cᴴh); Z ← (Z − ghᴴ)/β; W ← W + (y − Wc)gᴴ, in place."""
    sensors, sources = basis.shape
    c, h = np.empty(sources, np.complex128), np.empty(sources, np.complex128)
    for t in range(len(y)):
        for k in range(sources):
            c[k] = 0
            for i in range(sensors):
                c[k] += basis[i, k].conjugate() * y[t, i]
        scale = forgetting
        for k in range(sources):
            h[k] = 0
            for j in range(sources):
                h[k] += inverse[k, j] * c[j]
            scale += (c[k].conjugate() * h[k]).real
        for k in range(sources):
            for j in range(k, sources):
                entry = (inverse[k, j] - h[k] * h[j].conjugate() / scale) / forgetting
                inverse[k, j] = entry.real if j == k else entry
                inverse[j, k] = inverse[k, j].conjugate()
        for i in range(sensors):
            residual = y[t, i]
            for k in range(sources):
                residual -= basis[i, k] * c[k]
            for k in range(sources):
                basis[i, k] += residual * h[k].conjugate() / scale
