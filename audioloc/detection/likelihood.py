"""Compiled kernels for the likelihood of plane waves against diffuse sound.

A cell x is whitened by G, the coherence of diffuse sound and steady noise. With c the squared cosine between it and a
whitened steering vector a, c = |a' G^-1 x|^2 / (a' G^-1 a  x' G^-1 x), the likelihood ratio is scale / (1 - FIT c)^3,
and a cell of weight w counts as 1 + w (ratio - 1). Directions are slowness vectors in the array's own frame.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import kernel, part

FIT = 0.92  # under 1, so that a wave that is a little off its steering vector still fits
STEPS = 2
ONE = np.float32(1)
MISMATCH = 0.03  # white noise added to the diffuse field, so that whitening does not magnify the array's own errors


def diffuse_model(array: Array, frequencies: Floats) -> tuple[Complexes | Floats, Complexes | Floats]:
    """Return the diffuse field's coherence, and G^-1 for that field alone: both (bins, mics, mics)."""
    coherence = diffuse_field(array, frequencies)
    return coherence, np.linalg.inv(coherence + MISMATCH * np.eye(len(array)))


def packed(inverse: Complexes | Floats) -> Floats:
    """Turn (bins, mics, mics) into the kernels' (mics, mics, re and im, bins)."""
    return np.ascontiguousarray(np.stack([inverse.real, inverse.imag]).transpose(2, 3, 0, 1), np.float32)


@kernel
def whiten(cells: Complexes, bins: Ints, inverse: Floats) -> Complexes:
    """Return G^-1 x / sqrt(x' G^-1 x), (cells, mics). inverse: G^-1, packed."""
    count, mics = cells.shape
    out = np.empty((count, mics), np.complex64)
    y = np.empty(mics, np.complex128)
    for n in range(count):
        norm = 1e-300
        for i in range(mics):
            total = 0j
            for j in range(mics):
                total += complex(np.float64(inverse[i, j, 0, bins[n]]), inverse[i, j, 1, bins[n]]) * cells[n, j]
            y[i] = total
            norm += total.real * cells[n, i].real + total.imag * cells[n, i].imag
        for i in range(mics):
            out[n, i] = y[i] * (1 / np.sqrt(norm))
    return out


@kernel
def grid_ratios(cells: Complexes, bins: Ints, weights: Floats, table: Floats, fits: Floats, scale: Floats) -> Floats:
    """Return the weighted ratios, (cells, grid).

    table: a, as (bins, mics, re and im, grid). fits: FIT / (a' G^-1 a), (bins, grid).
    """
    count, mics = cells.shape
    size = table.shape[3]
    ratios = np.empty((count, size), np.float32)
    re, im = np.empty(size, np.float32), np.empty(size, np.float32)
    for n in range(count):
        f = bins[n]
        for d in range(size):
            re[d] = im[d] = 0
        for m in range(mics):
            x, y, cos, sin = cells[n, m].real, cells[n, m].imag, table[f, m, 0], table[f, m, 1]
            for d in range(size):
                re[d] += cos[d] * x + sin[d] * y
                im[d] += cos[d] * y - sin[d] * x
        base, top, row, b = ONE - weights[n], weights[n] * scale[f], ratios[n], fits[f]
        for d in range(size):
            miss = max(ONE - b[d] * (re[d] * re[d] + im[d] * im[d]), np.float32(1 - FIT))
            row[d] = base + top / (miss * miss * miss)
    return ratios


@kernel
def grid_gains(ratios: Floats, model: Floats, share: float) -> Floats:
    """Return what each direction would add to the log-likelihood with `share` of the mixture `model`, (cells,)."""
    count, size = ratios.shape
    gains, product = np.zeros(size), np.ones(size)
    rest = np.float32(1 - share)
    for n in range(count):
        added, row = np.float32(share / model[n]), ratios[n]
        for d in range(size):
            product[d] *= rest + added * row[d]
        if n % 64 == 63 or n == count - 1:  # logarithms are dear: multiply as many cells as cannot overflow
            for d in range(size):
                gains[d] += np.log(product[d])
                product[d] = 1
    return gains


@kernel
def fit_share(ratio: Floats, model: Floats) -> tuple[float, float]:
    """Return the best share for a new member of the mixture, by EM, and the gain in log-likelihood."""
    share = 0.2
    for _ in range(6):
        total = 0.0
        for n in range(len(model)):
            total += share * ratio[n] / ((1 - share) * model[n] + share * ratio[n])
        share = total / len(model)
    gain = 0.0
    for n in range(len(model)):
        gain += np.log(1 - share + share * ratio[n] / model[n])
    return share, gain


