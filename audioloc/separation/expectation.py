"""One pass of expectation-maximisation for the spatial mixture, as one compiled loop. Shapes are as in `spatial`."""

import numpy as np

from audioloc.separation.hermitian import LANES, add_scaled, factorise, invert, outer, trace
from audioloc.separation.spatial import LOAD
from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import kernel


def step(
    x: Floats,
    covariances: Floats,
    nodes: Ints,
    prior: tuple[Floats, Floats, Floats],
    temper: float,
    shares: Floats,
    variances: Floats,
) -> Floats:
    """Fill in each class's posterior `shares` and best `variances`, and return the nodes' weighted scatter.

    prior: three factors, (classes, frames, bins), (classes, frames) and (classes, bins).
    temper: the likelihood's exponent. The covariances are scaled to unit mean diagonal, in place.
    """
    mics = x.shape[3]
    inverses, roots = _inverted(covariances)
    volumes = np.exp(np.log(roots).astype(np.float32) * (-2 / mics))
    return _assign(x, inverses, volumes, nodes, *prior, max(round(2 * mics * temper), 1), shares, variances)


@kernel
def _inverted(covariances: Floats) -> tuple[Floats, Floats]:
    """Return the inverses, and (det R)^(-1/2), (tiles, nodes, LANES)."""
    tiles, count, mics = covariances.shape[:3]
    inverses, roots = np.empty_like(covariances), np.ones((tiles, count, LANES))
    work, total = np.empty((mics, mics, LANES), np.float32), np.empty(LANES, np.float32)
    for tile in range(tiles):
        for n in range(count):
            r = covariances[tile, n]
            for f in range(LANES):
                total[f] = 0
            for i in range(mics):
                for f in range(LANES):
                    total[f] += r[i, i, f] / np.float32(mics)
            for i in range(mics):
                for j in range(mics):
                    for f in range(LANES):
                        r[i, j, f] = work[i, j, f] = r[i, j, f] / total[f] + LOAD * np.float32(i == j)
            factorise(work)
            invert(work, inverses[tile, n])
            for i in range(mics):
                for f in range(LANES):
                    roots[tile, n, f] *= work[i, i, f]
    return inverses, roots


@kernel
def _assign(
    x: Floats,
    inverses: Floats,
    volumes: Floats,
    nodes: Ints,
    by_cell: Floats,
    by_frame: Floats,
    by_bin: Floats,
    sharpness: int,
    shares: Floats,
    variances: Floats,
) -> Floats:
    """volumes: (det R)^(1 / mics). A likelihood is (variance * volume)^(-sharpness / 2), which needs no logarithm."""
    mics, scatter = x.shape[3], np.zeros_like(inverses)
    work, misfits = np.empty((mics, mics, LANES), np.float32), np.empty((len(nodes), LANES), np.float32)
    best, total, lane = np.empty(LANES, np.float32), np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    least = np.float32(1e-13 ** (1 / sharpness))  # smaller numbers would end up denormal, and slow
    for tile in range(len(x)):
        first = tile * LANES
        for t in range(nodes.shape[1]):
            outer(x[tile, t], work)
            for f in range(LANES):
                best[f], total[f] = 1e30, 0
            for k in range(len(nodes)):
                if nodes[k, t] >= 0:
                    trace(work, inverses[tile, nodes[k, t]], lane)
                    variance, volume = variances[k, t, first:], volumes[tile, nodes[k, t]]
                    for f in range(LANES):
                        variance[f] = max(lane[f] / np.float32(mics), np.float32(1e-3))
                        misfits[k, f] = variance[f] * volume[f]
                        best[f] = min(best[f], misfits[k, f])
            for k in range(len(nodes)):
                if nodes[k, t] >= 0:
                    cell, timbre, odds = by_cell[k, t, first:], by_bin[k, first:], misfits[k]
                    for f in range(LANES):
                        lane[f] = max(np.sqrt(best[f] / odds[f]), least)
                        odds[f] = cell[f] * timbre[f] * by_frame[k, t]
                    for _ in range(sharpness):
                        for f in range(LANES):
                            odds[f] *= lane[f]
                    for f in range(LANES):
                        total[f] += odds[f]
            for k in range(len(nodes)):
                if nodes[k, t] >= 0:
                    share, variance = shares[k, t, first:], variances[k, t, first:]
                    for f in range(LANES):
                        share[f] = misfits[k, f] / total[f] + np.float32(1e-12)
                        lane[f] = share[f] / variance[f]
                    add_scaled(work, lane, scatter[tile, nodes[k, t]])
    return scatter
