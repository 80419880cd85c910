"""Compiled kernels for small Hermitian matrices, one per frequency bin.

Bins are the last axis, in tiles of LANES, so that each instruction serves many bins. A vector is (2, mics, LANES): real
parts, then imaginary. A matrix is packed as (mics, mics, LANES): for i >= j, [i, j] holds the real part of entry i, j,
and for i > j, [j, i] holds its imaginary part. Everything is float32.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import kernel

LANES = 64


def pack(matrices: Complexes | Floats) -> Floats:
    """Turn (count, bins, mics, mics) into (tiles, count, mics, mics, LANES)."""
    count, _, mics, _ = matrices.shape
    packed = np.where(np.tri(mics, dtype=bool), matrices.real, -matrices.imag)
    return np.ascontiguousarray(packed.reshape(count, -1, LANES, mics, mics).transpose(1, 0, 3, 4, 2), np.float32)


def split(vectors: Complexes) -> Floats:
    """Turn (count, bins, mics), complex64, into (tiles, count, 2, mics, LANES)."""
    count, _, mics = vectors.shape
    parts = np.ascontiguousarray(vectors).view(np.float32).reshape(count, -1, LANES, mics, 2)
    return np.ascontiguousarray(parts.transpose(1, 0, 4, 3, 2))


@kernel
def outer(x: Floats, out: Floats) -> None:
    """out = x x'."""
    for i in range(x.shape[1]):
        for j in range(i + 1):
            for f in range(LANES):
                out[j, i, f] = x[1, i, f] * x[0, j, f] - x[0, i, f] * x[1, j, f]
            for f in range(LANES):
                out[i, j, f] = x[0, i, f] * x[0, j, f] + x[1, i, f] * x[1, j, f]


@kernel
def multiply(a: Floats, x: Floats, out: Floats) -> None:
    """out = a x."""
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for i in range(len(a)):
        for f in range(LANES):
            re[f] = im[f] = 0
        for k in range(len(a)):
            high, low, sign = max(i, k), min(i, k), np.float32(np.sign(i - k))
            for f in range(LANES):
                re[f] += a[high, low, f] * x[0, k, f] - sign * a[low, high, f] * x[1, k, f]
                im[f] += a[high, low, f] * x[1, k, f] + sign * a[low, high, f] * x[0, k, f]
        for f in range(LANES):
            out[0, i, f], out[1, i, f] = re[f], im[f]


@kernel
def factorise(a: Floats) -> None:
    """Replace a by its Cholesky factor L, a = L L', with the reciprocals of its diagonal."""
    mics = len(a)
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for j in range(mics):
        for f in range(LANES):
            re[f] = a[j, j, f]
        for k in range(j):
            for f in range(LANES):
                re[f] -= a[j, k, f] * a[j, k, f] + a[k, j, f] * a[k, j, f]
        for f in range(LANES):
            # Rounding must not take a pivot to zero or below.
            a[j, j, f] = np.float32(1) / np.sqrt(max(re[f], np.float32(1e-6) * a[j, j, f]) + np.float32(1e-20))
        for i in range(j + 1, mics):
            for f in range(LANES):
                re[f], im[f] = a[i, j, f], a[j, i, f]
            for k in range(j):
                for f in range(LANES):
                    re[f] -= a[i, k, f] * a[j, k, f] + a[k, i, f] * a[k, j, f]
                    im[f] -= a[k, i, f] * a[j, k, f] - a[i, k, f] * a[k, j, f]
            for f in range(LANES):
                a[i, j, f] = re[f] * a[j, j, f]
            for f in range(LANES):
                a[j, i, f] = im[f] * a[j, j, f]


@kernel
def substitute(factor: Floats, x: Floats) -> None:
    """Replace x by a^-1 x, given the factor of a."""
    mics = len(factor)
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for step in range(2 * mics):
        forward = step < mics
        i = step if forward else 2 * mics - 1 - step
        sign = np.float32(1 if forward else -1)
        for f in range(LANES):
            re[f], im[f] = x[0, i, f], x[1, i, f]
        for k in range(0 if forward else i + 1, i if forward else mics):
            high, low = max(i, k), min(i, k)
            for f in range(LANES):
                re[f] -= factor[high, low, f] * x[0, k, f] - sign * factor[low, high, f] * x[1, k, f]
                im[f] -= factor[high, low, f] * x[1, k, f] + sign * factor[low, high, f] * x[0, k, f]
        for f in range(LANES):
            x[0, i, f] = re[f] * factor[i, i, f]
        for f in range(LANES):
            x[1, i, f] = im[f] * factor[i, i, f]


@kernel
def invert(factor: Floats, out: Floats) -> None:
    """out = a^-1, given the factor of a, from the last row upwards (Takahashi's recursion)."""
    mics = len(factor)
    re, im = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for j in range(mics - 1, -1, -1):
        for i in range(mics - 1, j - 1, -1):
            for f in range(LANES):
                re[f], im[f] = factor[j, j, f] * np.float32(i == j), 0
            for k in range(j + 1, mics):
                high, low, sign = max(i, k), min(i, k), np.float32(np.sign(i - k))
                for f in range(LANES):
                    re[f] -= out[high, low, f] * factor[k, j, f] - sign * out[low, high, f] * factor[j, k, f]
                    im[f] -= out[high, low, f] * factor[j, k, f] + sign * out[low, high, f] * factor[k, j, f]
            for f in range(LANES):
                out[j, i, f] = im[f] * factor[j, j, f]
            for f in range(LANES):
                out[i, j, f] = re[f] * factor[j, j, f]


@kernel
def trace(a: Floats, b: Floats, out: Floats) -> None:
    """out = tr(a b), (LANES,)."""
    for f in range(LANES):
        out[f] = 0
    for i in range(len(a)):
        for j in range(len(a)):
            times = np.float32(1 if i == j else 2)
            for f in range(LANES):
                out[f] += times * a[i, j, f] * b[i, j, f]


@kernel
def add_scaled(a: Floats, weight: Floats, out: Floats) -> None:
    """out += weight a, with weight (LANES,)."""
    for i in range(len(a)):
        for j in range(len(a)):
            for f in range(LANES):
                out[i, j, f] += weight[f] * a[i, j, f]
