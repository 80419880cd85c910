"""Compiled kernels for classes of sound that each have a spatial covariance per bin, in the layout of `hermitian`.

x is (tiles, frames, 2, mics, LANES). Matrices are (tiles, nodes, mics, mics, LANES), and nodes[k, t] says which one
serves class k at frame t: a sitter has one, a walker one for every few degrees, and -1 stands for a class that is
silent. Weights are (classes, frames, bins).
"""

import numpy as np

from audioloc.separation.hermitian import LANES, add_scaled, factorise, outer, substitute
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import kernel

LOAD = np.float32(1e-5)  # keeps a covariance of unit mean diagonal invertible in single precision


@kernel
def outer_products(x: Floats) -> Floats:
    """Return x x' for each frame, (tiles, frames, mics, mics, LANES)."""
    tiles, frames, _, mics, _ = x.shape
    out = np.empty((tiles, frames, mics, mics, LANES), np.float32)
    for tile in range(tiles):
        for t in range(frames):
            outer(x[tile, t], out[tile, t])
    return out


@kernel
def scatter(x: Floats, weights: Floats, nodes: Ints, out: Floats) -> None:
    """Add each class's weighted x x' to its node's matrix in `out`."""
    work = np.empty((x.shape[3], x.shape[3], LANES), np.float32)
    for tile in range(len(x)):
        for t in range(nodes.shape[1]):
            outer(x[tile, t], work)
            for k in range(len(nodes)):
                add_scaled(work, weights[k, t, tile * LANES :], out[tile, nodes[k, t]])


@kernel
def solve_cell(
    x: Floats, covariances: Floats, nodes: Ints, variances: Floats, tile: int, t: int, factor: Floats, y: Floats
) -> None:
    """For one tile of one frame, fill in the factor of S = sum of v R, and y = S^-1 x."""
    for i in range(len(factor)):
        for f in range(LANES):
            y[0, i, f], y[1, i, f] = x[tile, t, 0, i, f], x[tile, t, 1, i, f]
        for j in range(len(factor)):
            for f in range(LANES):
                factor[i, j, f] = 0
    for k in range(len(nodes)):
        if nodes[k, t] >= 0:
            add_scaled(covariances[tile, nodes[k, t]], variances[k, t, tile * LANES :], factor)
    factorise(factor)
    substitute(factor, y)


@kernel
def wiener(x: Floats, covariances: Floats, nodes: Ints, variances: Floats) -> Complexes:
    """Return each class at microphone 0, (classes, frames, bins): the first entry of v R (sum of v R)^-1 x."""
    mics = x.shape[3]
    out = np.zeros(variances.shape, np.complex64)
    total, y = np.empty((mics, mics, LANES), np.float32), np.empty((2, mics, LANES), np.float32)
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for tile in range(len(x)):
        first = tile * LANES
        for t in range(nodes.shape[1]):
            solve_cell(x, covariances, nodes, variances, tile, t, total, y)
            for k in range(len(nodes)):
                if nodes[k, t] < 0:
                    continue
                r, v, voice = covariances[tile, nodes[k, t]], variances[k, t, first:], out[k, t, first:]
                for f in range(LANES):
                    re[f], im[f] = r[0, 0, f] * y[0, 0, f], r[0, 0, f] * y[1, 0, f]
                for j in range(1, mics):
                    for f in range(LANES):
                        re[f] += r[j, 0, f] * y[0, j, f] + r[0, j, f] * y[1, j, f]
                        im[f] += r[j, 0, f] * y[1, j, f] - r[0, j, f] * y[0, j, f]
                for f in range(LANES):
                    voice[f] = complex(v[f] * re[f], v[f] * im[f])
    return out


@kernel
def moving_mean(values: Floats, reach: int) -> Floats:
    """Return the mean of each bin and those within `reach` of it, for (rows, bins)."""
    rows, bins = values.shape
    out, sums = np.empty((rows, bins), np.float32), np.zeros(bins + 1)
    for row in range(rows):
        for f in range(bins):
            sums[f + 1] = sums[f] + values[row, f]
        for f in range(bins):
            low, high = max(f - reach, 0), min(f + reach + 1, bins)
            out[row, f] = (sums[high] - sums[low]) / (high - low)
    return out
