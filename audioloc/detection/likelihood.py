"""Compiled kernels for the likelihood of plane waves against diffuse sound.

A cell x is whitened by G, the coherence of diffuse sound and steady noise. With c the squared cosine between it and a
whitened steering vector a, c = |a' G^-1 x|^2 / (a' G^-1 a  x' G^-1 x), the likelihood ratio is scale / (1 - FIT c)^3,
and a cell of weight w counts as 1 + w (ratio - 1). Directions are slowness vectors in the array's own frame.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_field
from audioloc.support.aliases import Complexes, Floats, Ints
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
    sqrt,
    tiles,
    total,
)

FIT = 0.92  # under 1, so that a wave that is a little off its steering vector still fits
MISMATCH = 0.03  # white noise added to the diffuse field, so that whitening does not magnify the array's own errors
STEPS = 3  # of Gauss-Newton, in a climb
DAMPING = 0.003  # of the total curvature, added along each axis: along some the array measures nothing
FARTHEST = 1.05  # slowness: a real array may sound a little larger than it is


def diffuse_model(array: Array, frequencies: Floats) -> tuple[Complexes | Floats, Complexes | Floats]:
    """Return the diffuse field's coherence, and G^-1 for that field alone: both (bins, mics, mics)."""
    coherence = diffuse_field(array, frequencies)
    return coherence, np.linalg.inv(coherence + MISMATCH * np.eye(len(array)))


@part
def likelihood_ratio(cosine: Lanes) -> Lanes:
    """Return it without its scale."""
    miss = maximum(1 - FIT * cosine, 1 - FIT)
    return 1 / (miss * miss * miss)


