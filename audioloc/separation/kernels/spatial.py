"""Scatter matrices, and the multichannel Wiener filter. A class has the variance v and the spatial covariance R."""

from collections.abc import Sequence

import numpy as np

from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.hermitian import add_scaled, factorise, outer, substitute
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import (
    LANES,
    Lanes,
    complex_lanes,
    conj,
    lanes,
    new_complex_lanes,
    new_lanes,
    pair,
    sqrt,
    tiles,
)
from audioloc.support.tiled import Matrices, Spectra

LOADING = 1e-5  # diagonal loading that keeps a covariance of unit mean diagonal invertible in single precision


def add_scatter(x: Spectra, weights: Floats, index: Ints, out: Matrices) -> None:
    """Add each class's weighted x x' to its node's matrix. weights: (classes, frames, bins). No class is silent."""
    contiguous = np.ascontiguousarray
    _add_scatter(contiguous(x.tiles), contiguous(weights), contiguous(index), out.tiles)


@lean
def _add_scatter(x: Floats, weights: Floats, index: Ints, out: Floats) -> None:
    product = new_lanes(out.shape[2:4])
    for tile in range(len(x)):
        for t in range(index.shape[1]):
            outer(complex_lanes(x)[tile, t], product)
            for k in range(len(index)):
                add_scaled(product, tiles(weights)[k, t, tile], lanes(out)[tile, index[k, t]])


@part
def solve_cell(x: Lanes, covariances: Lanes, index: Ints, variances: Lanes, factor: Lanes, y: Lanes) -> None:
    """Fill in the Cholesky factor of S = sum of v R, and y = S^-1 x. index, variances: (classes,), of this cell."""
    for i in range(len(x)):
        y[i] = x[i]
        for j in range(len(x)):
            factor[i, j] = 0
    for k in range(len(index)):
        if index[k] >= 0:
            add_scaled(covariances[index[k]], variances[k], factor)
    factorise(factor)
    substitute(factor, y)


def wiener(
    x: Spectra, covariances: Matrices, index: Ints, variances: Floats, power: Floats, references: Sequence[int] = ()
) -> Complexes:
    """Return each class at one microphone, (classes, frames, bins): that entry of v R (sum of v R)^-1 x.

    power: (frames, bins), that of the cells before they were scaled to x. The result has that scale again.
    references: the microphone of each of the first classes. The others are given at microphone 0.
    """
    out, mics = np.zeros(variances.shape, np.complex64), np.zeros(len(index), np.int64)
    mics[: len(references)] = references
    _wiener(x.tiles, covariances.tiles, index, variances, power, mics, out, np.empty((1, 2, LANES), np.float32))
    return out


@lean
def _wiener(
    x: Floats,
    covariances: Floats,
    index: Ints,
    variances: Floats,
    power: Floats,
    references: Ints,
    out: Complexes,
    buffer: Floats,
) -> None:
    cells, matrices, v = complex_lanes(x), lanes(covariances), tiles(variances)
    mics = x.shape[2]
    factor, y = new_lanes((mics, mics)), new_complex_lanes((mics,))
    for tile in range(len(x)):
        for t in range(index.shape[1]):
            solve_cell(cells[tile, t], matrices[tile], index[:, t], v[:, t, tile], factor, y)
            for k in range(len(index)):
                if index[k, t] >= 0:
                    r, m = matrices[tile, index[k, t]], references[k]
                    entry = r[m, m] * y[m]  # of R y
                    for j in range(m):
                        entry += pair(r[m, j], r[j, m]) * y[j]
                    for j in range(m + 1, mics):
                        entry += conj(pair(r[j, m], r[m, j])) * y[j]
                    complex_lanes(buffer)[0] = entry * (v[k, t, tile] * sqrt(tiles(power)[t, tile]))
                    for lane in range(LANES):
                        out[k, t, tile * LANES + lane] = complex(buffer[0, 0, lane], buffer[0, 1, lane])
