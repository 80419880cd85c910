"""The likelihood ratios of plane waves in some cells. `detection.likelihood` has the model and the symbols."""

from typing import NamedTuple

import numpy as np

from audioloc.detection.kernels.ascent import ascend, derivatives
from audioloc.detection.likelihood import likelihood_ratio
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.hermitian import inner, multiply, packed
from audioloc.support.kernels import lean
from audioloc.support.lanes import (
    LANES,
    TINY,
    abs2,
    complex_lanes,
    lanes,
    maximum,
    new_complex_lanes,
    split,
    sqrt,
    tiles,
)


class Peak(NamedTuple):
    """A wave at a local maximum of the likelihood."""

    slowness: Floats
    curvature: float
    """Of the log-likelihood, summed over the coordinates of the slowness."""
    ratios: Floats
    """(cells,): the wave's own likelihood ratios."""


class SteeringTable:
    """The steering vectors of a grid, (bins, points, mics). The points are padded as the bins of `Spectra` are."""

    def __init__(self, steering: Complexes) -> None:
        self.tiles = split(steering).swapaxes(0, 1).copy()
        """(bins, tiles of points, mics, 2, LANES)."""


class Whitener:
    """inverse: G^-1, (bins, mics, mics). scales: (bins,), the likelihood ratio's normalising factor."""

    def __init__(self, inverse: Complexes | Floats, scales: Floats) -> None:
        self.packed, self.scales = packed(inverse), scales


class WhitenedCells:
    """Some cells, (cells, mics), with the bin and the weight of each. Here a tile holds LANES cells.

    In the methods, a wave joins a `mixture`, (cells,) of likelihood ratios, with a mixing `proportion`.
    """

    def __init__(self, cells: Complexes, bins: Ints, weights: Floats, whitener: Whitener) -> None:
        self.bins = bins
        count, mics = -(-len(cells) // LANES), cells.shape[1]
        self._y = np.empty((count, mics, 2, LANES), np.float32)
        """G^-1 x / sqrt(x' G^-1 x)."""
        self._inverses = np.empty((count, mics, mics, LANES), np.float32)
        self._terms = np.zeros((2, count * LANES), np.float32)
        """1 - w, and w times the scale. Both are 0 in the padding."""
        self._mixture = np.ones(count * LANES, np.float32)
        """A padded copy of the mixture."""
        _whiten(cells, bins, weights, whitener.packed, whitener.scales, self._y, self._inverses, self._terms)

    def ratios(self, table: SteeringTable, inverse_norms: Floats) -> Floats:
        """Return the likelihood ratios on a grid, (cells, points). inverse_norms: 1 / (a' G^-1 a), (bins, points)."""
        out = np.empty((len(self.bins), inverse_norms.shape[1]), np.float32)
        _grid_ratios(self._y, self.bins, self._terms, table.tiles, inverse_norms, out)
        return out

    def derivatives(
        self, responses: Complexes, mixture: Floats, proportion: float
    ) -> tuple[Floats, float, Floats, Floats]:
        """Return a wave's ratios, its next proportion by EM, and the gradient and the Gauss-Newton matrix.

        responses: (1 + axes, cells, mics), each cell's steering vector and then its derivatives in the slowness.
        """
        count = len(mixture)
        self._mixture[:count] = mixture
        ratios, system = np.empty_like(self._mixture), np.zeros((3, 4))
        cells = self._y, self._inverses, self._terms
        responsibility = derivatives(*cells, split(responses), self._mixture, proportion, ratios, system)
        return ratios[:count], responsibility / count, system[:, 3], system[:, :3]

    def climb(self, wavenumbers: Floats, positions: Floats, start: Floats, mixture: Floats, proportion: float) -> Peak:
        """Climb from a slowness to the nearest peak, by Gauss-Newton steps.

        wavenumbers: (bins,). positions: (mics, axes), of bare microphones, along the axes that they span.
        """
        count = len(mixture)
        self._mixture[:count] = mixture
        slowness, ratios = start.copy(), np.empty_like(self._mixture)
        responses = np.empty((len(self._y), 1 + positions.shape[1], *self._y.shape[1:]), np.float32)
        cells = self._y, self._inverses, self._terms, self.bins
        curvature = ascend(*cells, wavenumbers, positions, self._mixture, proportion, slowness, responses, ratios)
        return Peak(slowness, curvature, ratios[:count])


@lean
def _whiten(
    cells: Complexes,
    bins: Ints,
    weights: Floats,
    inverse: Floats,
    scales: Floats,
    y: Floats,
    inverses: Floats,
    terms: Floats,
) -> None:
    """Fill in the last three arguments, as `WhitenedCells` describes them."""
    count, mics = cells.shape
    whitened = new_complex_lanes((mics,))
    for n in range(count):
        terms[0, n] = 1 - weights[n]
        terms[1, n] = weights[n] * scales[bins[n]]
    for tile in range(len(y)):
        for lane in range(LANES):
            n = tile * LANES + lane
            if n >= count:
                n = 0  # any cell will do as padding
            for i in range(mics):
                y[tile, i, 0, lane], y[tile, i, 1, lane] = cells[n, i].real, cells[n, i].imag
                for j in range(mics):
                    inverses[tile, i, j, lane] = inverse[bins[n], i, j]
        x = complex_lanes(y)[tile]
        multiply(lanes(inverses)[tile], x, whitened)
        inverse_length = 1 / sqrt(maximum(inner(x, whitened).real, TINY))
        for i in range(mics):
            x[i] = inverse_length * whitened[i]


@lean
def _grid_ratios(y: Floats, bins: Ints, terms: Floats, table: Floats, inverse_norms: Floats, out: Floats) -> None:
    """Each cell in turn is copied to all lanes, and tried against LANES points at once."""
    cell = new_complex_lanes((y.shape[1],))
    for n in range(len(bins)):
        for m in range(len(cell)):
            cell[m] = complex(y[n // LANES, m, 0, n % LANES], y[n // LANES, m, 1, n % LANES])
        for tile in range(table.shape[1]):
            beam = inner(complex_lanes(table)[bins[n], tile], cell)
            cosine = tiles(inverse_norms)[bins[n], tile] * abs2(beam)
            tiles(out)[n, tile] = terms[0, n] + terms[1, n] * likelihood_ratio(cosine)
