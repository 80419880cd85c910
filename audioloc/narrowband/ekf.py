"""Directions in space from an extended Kalman filter along three arms (Harabi, Changuel and Gharsallah, 2007).

Uniform arms along +x, +y and +z share their first element. The filter steps through the elements of one snapshot,
not through time: y(n) = Σₖ sₖαₖⁿ + noise, where the ratio αₖ = exp(−j2π·spacing·uₖ) holds wave k's direction cosine
along the arm. That is the paper's sign; conjugate an STFT to match it.
"""

from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import as_snapshots, require, require_choice
from audioloc.narrowband.line import hermitian
from audioloc.support.aliases import Complexes, Floats

PENCIL_LENGTHS = (32, 64, 128)
MOST_SOURCES = 4  # pairing tries K²ᴷ maps


def filter_arm(
    arm: ArrayLike, waves: ArrayLike, ratios: ArrayLike, variances: ArrayLike, noise_power: ArrayLike
) -> Complexes:
    """Run the EKF along arms (..., N) and return the ratios α after each element, (..., N, K).

    waves, ratios: (..., K), the state z = [x; α] at the first element.
    variances: (..., 2), how uncertain the waves and the ratios are. noise_power: (...).
    """
    y, alpha = np.asarray(arm, dtype=complex), np.asarray(ratios, dtype=complex)
    batch, k = y.shape[:-1], alpha.shape[-1]
    state = np.concatenate([np.broadcast_to(part, (*batch, k)) for part in (np.asarray(waves), alpha)], axis=-1)
    identity = np.broadcast_to(np.eye(2 * k, dtype=complex), (*batch, 2 * k, 2 * k))
    covariance = identity * np.repeat(variances, k, axis=-1)[..., None]
    jacobian, wave = identity.copy(), np.arange(k)
    history = np.empty((*y.shape, k), complex)
    for n in range(y.shape[-1]):
        cross = covariance[..., :k].sum(axis=-1)  # PHᴴ, for H = [1…1, 0…0]
        gain = cross / (cross[..., :k].sum(axis=-1).real + np.asarray(noise_power))[..., None]
        state = state + gain * (y[..., n] - state[..., :k].sum(axis=-1))[..., None]
        covariance = covariance - gain[..., None] * cross[..., None, :].conj()

        x, alpha = state[..., :k], state[..., k:]
        history[..., n, :] = jacobian[..., wave, wave] = alpha
        jacobian[..., wave, k + wave] = x
        x *= alpha
        covariance = jacobian @ covariance @ hermitian(jacobian)
        covariance = (covariance + hermitian(covariance)) / 2
    return history


def filter_lone_wave(arms: Complexes, wave_variance: ArrayLike, noise_power: ArrayLike) -> Complexes:
    """Follow one wave along arms (..., N) from the ratio of their first two elements. Returns α, (..., N)."""
    ratio = np.exp(1j * np.angle(arms[..., 1:2] * arms[..., :1].conj()))
    variances = np.stack(np.broadcast_arrays(wave_variance, 0.2), axis=-1)
    return filter_arm(arms, arms[..., :1], ratio, variances, noise_power)[..., 0]


def filter_from_pencils(arms: Complexes, sources: int, noise_power: float) -> Complexes:
    """Filter arms (3, N) from matrix pencils of several lengths, and keep each arm's best fit. Returns (3, N, K)."""
    lengths = sorted({min(length, arms.shape[1]) for length in PENCIL_LENGTHS})
    ratios = np.array([[_matrix_pencil(arm[:length], sources) for length in lengths] for arm in arms])
    waves = [
        [_fit_waves(arm[:length], start, noise_power)[0] for length, start in zip(lengths, starts, strict=True)]
        for arm, starts in zip(arms, ratios, strict=True)
    ]
    variances = [[noise_power, 0.1 / length**2] for length in lengths]
    runs = filter_arm(np.repeat(arms[:, None], len(lengths), axis=1), waves, ratios, variances, noise_power)
    return np.array(
        [
            min(tries, key=lambda run: _fit_waves(arm, run[-1], noise_power)[1])
            for arm, tries in zip(arms, runs, strict=True)
        ]
    )


def direction_cosines(ratios: Complexes, spacing: ArrayLike) -> Floats:
    """Return u = −arg(α) / (2π·spacing)."""
    return -np.angle(ratios) / (2 * np.pi * np.asarray(spacing))


