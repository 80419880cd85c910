"""The E-step of the spatial mixture, and the scatter for the next M-step, in one pass over the cells."""

from typing import NamedTuple

import numpy as np

from audioloc.separation.kernels.spatial import LOADING
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import add_scaled, factorise, invert, outer, trace
from audioloc.support.kernels import lean
from audioloc.support.lanes import complex_lanes, lanes, maximum, minimum, new_lanes, sqrt, tiles
from audioloc.support.tiled import Matrices, Spectra


class ClassPrior(NamedTuple):
    """The classes' prior odds, as a product of three factors."""

    by_cell: Floats
    """(classes, frames, bins)."""
    by_frame: Floats
    """(classes, frames)."""
    by_bin: Floats
    """(classes, bins)."""


def e_step(
    x: Spectra,
    covariances: Matrices,
    index: Ints,
    prior: ClassPrior,
    exponent: float,
    posteriors: Floats,
    variances: Floats,
) -> Matrices:
    """Fill in each class's `posteriors` and most likely `variances`, and return each node's scatter.

    That is the sum of x x' times posterior over variance. exponent: tempers the likelihood; 1 is Bayes' rule.
    The covariances are scaled to unit mean diagonal, in place.
    """
    inverses = np.empty_like(covariances.tiles)
    pivots = np.empty_like(covariances.tiles[:, :, 0])
    _invert(covariances.tiles, inverses, pivots)
    determinant_roots = np.exp(np.log(pivots).sum(axis=2) * (-2 / x.mics))
    half_powers = max(round(2 * x.mics * exponent), 1)
    scatter = covariances.zeros_like()
    _e_step(x.tiles, inverses, determinant_roots, index, *prior, half_powers, posteriors, variances, scatter.tiles)
    return scatter


@lean
def _invert(covariances: Floats, inverses: Floats, pivots: Floats) -> None:
    """Normalise and invert each R by Cholesky. pivots: (tiles, nodes, mics, LANES), whose product is det(R)^(-1/2)."""
    count, mics = covariances.shape[1:3]
    factor = new_lanes((mics, mics))
    for tile in range(len(covariances)):
        for node in range(count):
            r = lanes(covariances)[tile, node]
            diagonal = 0
            for i in range(mics):
                diagonal += r[i, i]
            for i in range(mics):
                for j in range(mics):
                    r[i, j] = factor[i, j] = r[i, j] * (mics / diagonal) + LOADING * (i == j)
            factorise(factor)
            invert(factor, lanes(inverses)[tile, node])
            for i in range(mics):
                lanes(pivots)[tile, node, i] = factor[i, i]


@lean
def _e_step(
    x: Floats,
    inverses: Floats,
    determinant_roots: Floats,
    index: Ints,
    by_cell: Floats,
    by_frame: Floats,
    by_bin: Floats,
    half_powers: int,
    posteriors: Floats,
    variances: Floats,
    scatter: Floats,
) -> None:
    """With its best variance v = x' R^-1 x / mics, a class's likelihood is (v det(R)^(1 / mics))^-mics.

    The tempered exponent is rounded to -half_powers / 2, so that products and one root replace a logarithm.
    """
    mics, classes = x.shape[2], len(index)
    product = new_lanes((mics, mics))
    variance, misfit, joint = new_lanes((classes,)), new_lanes((classes,)), new_lanes((classes,))
    smallest = 1e-13 ** (1 / half_powers)  # smaller numbers would end up denormal, and slow
    for tile in range(len(x)):
        for t in range(index.shape[1]):
            outer(complex_lanes(x)[tile, t], product)
            least_misfit, evidence = 1e30, 0
            for k in range(classes):
                node = index[k, t]
                if node >= 0:
                    variance[k] = maximum(trace(product, lanes(inverses)[tile, node]) * (1 / mics), 1e-3)
                    misfit[k] = variance[k] * lanes(determinant_roots)[tile, node]
                    least_misfit = minimum(misfit[k], least_misfit)
            for k in range(classes):
                if index[k, t] >= 0:
                    root = maximum(sqrt(least_misfit / misfit[k]), smallest)
                    odds = tiles(by_cell)[k, t, tile] * tiles(by_bin)[k, tile] * by_frame[k, t]
                    for _ in range(half_powers // 2):
                        odds *= root * root
                    joint[k] = odds * root if half_powers % 2 else odds
                    evidence += joint[k]
            for k in range(classes):
                node = index[k, t]
                if node >= 0:
                    posterior = joint[k] / evidence + 1e-12
                    tiles(posteriors)[k, t, tile] = posterior
                    tiles(variances)[k, t, tile] = variance[k]
                    add_scaled(product, posterior / variance[k], lanes(scatter)[tile, node])
