"""Joint estimation of autoregressive sources and their directions (Gu, Chan, Zhu and Swamy, 2013).

Sensors lie on a line at ±d₁…±d_M, and usually at 0. A unitary transform makes their response B(θ) real. In each
interval a Kalman filter estimates the signals given B, and QRD-RLS estimates B given the signals.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.autoregression import PRIOR_SAMPLES, OnlineAR, fit_ar, qrd_update
from audioloc.narrowband.checks import as_snapshots, require, require_choice
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import compiled


@dataclass(frozen=True)
class JointSettings:
    """How `kalman_ar` learns. Run blind, the published recursion stalls or drifts; the defaults repair it."""

    forgetting: float = 0.995
    """β, per sample, for the manifold."""
    ar_forgetting: float = 0.998
    """γ, per sample, for the AR models."""
    as_correction: bool = True
    """Regress the residual z − Bŝ and so correct B, rather than regress z itself."""
    uncertainty: bool = True
    """Allow for the error of ŝ in that regression. Without it, noise pushes the angles apart."""
    unmix: bool = True
    """Make the sources' innovations uncorrelated. It needs stationary sources of unlike spectra: not speech."""
    angles: Literal["weighted", "published"] = "weighted"
    """Unwrap from the last angle and weight the wider pairs more, or unwrap from the inner pair and average."""
    ar_learning: Literal["yule-walker", "qrd-rls", "off"] = "yule-walker"

    def __post_init__(self) -> None:
        for name, value in ("forgetting", self.forgetting), ("ar_forgetting", self.ar_forgetting):
            require(0 < value <= 1, f"{name} must be above 0 and at most 1; got {value}.")
        require_choice("angles", self.angles, "weighted", "published")
        require_choice("ar_learning", self.ar_learning, "yule-walker", "qrd-rls", "off")

    @classmethod
    def published(cls) -> "JointSettings":
        """Return the recursion as its authors give it."""
        return cls(as_correction=False, uncertainty=False, unmix=False, angles="published", ar_learning="qrd-rls")


@dataclass(frozen=True)
class JointEstimate:
    """What `kalman_ar` found. Sources keep the order of the starting angles."""

    angles_deg: Floats
    """(intervals, K)."""
    coefficients: Floats
    """(intervals, K, p)."""
    signals: Complexes
    """(samples, K), as heard at the centre of the line."""


def real_transform(snapshots: ArrayLike) -> Complexes:
    """Return z, with columns (y₊ₘ + y₋ₘ)/√2 from the inner pair outwards, y₀ if there is one, and (y₊ₘ − y₋ₘ)/(j√2)."""
    y = as_snapshots(snapshots)
    pairs, centre = divmod(y.shape[1], 2)
    minus, plus = y[:, :pairs][:, ::-1], y[:, pairs + centre :]
    return np.hstack([(plus + minus) / np.sqrt(2), y[:, pairs : pairs + centre], (plus - minus) / (1j * np.sqrt(2))])


def real_manifold(angles_deg: Floats, offsets: Floats, sensors: int) -> Floats:
    """Return B, (sensors, K), with rows √2·cos φₘ, 1 and √2·sin φₘ, where φₘ = 2πdₘ sin θ."""
    phases = 2 * np.pi * np.outer(offsets, np.sin(np.radians(angles_deg)))
    return np.vstack(
        [np.sqrt(2) * np.cos(phases), np.ones((sensors % 2, len(angles_deg))), np.sqrt(2) * np.sin(phases)]
    )


