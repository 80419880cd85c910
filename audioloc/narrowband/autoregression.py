"""Autoregressive models s(t) = Σᵢ aᵢ s(t − i) + v(t), with real coefficients: their order, fit and online learning."""

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import require
from audioloc.support.aliases import Complexes, Floats

LONGEST_LAG = 15
PRIOR_SAMPLES = 10.0  # how many samples a starting guess is worth


def partial_autocorrelation(signal: ArrayLike, lags: int = LONGEST_LAG) -> Floats:
    """Return the PACF at lags 1 to `lags`: the last Yule-Walker coefficient of each order."""
    return np.array([model[-1] for model in _levinson(signal, lags)])


def fit_ar(signal: ArrayLike, order: int | None = None) -> Floats:
    """Return the Yule-Walker coefficients a₁…aₚ.

    order: p. None takes the last lag before the PACF first enters its 95% band, ±1.96/√samples, and at least 1.
    """
    if order is not None:
        return _levinson(signal, order)[-1]
    models = _levinson(signal, min(LONGEST_LAG, np.size(signal) - 1))
    inside = [abs(model[-1]) < 1.96 / np.sqrt(np.size(signal)) for model in models]
    return models[max([*inside, True].index(True), 1) - 1]


def _levinson(signal: ArrayLike, order: int) -> list[Floats]:
    """Return the coefficients of every order up to this one, from the biased autocorrelation."""
    s = np.asarray(signal)
    require(s.ndim == 1 and np.isfinite(s).all() and s.any(), "signal must be one row of finite samples, not silent.")
    require(0 < order < len(s), f"the order must be at least 1, and under the {len(s)} samples; got {order}.")
    r = np.array([np.vdot(s[: len(s) - lag], s[lag:]).real for lag in range(order + 1)])
    a, error = np.empty(0), r[0]
    models: list[Floats] = []
    for p in range(1, order + 1):
        reflection = (r[p] - a @ r[p - 1 : 0 : -1]) / error
        a = np.append(a - reflection * a[::-1], reflection)
        error *= 1 - reflection**2
        models.append(a)
    return models


def qrd_update(triangle: Floats, rows: Floats, forgetting: float) -> Floats:
    """QRD-RLS: fold rows (samples, rows per sample, columns) into [R, U], forgetting once per sample.

    One QR of the rows, each weighted by its age, equals one QR per sample.
    """
    weights = np.sqrt(forgetting) ** np.arange(len(rows), -1, -1)
    stacked = np.vstack([weights[0] * triangle, (weights[1:, None, None] * rows).reshape(-1, rows.shape[-1])])
    return np.asarray(np.linalg.qr(stacked, mode="r"))[: len(triangle)]


class OnlineAR:
    """The AR models of K sources, learned from their Kalman estimates. power: w, a source's rough power."""

    def __init__(self, coefficients: Floats, excitation: Floats, power: float, forgetting: float) -> None:
        self.coefficients, self.excitation = coefficients, excitation
        self.power, self.forgetting, self.count = power, forgetting, PRIOR_SAMPLES
        sources, order = coefficients.shape
        lags = np.concatenate([coefficients[:, None], np.broadcast_to(np.eye(order), (sources, order, order))], axis=1)
        self.moments = PRIOR_SAMPLES * power * lags @ lags.swapaxes(1, 2)
        self.moments[:, 0, 0] += PRIOR_SAMPLES * excitation
        self.triangles = np.linalg.cholesky(self.moments[:, ::-1, ::-1]).swapaxes(1, 2)  # oldest lag first
        self.recent = np.zeros((order, sources), complex)

    @property
    def whiteners(self) -> Floats:
        """h = [1, −a] of each source, (K, p + 1)."""
        return np.hstack([np.ones((len(self.coefficients), 1)), -self.coefficients])

    def learn_by_yule_walker(self, moments: Floats, samples: int) -> None:
        """Learn from Σ(Re xxᴴ + P) over an interval, (K, p + 1, p + 1), which allows for the estimates' errors."""
        self._age(samples)
        self.moments = self.forgetting**samples * self.moments + moments
        ridge = 1e-6 * self.count * self.power * np.eye(self.coefficients.shape[1])
        self.coefficients = np.linalg.solve(self.moments[:, 1:, 1:] + ridge, self.moments[:, 1:, :1])[..., 0]
        self._set_excitation(np.einsum("ki,kij,kj->k", self.whiteners, self.moments, self.whiteners))

    def learn_by_qrd_rls(self, signals: Complexes) -> None:
        """Regress the estimates (samples, K) on their own past, as published."""
        self._age(len(signals))
        order = len(self.recent)
        history = np.vstack([self.recent, signals])
        self.recent = history[-order:]
        lagged = np.lib.stride_tricks.sliding_window_view(history, order + 1, axis=0)
        rows = np.stack([lagged.real, lagged.imag], axis=2).swapaxes(0, 1)
        self.triangles = np.array(
            [qrd_update(*pair, self.forgetting) for pair in zip(self.triangles, rows, strict=True)]
        )
        self.coefficients = np.linalg.solve(self.triangles[:, :-1, :-1], self.triangles[:, :-1, -1:])[:, ::-1, 0]
        self._set_excitation(self.triangles[:, -1, -1] ** 2)

    def _age(self, samples: int) -> None:
        self.count = self.forgetting**samples * self.count + samples

    def _set_excitation(self, residual: Floats) -> None:
        self.excitation = np.maximum(residual / self.count, 1e-4 * self.power)
