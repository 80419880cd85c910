"""Autoregressive models s(t) = Σᵢ aᵢ s(t − i) + v(t), with real coefficients: their order, fit and online learning."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
import scipy  # its parts load on first use
from numpy.typing import ArrayLike, NDArray

from audioloc.narrowband.checks import require
from audioloc.support.aliases import Complexes, Floats

Numbers = TypeVar("Numbers", bound=NDArray[np.inexact])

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
    return [model for model, _ in _levinson_durbin(r)]


def _levinson_durbin(r: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the coefficients (p, ...) and the innovation power of each order, for autocorrelations (lags, ...)."""
    a, error = r[:0], r[0]
    for p in range(1, len(r)):
        reflection = (r[p] - (a * r[p - 1 : 0 : -1]).sum(axis=0)) / error
        a = np.concatenate([a - reflection * a[::-1], reflection[None]])
        error = error * (1 - reflection**2)
        yield a, error


def ar_spectrum(power: Floats, order: int) -> Floats:
    """Return q / |1 − Σᵢ aᵢe^(−jωi)|² of the Yule-Walker fit to positive spectra (bins, ...), for ω from 0 to π."""
    size = 2 * (len(power) - 1)
    r = scipy.fft.irfft(power, size, axis=0)[: order + 1].astype(float)
    a, error = [(r[:0], r[0]), *_levinson_durbin(r)][-1]
    whitener = np.concatenate([np.ones_like(r[:1]), -a], dtype=power.dtype)
    return error.astype(power.dtype) / abs(scipy.fft.rfft(whitener, size, axis=0)) ** 2


def qrd_update(triangle: Numbers, rows: Numbers, forgetting: float | Floats) -> Numbers:
    """QRD-RLS: fold rows (..., samples, rows per sample, columns) into [R, U], (..., K, columns). Real or complex.

    forgetting: per sample, one for all or (...). One QR of the rows, each weighted by its age, equals one QR per
    sample. Modified Gram-Schmidt finds the K rows that are needed, for a whole batch at once.
    """
    ages = np.arange(rows.shape[-3], -1, -1)[:, None, None]
    weights = (np.sqrt(forgetting)[..., None, None, None] ** ages).astype(triangle.real.dtype)
    aged = (weights[..., 1:, :, :] * rows).reshape(*rows.shape[:-3], -1, rows.shape[-1])
    stacked = np.concatenate([weights[..., 0, :, :] * triangle, aged], axis=-2)
    folded = np.zeros_like(triangle)
    for i in range(triangle.shape[-2]):
        products = stacked[..., None, :, i].conj() @ stacked[..., i:]
        length = np.sqrt(products[..., :1].real) + 1e-18  # silence teaches nothing
        folded[..., i : i + 1, i:] = products / length
        if i + 1 < triangle.shape[-2]:
            stacked[..., i:] -= stacked[..., i : i + 1] * (products / length**2)
    return folded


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
        self.triangles = qrd_update(self.triangles, rows, self.forgetting)
        self.coefficients = np.linalg.solve(self.triangles[:, :-1, :-1], self.triangles[:, :-1, -1:])[:, ::-1, 0]
        self._set_excitation(self.triangles[:, -1, -1] ** 2)

    def _age(self, samples: int) -> None:
        self.count = self.forgetting**samples * self.count + samples

    def _set_excitation(self, residual: Floats) -> None:
        self.excitation = np.maximum(residual / self.count, 1e-4 * self.power)
