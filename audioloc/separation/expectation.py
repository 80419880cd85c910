"""One pass of expectation-maximisation for the spatial mixture, as one compiled loop. Shapes are as in `spatial`."""

import numpy as np

from audioloc.separation.spatial import LOAD
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import add_scaled, factorise, invert, outer, trace
from audioloc.support.kernels import lean
from audioloc.support.lanes import complex_lanes, lanes, maximum, minimum, new_lanes, sqrt, tiles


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
    mics, inverses, roots = x.shape[2], np.empty_like(covariances), np.empty_like(covariances[:, :, 0])
    _invert(covariances, inverses, roots)
    volumes = np.exp(np.log(roots).sum(axis=2) * (-2 / mics))
    scatter, sharpness = np.zeros_like(covariances), max(round(2 * mics * temper), 1)
    _assign(x, inverses, volumes, nodes, *prior, sharpness, shares, variances, scatter)
    return scatter


@lean
def _invert(covariances: Floats, inverses: Floats, roots: Floats) -> None:
    """roots: (tiles, nodes, mics, LANES), whose product is (det R)^(-1/2)."""
    count, mics = covariances.shape[1:3]
    work = new_lanes((mics, mics))
    for tile in range(len(covariances)):
        for n in range(count):
            r, diagonal = lanes(covariances)[tile, n], 0
            for i in range(mics):
                diagonal += r[i, i]
            for i in range(mics):
                for j in range(mics):
                    r[i, j] = work[i, j] = r[i, j] * (mics / diagonal) + LOAD * (i == j)
            factorise(work)
            invert(work, lanes(inverses)[tile, n])
            for i in range(mics):
                lanes(roots)[tile, n, i] = work[i, i]


@lean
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
    scatter: Floats,
) -> None:
    """volumes: (det R)^(1 / mics). A likelihood is (variance * volume)^(-sharpness / 2), which needs no logarithm."""
    mics, classes = x.shape[2], len(nodes)
    work, variance, odds = new_lanes((mics, mics)), new_lanes((classes,)), new_lanes((classes,))
    least = 1e-13 ** (1 / sharpness)  # smaller numbers would end up denormal, and slow
    for tile in range(len(x)):
        for t in range(nodes.shape[1]):
            outer(complex_lanes(x)[tile, t], work)
            best, whole = 1e30, 0
            for k in range(classes):
                n = nodes[k, t]
                if n >= 0:
                    variance[k] = maximum(trace(work, lanes(inverses)[tile, n]) * (1 / mics), 1e-3)
                    odds[k] = variance[k] * lanes(volumes)[tile, n]
                    best = minimum(odds[k], best)
            for k in range(classes):
                if nodes[k, t] >= 0:
                    fit = maximum(sqrt(best / odds[k]), least)
                    joint = tiles(by_cell)[k, t, tile] * tiles(by_bin)[k, tile] * by_frame[k, t]
                    for _ in range(sharpness // 2):
                        joint *= fit * fit
                    odds[k] = joint * fit if sharpness % 2 else joint
                    whole += odds[k]
            for k in range(classes):
                n = nodes[k, t]
                if n >= 0:
                    tiles(shares)[k, t, tile] = share = odds[k] / whole + 1e-12
                    tiles(variances)[k, t, tile] = variance[k]
                    add_scaled(work, share / variance[k], lanes(scatter)[tile, n])
