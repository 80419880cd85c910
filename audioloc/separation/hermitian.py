"""Compiled kernels for small Hermitian matrices, one per frequency bin.

Bins are the last axis, in tiles of LANES, so that each instruction serves many bins. A vector is (2, mics, LANES): real
parts, then imaginary. A matrix is packed as (mics, mics, LANES): for i >= j, [i, j] holds the real part of entry i, j,
and for i > j, [j, i] holds its imaginary part. Everything is float32.
"""

import numpy as np
from numba import njit

from audioloc.aliases import Floats, Ints

LANES = 64
kernel = njit(cache=True, fastmath=True, nogil=True, error_model="numpy")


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
    out[:] = 0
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


@kernel
def inverses(R: Floats) -> tuple[Floats, Floats]:
    out, logdet = np.empty_like(R), np.ones((R.shape[1], R.shape[0], LANES), np.float32)
    for b in range(R.shape[0]):
        for n in range(R.shape[1]):
            a = R[b, n].copy()
            factorise(a)
            invert(a, out[b, n])
            for i in range(len(a)):
                for f in range(LANES):
                    logdet[n, b, f] *= a[i, i, f]
    return out, logdet


@kernel
def quad(x: Floats, inv: Floats, node: Ints) -> Floats:
    K, T = node.shape
    out = np.empty((K, T, len(x), LANES), np.float32)
    P = np.empty(inv.shape[2:], np.float32)
    for b in range(len(x)):
        for t in range(T):
            outer(x[b, t], P)
            for k in range(K):
                trace(P, inv[b, node[k, t]], out[k, t, b])
    return out


@kernel
def accumulate(x: Floats, w: Floats, node: Ints) -> Floats:
    K, T = node.shape
    M = x.shape[3]
    out = np.zeros((len(x), node.max() + 1, M, M, LANES), np.float32)
    P = np.empty((M, M, LANES), np.float32)
    for b in range(len(x)):
        for t in range(T):
            outer(x[b, t], P)
            for k in range(K):
                add_scaled(P, w[k, t, b], out[b, node[k, t]])
    return out


@kernel
def turn(R: Floats, phasors: Floats, sign: float) -> Floats:
    out = R.copy()
    M = R.shape[2]
    s = np.float32(sign)
    for b in range(R.shape[0]):
        for n in range(R.shape[1]):
            r, p, o = R[b, n], phasors[b, n], out[b, n]
            for i in range(M):
                for j in range(i):
                    for f in range(LANES):
                        o[i, j, f] = r[i, j, f] * p[i, j, f] - s * r[j, i, f] * p[j, i, f]
                    for f in range(LANES):
                        o[j, i, f] = r[j, i, f] * p[i, j, f] + s * r[i, j, f] * p[j, i, f]
    return out


@kernel
def wiener(x: Floats, R: Floats, node: Ints, v: Floats, learn: bool):
    K, T = node.shape
    M = x.shape[3]
    out = np.zeros((2, K, T, len(x), LANES), np.float32)
    num, den = np.empty_like(v), np.empty_like(v)
    G = np.zeros_like(R)
    S, I, P = (
        np.empty((M, M, LANES), np.float32),
        np.empty((M, M, LANES), np.float32),
        np.empty((M, M, LANES), np.float32),
    )
    for b in range(len(x)):
        for t in range(T):
            S[:] = 0
            for k in range(K):
                add_scaled(R[b, node[k, t]], v[k, t, b], S)
            factorise(S)
            y = x[b, t].copy()
            substitute(S, y)
            if learn:
                invert(S, I)
                outer(y, P)
                for k in range(K):
                    trace(P, R[b, node[k, t]], num[k, t, b])
                    trace(I, R[b, node[k, t]], den[k, t, b])
                    add_scaled(P, v[k, t, b], G[b, node[k, t]])
                    add_scaled(I, -v[k, t, b], G[b, node[k, t]])
            for k in range(K):
                r, re, im, w = R[b, node[k, t]], out[0, k, t, b], out[1, k, t, b], v[k, t, b]
                for j in range(M):
                    s = np.float32(j > 0)
                    for f in range(LANES):
                        re[f] += w[f] * (r[j, 0, f] * y[0, j, f] + s * r[0, j, f] * y[1, j, f])
                    for f in range(LANES):
                        im[f] += w[f] * (r[j, 0, f] * y[1, j, f] - s * r[0, j, f] * y[0, j, f])
    return out, num, den, G
