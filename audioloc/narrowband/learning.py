"""How fast RLS learns the null space of fixed Gaussian sources: a first-order theory.

Z = ΦΦᴴ for one snapshot and C = E{Z}; C₁ = C[:p, :p] and C₂ = C[:p, p:].
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import require, require_resolvable
from audioloc.narrowband.line import hermitian, line_response
from audioloc.narrowband.null_space import DEFAULT_RULE, RLS
from audioloc.support.aliases import Complexes, Floats, Ints


@dataclass(frozen=True)
class LearningCurves:
    """What theory expects at snapshots k = 1, 2, …"""

    msd: Floats
    """E‖P(k) − P°‖², the mean squared deviation."""
    mse: Floats
    """E‖Ξ(k)‖², the mean squared a priori error."""
    inverse_gram: Complexes
    """(samples, p, p): W = E{Ψ}⁻¹, which stands in for E{Ψ⁻¹}."""
    true_operator: Complexes
    """P°, (p, M − 2p)."""


def learning_curves(
    angles_deg: ArrayLike,
    source_covariance: ArrayLike,
    noise_power: float,
    *,
    sensors: int,
    samples: int,
    spacing: float = 0.5,
    rule: RLS = DEFAULT_RULE,
) -> LearningCurves:
    """Predict the learning curves of `NullSpace`. They run low over the first 10 snapshots, and for γ under 0.9."""
    response, _, covariance = line_model(angles_deg, source_covariance, noise_power, sensors, spacing)
    p = response.shape[1]
    require_resolvable(p, sensors)
    require(type(rule) is RLS, f"the theory covers RLS alone; got {rule}.")
    true_operator = np.linalg.solve(hermitian(response[:p]), hermitian(response[p : sensors - p]))
    mean, spread = _moments(covariance, p)

    decay = rule.forgetting ** np.arange(samples)[:, None, None]
    s, t = decay.cumsum(axis=0), (decay**2).cumsum(axis=0)
    inverse_gram = np.linalg.inv(rule.forgetting * decay * rule.regularisation * np.eye(p) + s * mean[:p, :p])
    operator = s * inverse_gram @ mean[:p, p:]
    rest = sensors - 2 * p
    null_basis = np.concatenate([operator, np.broadcast_to(-np.eye(rest), (samples, rest, rest))], axis=1)
    outer = null_basis @ hermitian(null_basis)
    scatter = t * inverse_gram @ np.einsum("khl,ihlj->kij", outer, spread) @ inverse_gram

    msd = (abs(operator - true_operator) ** 2).sum(axis=(1, 2)) + np.einsum("kii->k", scatter).real
    next_mse = (np.einsum("hl,klh->k", mean, outer) + np.einsum("ij,kji->k", mean[:p, :p], scatter)).real
    mse = np.concatenate([[np.trace(mean[p:, p:]).real], next_mse[:-1]])  # the first error meets P = 0
    return LearningCurves(msd, mse, inverse_gram, true_operator)


def line_model(
    angles_deg: ArrayLike, source_covariance: ArrayLike, noise_power: float, sensors: int, spacing: float
) -> tuple[Complexes, Complexes, Complexes]:
    """Return A (M, p), Rₛ (p, p) and R = ARₛAᴴ + σ²I."""
    response = line_response(np.atleast_1d(angles_deg), sensors, spacing).T
    powers = np.atleast_2d(np.asarray(source_covariance, dtype=complex))
    p = response.shape[1]
    require(powers.shape == (p, p), f"source_covariance must be {p} × {p}, as the angles; got shape {powers.shape}.")
    require(noise_power > 0, f"noise_power must be above 0; got {noise_power}.")
    return response, powers, response @ powers @ hermitian(response) + noise_power * np.eye(sensors)


def _terms(sensors: int, p: int) -> Ints:
    """Return r, a and b, each (m, m, 4p), such that Z[i, j] = Σ |y_r|² y_a y_b*."""
    i, j, c = np.indices((sensors - p, sensors - p, p))
    first, last = np.zeros_like(i), np.full_like(i, sensors - 1)
    blocks = [
        (last, i + c, j + c),
        (first, i + c + 1, j + c + 1),
        (first, last - j - c, last - i - c),
        (last, last - 1 - j - c, last - 1 - i - c),
    ]
    return np.concatenate(blocks, axis=-1)


def _moments(covariance: Complexes, p: int) -> tuple[Complexes, Complexes]:
    """Return C, and Cov(Z[i, h], Z[l, j]) for i, j < p as (i, h, l, j)."""
    r, a, b = terms = _terms(len(covariance), p)
    mean = _gaussian_moment(covariance, [r, a], [r, b]).sum(axis=-1)
    r, a, b = terms[:, :p, :, None, None, :, None]
    r2, a2, b2 = terms[:, None, None, :, :p, None, :]
    products = _gaussian_moment(covariance, [r, r2, a, a2], [r, r2, b, b2]).sum(axis=(-2, -1))
    return mean, products - mean[:p, :, None, None] * mean[:, :p]


def _gaussian_moment(covariance: Complexes, plain: list[Ints], conjugated: list[Ints]) -> Complexes:
    """Return E{Π y[plain] · Π y[conjugated]*}: the permanent of those rows and columns of R."""
    total = np.zeros((), complex)
    for columns in permutations(conjugated):
        product = np.ones((), complex)
        for row, column in zip(plain, columns, strict=True):
            product = product * covariance[row, column]
        total = total + product
    return total
