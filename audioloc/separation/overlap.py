"""Refits the classes where they overlap: a cell is now the sum of all, with covariance S = sum of v R.

The mixture gives each cell to one class, so what the others add to it ends up in that class's covariance. This is the
local Gaussian model (Duong, Vincent and Gribonval, 2010), which is dearer, and needs the mixture for its start.
With y = S^-1 x, the log-likelihood's slope in S is y y' - S^-1. The updates balance those two terms.
Shapes are as in `spatial`.
"""

import numpy as np

from audioloc.separation.hermitian import (
    LANES,
    add_scaled,
    factorise,
    invert,
    multiply,
    outer,
    substitute,
    trace,
)
from audioloc.separation.spatial import LOAD, solve_cell
from audioloc.support.aliases import Floats, Ints
from audioloc.support.kernels import kernel

STEP = np.float32(0.6)  # under 1, so that T cannot be singular
DAMPING = np.float32(6)  # cells that speak for R as it is


@kernel
def slopes(x: Floats, covariances: Floats, nodes: Ints, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """Return y' R y / tr(R S^-1) for each variance; and for each node, A = sum of v y y' and B = sum of v S^-1."""
    mics = x.shape[3]
    ratios, a, b = np.zeros_like(variances), np.zeros_like(covariances), np.zeros_like(covariances)
    work, inverse = np.empty((mics, mics, LANES), np.float32), np.empty((mics, mics, LANES), np.float32)
    y, up, down = np.empty((2, mics, LANES), np.float32), np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for tile in range(len(x)):
        first = tile * LANES
        for t in range(nodes.shape[1]):
            solve_cell(x, covariances, nodes, variances, tile, t, work, y)
            invert(work, inverse)
            outer(y, work)
            for k in range(len(nodes)):
                n, v, ratio = nodes[k, t], variances[k, t, first:], ratios[k, t, first:]
                if n < 0:
                    continue
                trace(work, covariances[tile, n], up)
                trace(inverse, covariances[tile, n], down)
                for f in range(LANES):
                    ratio[f] = max(up[f], np.float32(1e-9)) / max(down[f], np.float32(1e-9))
                add_scaled(work, v, a[tile, n])
                add_scaled(inverse, v, b[tile, n])
    return ratios, a, b


@kernel
def stretch(covariances: Floats, a: Floats, b: Floats) -> None:
    """Replace each R by T R T', where T = I + STEP (A + B + DAMPING R^-1)^-1 (A - B). So R stays positive."""
    tiles, count, mics = covariances.shape[:3]
    root, work = np.empty((mics, mics, LANES), np.float32), np.empty((mics, mics, LANES), np.float32)
    slope, damped = np.empty_like(root), np.empty_like(root)
    column, change = np.empty((2, mics, LANES), np.float32), np.empty((2, mics, LANES), np.float32)
    ones = np.ones(LANES, np.float32)
    for tile in range(tiles):
        for n in range(count):
            r = covariances[tile, n]
            for i in range(mics):
                for j in range(mics):
                    for f in range(LANES):
                        root[i, j, f], r[i, j, f] = r[i, j, f], 0
            factorise(root)
            invert(root, damped)
            for i in range(mics):
                for j in range(mics):
                    for f in range(LANES):
                        slope[i, j, f] = STEP * (a[tile, n, i, j, f] - b[tile, n, i, j, f])
                        damped[i, j, f] = DAMPING * damped[i, j, f] + a[tile, n, i, j, f] + b[tile, n, i, j, f]
            factorise(damped)
            for j in range(mics):  # R is the sum of the outer products of its root's columns
                for i in range(mics):
                    for f in range(LANES):
                        column[0, i, f] = root[i, j, f] if i > j else np.float32(i == j) / root[j, j, f]
                        column[1, i, f] = root[j, i, f] if i > j else 0
                multiply(slope, column, change)
                substitute(damped, change)
                for i in range(mics):
                    for f in range(LANES):
                        column[0, i, f] += change[0, i, f]
                        column[1, i, f] += change[1, i, f]
                outer(column, work)
                add_scaled(work, ones, r)
            for i in range(mics):  # sound without sensor noise would draw R towards a singular matrix
                for f in range(LANES):
                    r[i, i, f] *= 1 + LOAD