def kalman_ar(
    snapshots: ArrayLike,
    offsets: ArrayLike,
    start_deg: ArrayLike,
    noise_power: float,
    *,
    interval: int = 30,
    coefficients: ArrayLike | None = None,
    excitation: ArrayLike | None = None,
    settings: JointSettings = JointSettings(),
    steer_deg: ArrayLike | None = None,
) -> JointEstimate:
    """Follow K sources from rough starting angles, and separate them.

    offsets: d₁ < … < d_M, each pair's distance from the centre; d₁ is at most 0.5.
    interval: the snapshots between updates of the angles and the AR models.
    coefficients: (K, p), the first AR models. None finds them and their order from the first 240 snapshots.
    excitation: (K,), the first innovation powers q.
    steer_deg: (K,), angles for the Kalman filter to use in place of its estimates. It is then no longer blind:
        this is how the published figures were made.
    """
    z = real_transform(snapshots)
    pairs, theta = np.atleast_1d(np.asarray(offsets, dtype=float)), np.atleast_1d(np.asarray(start_deg, dtype=float))
    sensors, sources = z.shape[1], len(theta)
    require(len(pairs) == sensors // 2 > 0, f"{sensors} sensors need {sensors // 2} offsets; got {len(pairs)}.")
    require(0 < pairs[0] <= 0.5 and (np.diff(pairs) > 0).all(), f"offsets must rise from at most 0.5; got {pairs}.")
    require(0 < sources <= sensors, f"{sensors} sensors take from 1 to {sensors} starting angles; got {sources}.")
    require(
        noise_power > 0 and interval > 0, f"noise_power and interval must be above 0; got {noise_power}, {interval}."
    )
    power = max(float((abs(z[:200]) ** 2).mean()), noise_power) / sources
    manifold = real_manifold(theta, pairs, sensors)
    first = _first_models(z, manifold) if coefficients is None else np.array(coefficients, dtype=float)
    require(first.ndim == 2 and len(first) == sources, f"coefficients must be ({sources}, p); got shape {first.shape}.")
    drive = np.zeros(sources) + (power / 2 if excitation is None else np.asarray(excitation, dtype=float))
    models = OnlineAR(first, drive, power, settings.ar_forgetting)
    regression = _ManifoldRegression(manifold, power, settings)

    lags = first.shape[1] + 1
    state, covariance = np.zeros(sources * lags, complex), power * np.eye(sources * lags)
    angles, learned, separated = [], [], []
    for start in range(0, len(z), interval):
        block = z[start : start + interval]
        manifold = real_manifold(theta if steer_deg is None else np.asarray(steer_deg, dtype=float), pairs, sensors)
        states, covariances = np.empty((len(block), *state.shape), complex), np.empty((len(block), *covariance.shape))
        model = np.ascontiguousarray(models.coefficients), models.excitation, manifold, float(noise_power)
        _kalman_filter(block, *model, state, covariance, states, covariances)
        signals = states[:, ::lags]
        moments = ((states.T @ states.conj()).real + covariances.sum(axis=0)).reshape(sources, lags, sources, lags)

        fitted = regression.fit(block, manifold, signals, covariances[:, ::lags, ::lags])
        if settings.unmix:
            fitted = fitted @ regression.leakage(moments, models, len(block))
        theta = _read_angles(fitted, pairs, theta, settings.angles)
        if settings.ar_learning == "yule-walker":
            models.learn_by_yule_walker(np.einsum("kikj->kij", moments), len(block))
        elif settings.ar_learning == "qrd-rls":
            models.learn_by_qrd_rls(signals)
        angles.append(theta)
        learned.append(models.coefficients)
        separated.append(signals)
    return JointEstimate(np.array(angles), np.array(learned), np.vstack(separated))


def _first_models(z: Complexes, manifold: Floats) -> Floats:
    """Fit AR models to a least-squares separation of the first samples, all at the highest order that any needs."""
    rough = np.linalg.pinv(manifold) @ z[:240].T
    order = max(len(fit_ar(signal)) for signal in rough)
    return np.array([fit_ar(signal, order) for signal in rough])


class _ManifoldRegression:
    """Regularised QRD-RLS of z on ŝ. The triangle is [R, U], (K, K + sensors)."""

    def __init__(self, manifold: Floats, power: float, settings: JointSettings) -> None:
        sensors, sources = manifold.shape
        self.settings = settings
        self.triangle = np.sqrt(PRIOR_SAMPLES * power) * np.hstack([np.eye(sources), manifold.T])
        self.ridge = np.sqrt(0.001 * power) * np.eye(sources, sources + sensors)
        self.leak_power = np.full((sources, sources), PRIOR_SAMPLES)  # D

    def fit(self, z: Complexes, manifold: Floats, signals: Complexes, uncertainty: Floats) -> Floats:
        """Return B′, given ŝ (samples, K) and its covariances Pₛ (samples, K, K)."""
        k = signals.shape[1]
        anchor = manifold * self.settings.as_correction
        if self.settings.as_correction:
            self.triangle[:, k:] = 0
        row = np.hstack([signals, z - signals @ anchor.T])
        rows = np.stack([row.real, row.imag], axis=1)
        if self.settings.uncertainty:
            root = np.linalg.cholesky(uncertainty).swapaxes(1, 2)
            rows = np.concatenate([rows, np.concatenate([root, -root @ anchor.T], axis=2)], axis=1)
        self.triangle = qrd_update(self.triangle, rows, self.settings.forgetting)
        ridged = qrd_update(self.triangle, self.ridge[None], 1.0)
        return anchor + np.linalg.solve(ridged[:, :k], ridged[:, k:]).T

    def leakage(self, moments: Floats, models: OnlineAR, samples: int) -> Floats:
        """Return E: how much of source l is left in the innovation of source k.

        At high SNR any mixture of B's columns fits z as well as B, so the regression alone barely moves.
        """
        h, q = models.whiteners, models.excitation[:, None]
        self.leak_power *= self.settings.forgetting**samples
        self.leak_power += np.einsum("ki,lilj,kj->kl", h, moments, h) / q
        leakage = np.einsum("ki,kilj,kj->kl", h, moments, h) / (q * self.leak_power)
        np.fill_diagonal(leakage, 1)
        return leakage


def _read_angles(manifold: Floats, offsets: Floats, previous_deg: Floats, rule: str) -> Floats:
    """Turn each column's phases into an angle, unwrapping from the inner pair outwards."""
    kappa = 2 * np.pi * offsets
    phases = np.arctan2(manifold[-len(kappa) :], manifold[: len(kappa)])
    # The published atan of the ratio knows a phase only to within π.
    period, sine = (
        (np.pi, np.zeros_like(previous_deg)) if rule == "published" else (2 * np.pi, np.sin(np.radians(previous_deg)))
    )
    weights = 1 / kappa if rule == "published" else kappa
    for m in range(len(kappa)):
        phases[m] += period * np.round((kappa[m] * sine - phases[m]) / period)
        sine = weights[: m + 1] @ phases[: m + 1] / (weights[: m + 1] @ kappa[: m + 1])
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


@compiled()
def _kalman_filter(
    z: Complexes,
    coefficients: Floats,
    excitation: Floats,
    manifold: Floats,
    noise_power: float,
    x: Complexes,
    p: Floats,
    states: Complexes,
    covariances: Floats,
) -> None:
    """Advance x and P in place, and record them after each sample. x stacks sₖ(t)…sₖ(t − p) for each source."""
    sources, lags, size = len(excitation), coefficients.shape[1] + 1, len(x)
    cross = np.empty(size)
    for t in range(len(z)):
        _advance(x, coefficients)  # x ← Fx
        for i in range(size):  # P ← FPFᵀ + Q
            _advance(p[i], coefficients)
        for i in range(size):
            _advance(p[:, i], coefficients)
        for k in range(sources):
            p[k * lags, k * lags] += excitation[k]
        for m in range(z.shape[1]):  # white noise lets the rows of H be taken one by one, with no inverse
            for i in range(size):
                cross[i] = 0
                for k in range(sources):
                    cross[i] += p[i, k * lags] * manifold[m, k]
            innovation, variance = z[t, m], noise_power
            for k in range(sources):
                innovation -= manifold[m, k] * x[k * lags]
                variance += manifold[m, k] * cross[k * lags]
            for i in range(size):
                x[i] += cross[i] / variance * innovation
                for j in range(i + 1):
                    p[i, j] = p[j, i] = (p[i, j] + p[j, i]) / 2 - cross[i] * cross[j] / variance
        for i in range(size):
            states[t, i] = x[i]
            for j in range(size):
                covariances[t, i, j] = p[i, j]


@compiled()
def _advance(vector: Floats | Complexes, coefficients: Floats) -> None:
    """Multiply by F in place: each source's block moves one lag down, under its prediction."""
    sources, order = coefficients.shape
    for k in range(sources):
        first = k * (order + 1)
        for lag in range(order, 0, -1):
            vector[first + lag] = vector[first + lag - 1]
        vector[first] = 0
        for lag in range(order):
            vector[first] += coefficients[k, lag] * vector[first + lag + 1]