def pair_arms(arms: ArrayLike, ratios: ArrayLike, noise_power: float, *, spacing: float = 0.5) -> Floats:
    """Join each arm's ratios, (3, K), into vectors u towards the sources, (K, 3).

    The shared first element gives a wave one amplitude on all arms, and u has length 1. A ratio on x or y may serve
    several sources, since two directions can share a cosine.
    """
    y, alpha = _as_arms(arms), np.asarray(ratios, dtype=complex)
    require(alpha.ndim == 2 and len(alpha) == 3, f"ratios must be (3, sources); got shape {alpha.shape}.")
    k = alpha.shape[1]
    require(k <= MOST_SOURCES, f"pairing takes at most {MOST_SOURCES} sources; got {k}.")
    amplitudes, _ = _fit_waves(y[2], alpha[2], noise_power)
    maps = np.array(list(product(range(k), repeat=k)))
    misfit_x, misfit_y = (
        (abs(y[i, :, None] - _vandermonde(alpha[i], y.shape[1])[:, maps] @ amplitudes) ** 2).sum(axis=0)
        / (abs(y[i]) ** 2).sum()
        for i in (0, 1)
    )
    ux, uy, uz = direction_cosines(alpha, spacing)
    off_sphere = ((ux[maps][:, None] ** 2 + uy[maps] ** 2 + uz**2 - 1) ** 2).sum(axis=-1)
    # Two unresolved waves fit the arm badly under any map, but their cosines are still good to a part of a beamwidth.
    cost = misfit_x[:, None] + misfit_y + (y.shape[1] * spacing / 4) ** 2 * off_sphere
    best_x, best_y = np.unravel_index(np.argmin(cost), cost.shape)
    return np.stack([ux[maps[best_x]], uy[maps[best_y]], uz], axis=1)


def fuse_angles(cosines: ArrayLike, fusion: Literal["atan2", "published"] = "atan2") -> tuple[Floats, Floats]:
    """Turn direction cosines (..., 3) into azimuth φ and elevation 90° − θ, where the paper's θ runs down from +z.

    "published" averages acos(uₓ/sin θ) and asin(u_y/sin θ), or takes the one that is real, or else gives NaN.
    It holds only for azimuths from 0° to 90°.
    """
    require_choice("fusion", fusion, "atan2", "published")
    ux, uy, uz = np.moveaxis(np.asarray(cosines, dtype=float), -1, 0)
    if fusion == "atan2":
        return np.degrees(np.arctan2(uy, ux)) % 360, np.degrees(np.arctan2(uz, np.hypot(ux, uy)))
    with np.errstate(invalid="ignore", divide="ignore"):
        theta = np.arccos(np.clip(uz, -1, 1))
        both = np.array([np.arccos(ux / np.sin(theta)), np.arcsin(uy / np.sin(theta))])
        return np.degrees(np.nansum(both, axis=0) / np.isfinite(both).sum(axis=0)), 90 - np.degrees(theta)


def ekf(arms: ArrayLike, sources: int, noise_power: float, *, spacing: float = 0.5) -> Floats:
    """Find the sources in one snapshot of the x, y and z arms, (3, N): start, filter and pair.

    Returns direction cosines (sources, 3), for `fuse_angles`.
    """
    y = _as_arms(arms)
    most = min(y.shape[1] // 2, MOST_SOURCES)
    require(0 < sources <= most, f"arms of {y.shape[1]} elements take from 1 to {most} sources; got {sources}.")
    require(noise_power > 0, f"noise_power must be above 0; got {noise_power}.")
    return pair_arms(y, filter_from_pencils(y, sources, noise_power)[:, -1], noise_power, spacing=spacing)


def _as_arms(arms: ArrayLike) -> Complexes:
    require(np.ndim(arms) == 2 and np.shape(arms)[0] == 3, f"arms must be (3, elements); got shape {np.shape(arms)}.")
    y = as_snapshots(arms)
    require(y.any(axis=1).all(), "an arm is silent; give one snapshot of all three.")
    return y


def _vandermonde(ratios: Complexes, length: int) -> Complexes:
    return np.exp(1j * np.arange(length)[:, None] * np.angle(ratios))


def _matrix_pencil(arm: Complexes, sources: int) -> Complexes:
    hankel = np.lib.stride_tricks.sliding_window_view(arm, len(arm) // 2)
    basis = np.linalg.svd(hankel, full_matrices=False)[0][:, :sources]
    return np.exp(1j * np.angle(np.linalg.eigvals(np.linalg.pinv(basis[:-1]) @ basis[1:])))


def _fit_waves(arm: Complexes, ratios: Complexes, noise_power: float) -> tuple[Complexes, float]:
    """Return the amplitudes of waves with these ratios, by ridge regression, and the power left over."""
    waves = _vandermonde(ratios, len(arm))
    ridge = noise_power / max(float(np.mean(abs(arm) ** 2)), noise_power * 1e-6) * np.eye(len(ratios))
    amplitudes = np.linalg.solve(hermitian(waves) @ waves + ridge, hermitian(waves) @ arm)
    return amplitudes, float((abs(arm - waves @ amplitudes) ** 2).sum())