class Whitened:
    """Some cells, (cells, mics), in tiles of LANES. inverse: G^-1, (bins, mics, mics), packed. scale: (bins,).

    A `model` is the likelihood ratio in each cell of the mixture that a new wave is to join with its `share`.
    """

    def __init__(self, cells: Complexes, bins: Ints, weights: Floats, inverse: Floats, scale: Floats) -> None:
        self.bins, count, mics = bins, -(-len(cells) // LANES), cells.shape[1]
        self._y = np.empty((count, mics, 2, LANES), np.float32)
        """G^-1 x / sqrt(x' G^-1 x)."""
        self._inverses = np.empty((count, mics, mics, LANES), np.float32)
        self._terms = np.zeros((2, count * LANES), np.float32)
        """1 - w, and w times the scale. Both are 0 where the last tile is filled up."""
        self._model = np.ones(count * LANES, np.float32)
        _whiten(cells, bins, weights, inverse, scale, self._y, self._inverses, self._terms)

    def ratios(self, table: Floats, fits: Floats) -> Floats:
        """Return the weighted ratios on a grid, (cells, points).

        table: a, as (bins, tiles of points, mics, 2, LANES). fits: 1 / (a' G^-1 a), (bins, points).
        """
        out = np.empty((len(self.bins), fits.shape[1]), np.float32)
        _grid_ratios(self._y, self.bins, self._terms, table, fits, out)
        return out

    def slopes(self, responses: Floats, model: Floats, share: float) -> tuple[Floats, float, Floats, Floats]:
        """Return a wave's ratios and its next share by EM, and the gradient and Gauss-Newton curvature of the fit.

        responses: (tiles, 1 + axes, mics, 2, LANES), each cell's a and its derivatives in the slowness.
        """
        self._model[: len(model)], ratio, system = model, np.empty_like(self._model), np.zeros((3, 4))
        owned = _slopes(self._y, self._inverses, self._terms, responses, self._model, share, ratio, system)
        return ratio[: len(model)], owned / len(model), system[:, 3], system[:, :3]

    def climb(
        self, wavenumbers: Floats, positions: Floats, slowness: Floats, model: Floats, share: float
    ) -> tuple[Floats, float, Floats]:
        """Move a plane wave uphill. Return its slowness, the total curvature there, and its ratios.

        wavenumbers: (bins,). positions: (mics, axes), of bare microphones, along the axes that they span.
        """
        self._model[: len(model)], ratio, slowness = model, np.empty_like(self._model), slowness.copy()
        responses = np.empty((len(self._y), 1 + positions.shape[1], *self._y.shape[1:]), np.float32)
        cells = self._y, self._inverses, self._terms, self.bins
        stiffness = _climb(*cells, wavenumbers, positions, self._model, share, slowness, responses, ratio)
        return slowness, stiffness, ratio[: len(model)]


@lean
def _whiten(
    cells: Complexes,
    bins: Ints,
    weights: Floats,
    inverse: Floats,
    scale: Floats,
    y: Floats,
    inverses: Floats,
    terms: Floats,
) -> None:
    count, mics = cells.shape
    whitened = new_complex_lanes((mics,))
    for n in range(count):
        terms[0, n], terms[1, n] = 1 - weights[n], weights[n] * scale[bins[n]]
    for tile in range(len(y)):
        for lane in range(LANES):
            n = tile * LANES + lane if tile * LANES + lane < count else 0
            for i in range(mics):
                y[tile, i, 0, lane], y[tile, i, 1, lane] = cells[n, i].real, cells[n, i].imag
                for j in range(mics):
                    inverses[tile, i, j, lane] = inverse[bins[n], i, j]
        x = complex_lanes(y)[tile]
        multiply(lanes(inverses)[tile], x, whitened)
        gain = 1 / sqrt(maximum(inner(x, whitened).real, TINY))
        for i in range(mics):
            x[i] = gain * whitened[i]


@lean
def _grid_ratios(y: Floats, bins: Ints, terms: Floats, table: Floats, fits: Floats, out: Floats) -> None:
    cell = new_complex_lanes((y.shape[1],))
    for n in range(len(bins)):
        for m in range(len(cell)):
            cell[m] = complex(y[n // LANES, m, 0, n % LANES], y[n // LANES, m, 1, n % LANES])
        for tile in range(table.shape[1]):
            cosine = tiles(fits)[bins[n], tile] * abs2(inner(complex_lanes(table)[bins[n], tile], cell))
            tiles(out)[n, tile] = terms[0, n] + terms[1, n] * likelihood_ratio(cosine)


@lean
def _slopes(
    y: Floats,
    inverses: Floats,
    terms: Floats,
    responses: Floats,
    model: Floats,
    share: float,
    ratio: Floats,
    system: Floats,
) -> float:
    """Fill in `ratio`, and `system` with the curvature beside the gradient. Return the cells that the wave owns."""
    size, mics = responses.shape[1:3]
    whitened, overlaps = new_complex_lanes((size, mics)), new_complex_lanes((size,))
    sums, owned = new_lanes((size, size)), 0
    for i in range(size):
        for j in range(size):
            sums[i, j] = 0
    for tile in range(len(y)):
        d, cell = complex_lanes(responses)[tile], complex_lanes(y)[tile]
        for i in range(size):
            multiply(lanes(inverses)[tile], d[i], whitened[i])
            overlaps[i] = inner(d[i], whitened[0])
        beam, fit = inner(d[0], cell), 1 / (overlaps[0].real + 1e-20)
        cosine = minimum(fit * abs2(beam), 1)
        direct = tiles(terms)[1, tile] * likelihood_ratio(cosine)
        tiles(ratio)[tile] = own = tiles(terms)[0, tile] + direct
        posterior = share / maximum((1 - share) * tiles(model)[tile] + share * own, TINY)
        owned += posterior * own
        pull = posterior * direct * 3 * FIT / (1 - FIT * cosine) * 2 * fit
        for i in range(1, size):
            sums[i, 0] += pull * ((conj(beam) * inner(d[i], cell)).real - cosine * overlaps[i].real)
            for j in range(1, size):
                sums[i, j] += pull * cosine * (inner(d[i], whitened[j]) - overlaps[i] * conj(overlaps[j]) * fit).real
    for i in range(1, size):
        for j in range(size):
            system[i - 1, j - 1] = total(sums[i, j])
    return total(owned)


@part
def _phasor(phase: Lanes) -> Lanes:
    """Return exp(i phase), as the square of a Taylor series of half the angle."""
    half, z = phase / 2 - np.pi * rint(phase / (2 * np.pi)), 1
    for order in range(12, 0, -1):
        z = 1 + pair(0 - z.imag * half, z.real * half) * (1 / order)
    return z * z


@lean
def _climb(
    y: Floats,
    inverses: Floats,
    terms: Floats,
    bins: Ints,
    wavenumbers: Floats,
    positions: Floats,
    model: Floats,
    share: float,
    slowness: Floats,
    responses: Floats,
    ratio: Floats,
) -> float:
    """Move `slowness`, and fill in `ratio`."""
    (mics, axes), system, d = positions.shape, new_floats((3, 4)), complex_lanes(responses)
    k = new_lanes((len(y),))
    for tile in range(len(y)):
        for lane in range(LANES):
            ratio[lane] = wavenumbers[bins[tile * LANES + lane if tile * LANES + lane < len(bins) else 0]]
        k[tile] = tiles(ratio)[0]
    for step in range(STEPS + 1):
        for m in range(mics):
            lead = 0.0
            for i in range(axes):
                lead += positions[m, i] * slowness[i]
            for tile in range(len(y)):
                d[tile, 0, m] = a = _phasor(k[tile] * lead)
                for i in range(axes):
                    d[tile, 1 + i, m] = pair(0 - a.imag, a.real) * (k[tile] * positions[m, i])
        share = _slopes(y, inverses, terms, responses, model, share, ratio, system) / len(bins)
        stiffness = 1e-9
        for i in range(axes):
            stiffness += system[i, i]
        if step < STEPS:
            _advance(system, stiffness, slowness[:axes])
    return stiffness


@part
def _advance(system: Floats, stiffness: float, slowness: Floats) -> None:
    """Take a Newton step, by Gauss-Jordan. A solid array's slowness stays on the sphere, and the others' inside it."""
    axes, length = len(slowness), 0.0
    for i in range(axes):
        for j in range(axes):
            system[i, j] += stiffness * (DAMPING * (i == j) + (axes == 3) * slowness[i] * slowness[j] / DAMPING)
    for i in range(axes):
        for j in range(axes):
            factor = (j != i) * system[j, i] / system[i, i]
            system[j, 3] -= factor * system[i, 3]
            for k in range(axes):
                system[j, k] -= factor * system[i, k]
    for i in range(axes):
        slowness[i] += system[i, 3] / system[i, i]
        length += slowness[i] * slowness[i]
    if axes == 3 or length > FARTHEST * FARTHEST:
        for i in range(axes):
            slowness[i] *= (1.0 if axes == 3 else FARTHEST) / np.sqrt(length)
