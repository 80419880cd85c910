"""Compiled kernels for classes of sound that each have a spatial covariance per bin, in the layout of `lanes`.

x is (tiles, frames, mics, 2, LANES). Matrices are (tiles, nodes, mics, mics, LANES), packed as in `hermitian`, and
nodes[k, t] says which one serves class k at frame t: a sitter has one, a walker one for every few degrees, and -1
stands for a class that is silent. Weights are (classes, frames, bins).
"""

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

LOAD = 1e-5  # keeps a covariance of unit mean diagonal invertible in single precision


@lean
def scatter(x: Floats, weights: Floats, nodes: Ints, out: Floats) -> None:
    """Add each class's weighted x x' to its node's matrix in `out`."""
    cells, weight, sums, work = complex_lanes(x), tiles(weights), lanes(out), new_lanes(out.shape[2:4])
    for tile in range(len(x)):
        for t in range(nodes.shape[1]):
            outer(cells[tile, t], work)
            for k in range(len(nodes)):
                add_scaled(work, weight[k, t, tile], sums[tile, nodes[k, t]])


@part
def solve_cell(x: Lanes, covariances: Lanes, nodes: Ints, variances: Lanes, factor: Lanes, y: Lanes) -> None:
    """Fill in the factor of S = sum of v R, and y = S^-1 x. nodes, variances: (classes,), of this cell."""
    for i in range(len(x)):
        y[i] = x[i]
        for j in range(len(x)):
            factor[i, j] = 0
    for k in range(len(nodes)):
        if nodes[k] >= 0:
            add_scaled(covariances[nodes[k]], variances[k], factor)
    factorise(factor)
    substitute(factor, y)


def wiener(x: Floats, covariances: Floats, nodes: Ints, variances: Floats, power: Floats) -> Complexes:
    """Return each class at microphone 0, (classes, frames, bins): the first entry of v R (sum of v R)^-1 x.

    power: (frames, bins), that of the cells before they were scaled to x.
    """
    out = np.zeros(variances.shape, np.complex64)
    _wiener(x, covariances, nodes, variances, power, out, np.empty((1, 2, LANES), np.float32))
    return out


@lean
def _wiener(
    x: Floats, covariances: Floats, nodes: Ints, variances: Floats, power: Floats, out: Complexes, voice: Floats
) -> None:
    cells, matrices, v, mics = complex_lanes(x), lanes(covariances), tiles(variances), x.shape[2]
    factor, y = new_lanes((mics, mics)), new_complex_lanes((mics,))
    for tile in range(len(x)):
        for t in range(nodes.shape[1]):
            solve_cell(cells[tile, t], matrices[tile], nodes[:, t], v[:, t, tile], factor, y)
            for k in range(len(nodes)):
                if nodes[k, t] >= 0:
                    r = matrices[tile, nodes[k, t]]
                    first = r[0, 0] * y[0]
                    for j in range(1, mics):
                        first += conj(pair(r[j, 0], r[0, j])) * y[j]
                    complex_lanes(voice)[0] = first * (v[k, t, tile] * sqrt(tiles(power)[t, tile]))
                    for f in range(LANES):
                        out[k, t, tile * LANES + f] = complex(voice[0, 0, f], voice[0, 1, f])
