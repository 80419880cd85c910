"""Directions and source count without an eigendecomposition: the Hankel matrices, SUMWE and MENSE.

M sensors hear p sources. Φ stacks correlations with the two end sensors, so its mean holds no white noise and
has rank p even when the sources are coherent. Φ₁ is its first p rows and Φ₂ the rest.
"""

from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import as_snapshots, require, require_choice, require_resolvable
from audioloc.narrowband.line import hermitian, line_derivative, line_response
from audioloc.support.aliases import Complexes, Floats, Ints

Pivoting = Literal["qr", "qrp", "qrpp"]

GRID_STEP_DEG = 0.1
GRID_DEG = np.arange(-899, 900) * GRID_STEP_DEG


def end_correlations(y: Complexes) -> Complexes:
    """Return [u, v, v*, u*], (..., 4M), where u = y·y[M−1]* and v = y·y[0]*."""
    u, v = y * y[..., -1:].conj(), y * y[..., :1].conj()
    return np.concatenate([u, v, v.conj(), u.conj()], axis=-1)


@cache
def hankel_layout(sensors: int, order: int) -> Ints:
    """Return where each entry of Φ = [Φf Φf′ Φb Φb′] lies in the end correlations, (M − q, 4q)."""
    lag = np.arange(sensors - order)[:, None] + np.arange(order)
    blocks = lag, lag + 1, sensors - 1 - lag, sensors - 2 - lag
    return np.hstack([block + place * sensors for place, block in enumerate(blocks)])


def hankel_matrices(snapshots: ArrayLike, order: int) -> Complexes:
    """Return Φ = [Φf Φf′ Φb Φb′] of each snapshot (..., M), as (..., M − order, 4·order)."""
    y = np.atleast_1d(np.asarray(snapshots, dtype=complex))
    require(0 < order < y.shape[-1], f"order must be from 1 to {y.shape[-1] - 1}, the sensors less one; got {order}.")
    return end_correlations(y)[..., hankel_layout(y.shape[-1], order)]


def batch_hankel(y: Complexes, order: int) -> Complexes:
    """Return Φ̂, the mean of Φ over snapshots (samples, M)."""
    return end_correlations(y).mean(axis=0)[hankel_layout(y.shape[1], order)]


def null_projector(operator: Complexes) -> Complexes:
    """Return Π = Q(QᴴQ)⁻¹Qᴴ for Q = [P; −I], given P as (..., p, M − 2p).

    Q's columns are orthogonal to those of S = [I; Pᴴ], so Π = I − S(I + PPᴴ)⁻¹Sᴴ: the inverse is only p × p.
    """
    identity = np.broadcast_to(np.eye(operator.shape[-2]), (*operator.shape[:-1], operator.shape[-2]))
    span = np.concatenate([identity, operator], axis=-1, dtype=complex)
    return np.eye(span.shape[-1], dtype=np.complex128) - hermitian(span) @ np.linalg.solve(span @ hermitian(span), span)


def newton_terms(projector: Complexes, angles_deg: ArrayLike, spacing: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return the cost aᴴΠa, the slope Re(bᴴΠa) and the curvature bᴴΠb, for Π (..., m, m) and angles (..., p)."""
    a = line_response(angles_deg, projector.shape[-1], spacing)
    b = line_derivative(angles_deg, projector.shape[-1], spacing)
    a_projected, b_projected = a.conj() @ projector, b.conj() @ projector
    return (a_projected * a).sum(-1).real, (b_projected * a).sum(-1).real, (b_projected * b).sum(-1).real


def newton_step(projector: Complexes, angles_deg: ArrayLike, spacing: float = 0.5) -> Floats:
    """Return Δ = −Re(bᴴΠa) / (bᴴΠb) in degrees: one step from each angle towards a zero of aᴴΠa. It is 0 at endfire."""
    _, slope, curvature = newton_terms(projector, angles_deg, spacing)
    return np.degrees(-slope / np.where(curvature < 1e-12, np.inf, curvature))


def sumwe(snapshots: ArrayLike, sources: int, *, spacing: float = 0.5) -> Floats:
    """Estimate fixed directions from a batch of snapshots. The sources may be coherent.

    Returns (sources,) in rising order, ending in NaN for each source for which the cost has no minimum.
    """
    y = as_snapshots(snapshots)
    require_resolvable(sources, y.shape[1])
    hankel = batch_hankel(y, sources)
    found: Floats = np.empty(0)
    if hankel.any():
        projector = null_projector(np.linalg.lstsq(hermitian(hankel[:sources]), hermitian(hankel[sources:]))[0])
        grid = line_response(GRID_DEG, len(projector), spacing)
        cost = (grid.conj() @ projector * grid).sum(axis=1).real
        minima = 1 + np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]))
        found = GRID_DEG[minima[np.argsort(cost[minima])[:sources]]]
        for _ in range(3):
            found += np.clip(newton_step(projector, found, spacing), -GRID_STEP_DEG, GRID_STEP_DEG)
    return np.pad(np.sort(found), (0, sources - len(found)), constant_values=np.nan)


@cache
def spread_order(size: int) -> list[int]:
    """Return QRPP's column order: first, last, then always the index farthest from all those taken."""
    order = [0]
    while len(order) < size:
        order.append(max(range(size), key=lambda index: min(abs(index - taken) for taken in order)))
    return order


def mense(snapshots: ArrayLike, *, pivoting: Pivoting = "qrpp", noise_power: float = 0.0) -> int:
    """Count the sources, coherent or not, from the rows of a QR factor of Φ̂Φ̂ᴴ. At most (M − 1) // 2.

    pivoting: the columns as they are ("qr"), largest first ("qrp"), or spread out in a fixed order ("qrpp").
    noise_power: per sensor. The ratio test cannot say 0, so the count is 0 if the power is no more than the noise's.
    """
    from scipy.linalg import qr

    y = as_snapshots(snapshots)
    require_choice("pivoting", pivoting, "qr", "qrp", "qrpp")
    require_resolvable(1, y.shape[1])
    hankel = batch_hankel(y, y.shape[1] // 2)
    if not hankel.any() or np.mean(abs(y) ** 2) <= noise_power * (1 + 4 / np.sqrt(y.size)):  # 4 standard errors
        return 0
    hankel /= np.linalg.norm(hankel)
    gram = hankel @ hermitian(hankel)
    if pivoting == "qrpp":
        gram = gram[:, spread_order(len(gram))]
    triangle = qr(gram, mode="r", pivoting=pivoting == "qrp")[0]
    row_sums = abs(triangle).sum(axis=1) + 1e-10
    return int(np.argmax(row_sums[:-1] / row_sums[1:])) + 1
