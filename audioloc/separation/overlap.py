"""Refits the classes where they overlap: a cell is now the sum of all, with covariance S = sum of v R.

The mixture gives each cell to one class, so what the others add to it ends up in that class's covariance. This is the
local Gaussian model (Duong, Vincent and Gribonval, 2010), which is dearer, and needs the mixture for its start.
With y = S^-1 x, the log-likelihood's slope in S is y y' - S^-1. The updates balance those two terms.
Shapes are as in `spatial`.
"""

import numpy as np

from audioloc.separation.spatial import LOAD, solve_cell
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import add_scaled, factorise, invert, multiply, outer, substitute, trace
from audioloc.support.kernels import lean
from audioloc.support.lanes import complex_lanes, lanes, maximum, new_complex_lanes, new_lanes, pair, tiles

STEP = 0.6  # under 1, so that T cannot be singular
DAMPING = 6.0  # cells that speak for R as it is


def slopes(x: Floats, covariances: Floats, nodes: Ints, variances: Floats) -> tuple[Floats, Floats, Floats]:
    """Return y' R y / tr(R S^-1) for each variance; and for each node, A = sum of v y y' and B = sum of v S^-1."""
    out = np.zeros_like(variances), np.zeros_like(covariances), np.zeros_like(covariances)
    _slopes(x, covariances, nodes, variances, *out)
    return out


@lean
def _slopes(
    x: Floats, covariances: Floats, nodes: Ints, variances: Floats, ratios: Floats, a: Floats, b: Floats
) -> None:
    r, v, mics = lanes(covariances), tiles(variances), x.shape[2]
    work, inverse, y = new_lanes((mics, mics)), new_lanes((mics, mics)), new_complex_lanes((mics,))
    for tile in range(len(x)):
        for t in range(nodes.shape[1]):
            solve_cell(complex_lanes(x)[tile, t], r[tile], nodes[:, t], v[:, t, tile], work, y)
            invert(work, inverse)
            outer(y, work)
            for k in range(len(nodes)):
                n = nodes[k, t]
                if n >= 0:
                    heard, expected = trace(work, r[tile, n]), trace(inverse, r[tile, n])
                    tiles(ratios)[k, t, tile] = maximum(heard, 1e-9) / maximum(expected, 1e-9)
                    add_scaled(work, v[k, t, tile], lanes(a)[tile, n])
                    add_scaled(inverse, v[k, t, tile], lanes(b)[tile, n])


@lean
def stretch(covariances: Floats, a: Floats, b: Floats) -> None:
    """Replace each R by T R T', where T = I + STEP (A + B + DAMPING R^-1)^-1 (A - B). So R stays positive."""
    count, mics = covariances.shape[1:3]
    root, work, slope, damped = (
        new_lanes((mics, mics)),
        new_lanes((mics, mics)),
        new_lanes((mics, mics)),
        new_lanes((mics, mics)),
    )
    column, change = new_complex_lanes((mics,)), new_complex_lanes((mics,))
    for tile in range(len(covariances)):
        for n in range(count):
            r, heard, expected = lanes(covariances)[tile, n], lanes(a)[tile, n], lanes(b)[tile, n]
            for i in range(mics):
                for j in range(mics):
                    root[i, j], r[i, j] = r[i, j], 0
            factorise(root)
            invert(root, damped)
            for i in range(mics):
                for j in range(mics):
                    slope[i, j] = STEP * (heard[i, j] - expected[i, j])
                    damped[i, j] = DAMPING * damped[i, j] + heard[i, j] + expected[i, j]
            factorise(damped)
            for j in range(mics):  # R is the sum of the outer products of its root's columns
                for i in range(mics):
                    column[i] = pair(root[i, j], root[j, i]) * (i > j)
                column[j] = 1 / root[j, j]
                multiply(slope, column, change)
                substitute(damped, change)
                for i in range(mics):
                    column[i] += change[i]
                outer(column, work)
                for i in range(mics):
                    for k in range(mics):  # without a load, sound without sensor noise would draw R to be singular
                        r[i, k] += work[i, k] * (1 + LOAD * (i == k))
