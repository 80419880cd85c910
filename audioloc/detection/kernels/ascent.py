"""Gauss-Newton ascent of a mixture's log-likelihood in one wave's slowness. `WhitenedCells` supplies the arguments."""

import numpy as np

from audioloc.detection.likelihood import CONCENTRATION, DAMPING, NEWTON_STEPS, likelihood_ratio
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import inner, multiply
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import (
    LANES,
    TINY,
    Lanes,
    abs2,
    complex_lanes,
    conj,
    lanes,
    maximum,
    minimum,
    new_complex_lanes,
    new_floats,
    new_lanes,
    pair,
    rint,
    tiles,
    total,
)

MAX_SLOWNESS = 1.05  # a real array may sound a little larger than it is


@lean
def derivatives(
    y: Floats,
    inverses: Floats,
    terms: Floats,
    responses: Floats,
    mixture: Floats,
    proportion: float,
    ratios: Floats,
    system: Floats,
) -> float:
    """Fill in `ratios`, and `system`, (3, 4), with the Gauss-Newton matrix and then the gradient.

    Return the wave's responsibility, summed over the cells. responses: (tiles, 1 + axes, mics, 2, LANES).
    """
    size, mics = responses.shape[1:3]
    whitened, overlaps = new_complex_lanes((size, mics)), new_complex_lanes((size,))
    sums = new_lanes((size, size))  # column 0 is the gradient, and row 0 is unused
    responsibility = 0
    for i in range(size):
        for j in range(size):
            sums[i, j] = 0
    for tile in range(len(y)):
        d, cell = complex_lanes(responses)[tile], complex_lanes(y)[tile]  # d[0] is a, and the rest its derivatives
        for i in range(size):
            multiply(lanes(inverses)[tile], d[i], whitened[i])
            overlaps[i] = inner(d[i], whitened[0])  # d[i]' G^-1 a
        beam = inner(d[0], cell)
        inverse_norm = 1 / (overlaps[0].real + 1e-20)
        cosine = minimum(inverse_norm * abs2(beam), 1)
        direct = tiles(terms)[1, tile] * likelihood_ratio(cosine)
        ratio = tiles(terms)[0, tile] + direct
        tiles(ratios)[tile] = ratio
        # The chain rule: the log-likelihood's slope in the ratio, then in the squared cosine, then in the slowness.
        by_ratio = proportion / maximum((1 - proportion) * tiles(mixture)[tile] + proportion * ratio, TINY)
        responsibility += by_ratio * ratio
        by_cosine = by_ratio * direct * 3 * CONCENTRATION / (1 - CONCENTRATION * cosine)
        factor = by_cosine * 2 * inverse_norm
        for i in range(1, size):
            sums[i, 0] += factor * ((conj(beam) * inner(d[i], cell)).real - cosine * overlaps[i].real)
            for j in range(1, size):
                # The product of two derivatives, without their parts along a, which change no cosine.
                across = inner(d[i], whitened[j]) - overlaps[i] * conj(overlaps[j]) * inverse_norm
                sums[i, j] += factor * cosine * across.real
    for i in range(1, size):
        for j in range(size):
            system[i - 1, j - 1] = total(sums[i, j])  # column 0 wraps round to the last
    return total(responsibility)


@lean
def ascend(
    y: Floats,
    inverses: Floats,
    terms: Floats,
    bins: Ints,
    wavenumbers: Floats,
    positions: Floats,
    mixture: Floats,
    proportion: float,
    slowness: Floats,
    responses: Floats,
    ratios: Floats,
) -> float:
    """Move a plane wave's `slowness`, fill in its `ratios`, and return the curvature. `responses` is scratch space."""
    mics, axes = positions.shape
    system, d = new_floats((3, 4)), complex_lanes(responses)
    k = new_lanes((len(y),))  # each cell's wavenumber, gathered by way of `ratios`
    for tile in range(len(y)):
        for lane in range(LANES):
            n = tile * LANES + lane
            ratios[lane] = wavenumbers[bins[n if n < len(bins) else 0]]
        k[tile] = tiles(ratios)[0]
    for step in range(NEWTON_STEPS + 1):
        for m in range(mics):
            lead_m = 0.0
            for i in range(axes):
                lead_m += positions[m, i] * slowness[i]
            for tile in range(len(y)):
                a = _phasor(k[tile] * lead_m)
                d[tile, 0, m] = a
                for i in range(axes):
                    d[tile, 1 + i, m] = pair(0 - a.imag, a.real) * (k[tile] * positions[m, i])  # i k position a
        proportion = derivatives(y, inverses, terms, responses, mixture, proportion, ratios, system) / len(bins)
        curvature = 1e-9
        for i in range(axes):
            curvature += system[i, i]
        if step < NEWTON_STEPS:
            _newton_step(system, curvature, slowness[:axes])
    return curvature


@part
def _phasor(phase: Lanes) -> Lanes:
    """Return exp(i phase): the square of a Taylor series, in Horner's form, of half the wrapped angle."""
    half = phase / 2 - np.pi * rint(phase / (2 * np.pi))
    z = 1
    for order in range(12, 0, -1):
        z = 1 + pair(0 - z.imag * half, z.real * half) * (1 / order)
    return z * z


@part
def _newton_step(system: Floats, curvature: float, slowness: Floats) -> None:
    """Take a damped step, by Gauss-Jordan. A solid array's slowness stays on the sphere, and the others' inside it."""
    axes = len(slowness)
    is_solid = axes == 3
    for i in range(axes):
        for j in range(axes):
            radial_penalty = is_solid * slowness[i] * slowness[j] / DAMPING
            system[i, j] += curvature * (DAMPING * (i == j) + radial_penalty)
    for i in range(axes):
        for j in range(axes):
            factor = (j != i) * system[j, i] / system[i, i]
            system[j, 3] -= factor * system[i, 3]
            for k in range(axes):
                system[j, k] -= factor * system[i, k]
    squared_length = 0.0
    for i in range(axes):
        slowness[i] += system[i, 3] / system[i, i]
        squared_length += slowness[i] * slowness[i]
    if is_solid or squared_length > MAX_SLOWNESS * MAX_SLOWNESS:
        for i in range(axes):
            slowness[i] *= (1.0 if is_solid else MAX_SLOWNESS) / np.sqrt(squared_length)
