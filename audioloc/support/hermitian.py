"""Small Hermitian matrices in lanes: parts for kernels.

A matrix is packed into as many real numbers as it has entries: for i >= j, [i, j] holds the real part of entry i, j,
and for i > j, [j, i] holds its imaginary part. Vectors are complex lanes.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import part
from audioloc.support.lanes import LANES, Lanes, abs2, conj, maximum, pair, sqrt, whole_tiles


def packed(matrices: Complexes | Floats) -> Floats:
    """Pack (..., size, size)."""
    return np.where(np.tri(matrices.shape[-1], dtype=bool), matrices.real, -matrices.imag).astype(np.float32)


def pack(matrices: Complexes | Floats) -> Floats:
    """Pack (count, bins, size, size) into (tiles, count, size, size, LANES)."""
    count, _, size, _ = matrices.shape
    return whole_tiles(packed(matrices), 1).reshape(count, -1, LANES, size, size).transpose(1, 0, 3, 4, 2).copy()


def unpack(matrices: Floats) -> Complexes:
    """Turn (tiles, size, size, LANES) into (bins, size, size)."""
    rows = np.moveaxis(matrices, 3, 1).reshape(-1, *matrices.shape[1:3])
    below = np.tril(rows + 1j * rows.mT, -1)
    return np.tril(rows) + 1j * below.imag + below.conj().mT


@part
def outer(x: Lanes, out: Lanes) -> None:
    """out = x x'."""
    for i in range(len(x)):
        own = x[i]
        for j in range(i):
            entry = own * conj(x[j])
            out[i, j], out[j, i] = entry.real, entry.imag
        out[i, i] = abs2(own)


@part
def multiply(a: Lanes, x: Lanes, out: Lanes) -> None:
    """out = a x."""
    for i in range(len(a)):
        row = a[i, i] * x[i]
        for k in range(i):
            row += pair(a[i, k], a[k, i]) * x[k]
        for k in range(i + 1, len(a)):
            row += conj(pair(a[k, i], a[i, k])) * x[k]
        out[i] = row


@part
def inner(x: Lanes, y: Lanes) -> Lanes:
    """Return x' y."""
    product = 0
    for i in range(len(x)):
        product += conj(x[i]) * y[i]
    return product


@part
def factorise(a: Lanes) -> None:
    """Replace a by its Cholesky factor L, a = L L', with the reciprocals of its diagonal."""
    for j in range(len(a)):
        pivot = a[j, j]
        for k in range(j):
            pivot -= abs2(pair(a[j, k], a[k, j]))
        a[j, j] = 1 / sqrt(maximum(pivot, 1e-6 * a[j, j]) + 1e-20)  # rounding must not take it to zero or below
        for i in range(j + 1, len(a)):
            entry = pair(a[i, j], a[j, i])
            for k in range(j):
                entry -= pair(a[i, k], a[k, i]) * conj(pair(a[j, k], a[k, j]))
            a[i, j], a[j, i] = entry.real * a[j, j], entry.imag * a[j, j]


@part
def substitute(factor: Lanes, x: Lanes) -> None:
    """Replace x by a^-1 x, given the factor of a."""
    for i in range(len(factor)):
        rest = x[i]
        for k in range(i):
            rest -= pair(factor[i, k], factor[k, i]) * x[k]
        x[i] = rest * factor[i, i]
    for i in range(len(factor) - 1, -1, -1):
        rest = x[i]
        for k in range(i + 1, len(factor)):
            rest -= conj(pair(factor[k, i], factor[i, k])) * x[k]
        x[i] = rest * factor[i, i]


@part
def invert(factor: Lanes, out: Lanes) -> None:
    """out = a^-1, given the factor of a, from the last row upwards (Takahashi's recursion)."""
    size = len(factor)
    for j in range(size - 1, -1, -1):
        diagonal = factor[j, j]
        for i in range(j + 1, size):
            entry = 0 - out[i, i] * pair(factor[i, j], factor[j, i])
            for k in range(j + 1, i):
                entry -= pair(out[i, k], out[k, i]) * pair(factor[k, j], factor[j, k])
            for k in range(i + 1, size):
                entry -= conj(pair(out[k, i], out[i, k])) * pair(factor[k, j], factor[j, k])
            out[i, j], out[j, i] = entry.real * factor[j, j], entry.imag * factor[j, j]
            diagonal -= out[i, j] * factor[i, j] + out[j, i] * factor[j, i]
        out[j, j] = diagonal * factor[j, j]


@part
def trace(a: Lanes, b: Lanes) -> Lanes:
    """Return tr(a b)."""
    whole = 0
    for i in range(len(a)):
        row = -0.5 * a[i, i] * b[i, i]  # an entry off the diagonal stands for its mirror image too
        for j in range(len(a)):
            row += a[i, j] * b[i, j]
        whole += row
    return 2 * whole


@part
def add_scaled(a: Lanes, weight: Lanes, out: Lanes) -> None:
    """out += weight a."""
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] += weight * a[i, j]
