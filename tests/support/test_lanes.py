"""Lanes and the Hermitian matrices in them, against NumPy."""

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from audioloc.support import hermitian
from audioloc.support.hermitian import pack, unpack
from audioloc.support.lanes import (
    LANES,
    abs2,
    complex_lanes,
    conj,
    joined,
    lanes,
    maximum,
    minimum,
    pair,
    rint,
    split,
    sqrt,
    tiles,
    total,
)


def gaussian(*shape):
    return (np.random.default_rng(shape).standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("bins", [1, LANES, LANES + 3])
def test_tiles_hold_any_number_of_bins(bins):
    x = gaussian(4, bins, 3)
    assert_array_equal(joined(split(x), bins), x)
    matrices = x[0, ..., None] * x[0, :, None].conj()
    assert_allclose(unpack(pack(matrices[None])[:, 0])[:bins], matrices, atol=1e-6)


@njit
def formulas(given, reals, out):
    a, b, r = complex_lanes(given)[0], complex_lanes(given)[1], tiles(reals)[1]
    results = complex_lanes(out)
    results[0] = (a * conj(b) - 2j * a) / (1 + abs2(b))
    results[1] = pair(maximum(r, 0.5), minimum(a.imag, r)) - b.real
    results[2] = 3 / sqrt(abs2(a)) + rint(4 * r) * (r > b.imag)
    running = 0
    for k in range(2):
        running += complex_lanes(given)[k] * r
    results[3] = running
    return total(r)


def test_each_lane_follows_the_formula():
    x, reals, out = gaussian(1, LANES, 2), gaussian(2 * LANES).real.copy(), split(gaussian(1, LANES, 4))
    (a, b), r = x[0].T, reals[LANES:]
    assert formulas(split(x)[0, 0], reals, out[0, 0]) == pytest.approx(r.sum(), abs=1e-5)
    expected = [
        (a * b.conj() - 2j * a) / (1 + abs(b) ** 2),
        np.maximum(r, 0.5) + 1j * np.minimum(a.imag, r) - b.real,
        3 / abs(a) + np.rint(4 * r) * (r > b.imag),
        (a + b) * r,
    ]
    assert_allclose(joined(out, LANES)[0].T, expected, rtol=1e-5, atol=1e-6)


def test_lanes_of_double_precision_are_refused():
    with pytest.raises(TypeError, match="float32"):
        formulas(np.zeros((2, 2, LANES)), np.zeros(2 * LANES, np.float32), np.zeros((4, 2, LANES), np.float32))


@njit
def algebra(matrices, vectors, numbers):
    a, b, square, inverse = lanes(matrices)[0], lanes(matrices)[1], lanes(matrices)[2], lanes(matrices)[3]
    x, product = complex_lanes(vectors)[0], complex_lanes(vectors)[1]
    hermitian.outer(x, square)
    hermitian.multiply(a, x, product)
    lanes(numbers)[0], lanes(numbers)[1] = hermitian.trace(a, b), hermitian.inner(x, product).real
    hermitian.add_scaled(a, lanes(numbers)[1], b)
    hermitian.factorise(a)
    hermitian.substitute(a, x)
    hermitian.invert(a, inverse)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_products_solutions_and_inverses(size):
    roots, x = gaussian(4, LANES, size, 3 * size), gaussian(2, LANES, size)
    a, b, *_ = given = roots @ roots.conj().mT / (6 * size)
    algebra(matrices := pack(given)[0], vectors := split(x)[0], numbers := np.empty((2, LANES), np.float32))
    x = x[0, ..., None]
    form = (x.conj().mT @ a @ x).real
    assert_allclose(numbers, [np.einsum("fij,fji->f", a, b).real, form[:, 0, 0]], rtol=1e-4)
    assert_allclose(joined(vectors[None], LANES)[..., None], [np.linalg.solve(a, x), a @ x], atol=1e-4)
    assert_allclose(matrices[1:], pack(np.array([b + form * a, x @ x.conj().mT, np.linalg.inv(a)]))[0], atol=1e-4)