@part
def local_fit(
    cells: Complexes, bins: Ints, inverse: Floats, wavenumbers: Floats, positions: Floats, slowness: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return c (cells,), its gradient in the slowness (cells, 3), and its Gauss-Newton curvature (3, 3, bins)."""
    count, mics = cells.shape
    size = len(wavenumbers)
    a = np.empty((mics, 2, size), np.float32)
    for m in range(mics):
        lead = positions[m, 0] * slowness[0] + positions[m, 1] * slowness[1] + positions[m, 2] * slowness[2]
        phasor, turn = np.exp(1j * wavenumbers[0] * lead), np.exp(1j * (wavenumbers[1] - wavenumbers[0]) * lead)
        for f in range(size):
            a[m, 0, f], a[m, 1, f] = phasor.real, phasor.imag
            phasor *= turn
    # With D_i = diag(positions[:, i]): norm = a' G^-1 a, first[i] = a' D_i G^-1 a, second[i, j] = a' D_i G^-1 D_j a.
    norm = np.zeros(size, np.float32)
    first, second = np.zeros((3, 2, size), np.float32), np.zeros((3, 3, size), np.float32)
    re, im = np.empty(size, np.float32), np.empty(size, np.float32)
    cos, sin = np.empty(size, np.float32), np.empty(size, np.float32)
    sums = np.empty((5, size), np.float32)
    for m in range(mics):
        sums[:] = 0
        for k in range(mics):
            x, y, z = np.float32(positions[k, 0]), np.float32(positions[k, 1]), np.float32(positions[k, 2])
            for f in range(size):
                cos[f] = a[m, 0, f] * a[k, 0, f] + a[m, 1, f] * a[k, 1, f]
                sin[f] = a[m, 0, f] * a[k, 1, f] - a[m, 1, f] * a[k, 0, f]
            for f in range(size):
                re[f] = inverse[m, k, 0, f] * cos[f] - inverse[m, k, 1, f] * sin[f]
                im[f] = inverse[m, k, 0, f] * sin[f] + inverse[m, k, 1, f] * cos[f]
            for f in range(size):
                sums[0, f] += x * re[f]
                sums[1, f] += y * re[f]
                sums[2, f] += z * re[f]
                sums[3, f] += re[f]
                sums[4, f] += im[f]
        for f in range(size):
            norm[f] += sums[3, f]
        for i in range(3):
            x = np.float32(positions[m, i])
            for f in range(size):
                first[i, 0, f] += x * sums[3, f]
                first[i, 1, f] += x * sums[4, f]
            for j in range(3):
                for f in range(size):
                    second[i, j, f] += x * sums[j, f]
    for i in range(3):
        for j in range(3):
            for f in range(size):
                overlap = first[i, 0, f] * first[j, 0, f] + first[i, 1, f] * first[j, 1, f]
                second[i, j, f] = 2 * wavenumbers[f] ** 2 * (second[i, j, f] - overlap / norm[f]) / norm[f]
    cosine, slope = np.empty(count), np.empty((count, 3))
    for n in range(count):
        f = bins[n]
        beam = bx = by = bz = 0j
        for m in range(mics):
            term = complex(a[m, 0, f], -a[m, 1, f]) * cells[n, m]
            beam += term
            bx, by, bz = bx + positions[m, 0] * term, by + positions[m, 1] * term, bz + positions[m, 2] * term
        cosine[n] = min((beam.real**2 + beam.imag**2) / norm[f], 1.0)
        for i, moment in enumerate((bx, by, bz)):
            slope[n, i] = 2 * wavenumbers[f] * ((beam.conjugate() * moment).imag - cosine[n] * first[i, 1, f]) / norm[f]
    return cosine, slope, second


@part
def slopes(
    cosine: Floats,
    slope: Floats,
    second: Floats,
    bins: Ints,
    weights: Floats,
    scale: Floats,
    model: Floats,
    share: float,
) -> tuple[Floats, float, Floats, Floats]:
    """From a `local_fit`, return a new member's ratios and next share, and the gradient and curvature of the fit."""
    ratio, curvature = np.empty(len(model), np.float32), np.zeros((3, 3))
    gradient, total = np.zeros(3), 0.0
    for n in range(len(model)):
        f = bins[n]
        miss = 1 - FIT * cosine[n]
        direct = weights[n] * scale[f] / (miss * miss * miss)
        ratio[n] = 1 - weights[n] + direct
        mixture = (1 - share) * model[n] + share * ratio[n]
        total += share * ratio[n] / mixture
        pull = share * direct / mixture * 3 * FIT / miss
        for i in range(3):
            gradient[i] += pull * slope[n, i]
            for j in range(3):
                curvature[i, j] += pull * cosine[n] * second[i, j, f]
    return ratio, total / len(model), gradient, curvature


@kernel
def climb(
    cells: Complexes,
    bins: Ints,
    weights: Floats,
    inverse: Floats,
    wavenumbers: Floats,
    positions: Floats,
    scale: Floats,
    slowness: Floats,
    model: Floats,
    share: float,
) -> tuple[Floats, float, Floats]:
    """Move a new member of the mixture uphill by EM. Return its slowness, the total curvature there, and its ratios."""
    slowness = slowness.copy()
    solid = False
    for place in positions:
        solid |= place[2] != 0
    for step in range(STEPS + 1):
        cosine, slope, second = local_fit(cells, bins, inverse, wavenumbers, positions, slowness)
        ratio, share, gradient, curvature = slopes(cosine, slope, second, bins, weights, scale, model, share)
        stiffness = curvature[0, 0] + curvature[1, 1] + curvature[2, 2] + 1e-9
        if step == STEPS:
            break
        # A solid array's slowness stays on the sphere; the others' may lie anywhere inside it.
        held = 10.0 * solid
        system = np.empty((3, 4))
        for i in range(3):
            for j in range(3):
                system[i, j] = curvature[i, j] + stiffness * (0.01 * (i == j) + held * slowness[i] * slowness[j])
            system[i, 3] = (1.4 if step < STEPS - 1 else 1.0) * gradient[i]  # EM's steps fall short, so stride at first
        for i in range(3):
            for j in range(3):
                factor = (j != i) * system[j, i] / system[i, i]
                for k in range(4):
                    system[j, k] -= factor * system[i, k]
        length = 0.0
        for i in range(3):
            slowness[i] += system[i, 3] / system[i, i]
            length += slowness[i] ** 2
        if solid or length > 1.1:
            for i in range(3):
                slowness[i] *= np.sqrt((1.0 if solid else 1.1) / length)
    return slowness, stiffness, ratio
