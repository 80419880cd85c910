"""The updates of the local Gaussian model (Duong, Vincent and Gribonval, 2010), in which classes overlap.

A cell is the sum of all classes, so its covariance is S = sum of v R. With y = S^-1 x, the gradient of the
log-likelihood in S is y y' - S^-1: an observed term minus its expectation. The updates balance the two.
"""

import numpy as np

from audioloc.separation.kernels.spatial import LOADING, solve_cell
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import add_scaled, factorise, invert, multiply, outer, substitute, trace
from audioloc.support.kernels import lean
from audioloc.support.lanes import complex_lanes, lanes, maximum, new_complex_lanes, new_lanes, pair, tiles
from audioloc.support.tiled import Matrices, Spectra

STEP = 0.6  # under 1, so that T cannot be singular
DAMPING = 6.0  # pseudo-counts of R as it is


def gradient_terms(
    x: Spectra, covariances: Matrices, index: Ints, variances: Floats
) -> tuple[Floats, Matrices, Matrices]:
    """Return y' R y / tr(R S^-1) for each variance; and for each node, A = sum of v y y' and B = sum of v S^-1."""
    ratios, observed, expected = np.zeros_like(variances), covariances.zeros_like(), covariances.zeros_like()
    _gradient_terms(x.tiles, covariances.tiles, index, variances, ratios, observed.tiles, expected.tiles)
    return ratios, observed, expected


def update_covariances(covariances: Matrices, observed: Matrices, expected: Matrices) -> None:
    """Replace each R by T R T', which stays positive. T = I + STEP (A + B + DAMPING R^-1)^-1 (A - B)."""
    _update_covariances(covariances.tiles, observed.tiles, expected.tiles)


@lean
def _gradient_terms(
    x: Floats, covariances: Floats, index: Ints, variances: Floats, ratios: Floats, a: Floats, b: Floats
) -> None:
    r, v, mics = lanes(covariances), tiles(variances), x.shape[2]
    work, inverse, y = new_lanes((mics, mics)), new_lanes((mics, mics)), new_complex_lanes((mics,))
    for tile in range(len(x)):
        for t in range(index.shape[1]):
            solve_cell(complex_lanes(x)[tile, t], r[tile], index[:, t], v[:, t, tile], work, y)
            invert(work, inverse)
            outer(y, work)  # it held the factor of S, and now holds y y'
            for k in range(len(index)):
                node = index[k, t]
                if node >= 0:
                    observed, expected = trace(work, r[tile, node]), trace(inverse, r[tile, node])
                    tiles(ratios)[k, t, tile] = maximum(observed, 1e-9) / maximum(expected, 1e-9)
                    add_scaled(work, v[k, t, tile], lanes(a)[tile, node])
                    add_scaled(inverse, v[k, t, tile], lanes(b)[tile, node])


@lean
def _update_covariances(covariances: Floats, a: Floats, b: Floats) -> None:
    """With R = L L', T R T' is the sum of the outer products of T times each column of L."""
    count, mics = covariances.shape[1:3]
    root, product = new_lanes((mics, mics)), new_lanes((mics, mics))
    gradient, damped = new_lanes((mics, mics)), new_lanes((mics, mics))
    column, change = new_complex_lanes((mics,)), new_complex_lanes((mics,))
    for tile in range(len(covariances)):
        for node in range(count):
            r, observed, expected = lanes(covariances)[tile, node], lanes(a)[tile, node], lanes(b)[tile, node]
            for i in range(mics):
                for j in range(mics):
                    root[i, j], r[i, j] = r[i, j], 0
            factorise(root)
            invert(root, damped)
            for i in range(mics):
                for j in range(mics):
                    gradient[i, j] = STEP * (observed[i, j] - expected[i, j])
                    damped[i, j] = DAMPING * damped[i, j] + observed[i, j] + expected[i, j]
            factorise(damped)
            for j in range(mics):
                for i in range(mics):
                    column[i] = pair(root[i, j], root[j, i]) * (i > j)
                column[j] = 1 / root[j, j]  # the factor holds the reciprocals of its diagonal
                multiply(gradient, column, change)
                substitute(damped, change)
                for i in range(mics):
                    column[i] += change[i]
                outer(column, product)
                # Diagonal loading: sound without sensor noise would draw R to be singular.
                for i in range(mics):
                    for k in range(mics):
                        r[i, k] += product[i, k] * (1 + LOADING * (i == k))
