"""How well a wave explains each cell at one array, whatever its kind: on a grid, and uphill from there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from audioloc.detection.grid import search_grid
from audioloc.detection.kernels.likelihood import Peak, SteeringTable, WhitenedCells, Whitener
from audioloc.detection.likelihood import diffuse_model, ratio_scales
from audioloc.detection.manifold import Manifold, compressed
from audioloc.detection.noise import MAX_EXCESS, SteadyNoise
from audioloc.detection.wide import LagSearch
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, to_slowness
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, is_plain, steering_vectors
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.tiled import padded

DIFFRACTION = 1.5  # a sphere or a head delays sound as if the array were this many times as large


@dataclass(frozen=True)
class Background:
    """All that is no wave, of covariance G."""

    whitener: Whitener
    null: Complexes | None
    """(bins, mics, 1): with steady noise, G^-1 is the diffuse field's inverse minus null null'."""
    inverse_norms: Floats
    """(bins, columns): 1 / (a' G^-1 a) on the fixed grid."""


@dataclass(frozen=True)
class Candidates:
    """The waves that are tried on one interval's cells."""

    points: Floats
    """(points, 3), slowness."""
    ratios: Floats
    """(cells, columns): the points' likelihood ratios. Any further column is of a signal common to all channels."""
    climb: Callable[[Floats, Floats, float], Peak]
    """Takes a slowness to start from, the rest of the mixture, and the wave's mixing proportion."""


@dataclass(frozen=True)
class _Grid:
    points: Floats
    steering: Complexes
    """(bins, columns, mics), of length 1 once whitened by the diffuse field."""
    table: SteeringTable

    def inverse_norms(self, null: Complexes | None) -> Floats:
        """Return 1 / (a' G^-1 a), (bins, columns). null: as in `Background`."""
        if null is None:
            return np.ones(self.steering.shape[:2], np.float32)
        along_null = abs(self.steering @ null.conj())[..., 0] ** 2
        return 1 / np.maximum(1 - along_null, 1 / (1 + MAX_EXCESS))


class WaveModel:
    """frequencies: (bins,), hertz. search: chooses the points anew in each interval, where no grid is fine enough."""

    def __init__(self, array: Array, frequencies: Floats, search: LagSearch | None) -> None:
        self._array, self._frequencies, self._search = array, frequencies, search
        self._wavenumbers = 2 * np.pi * frequencies / SPEED_OF_SOUND
        self._positions = to_slowness(array, array.centred)  # along the array's own axes
        self._spanned_positions = self._positions[:, : array.rank].copy()
        coherence, inverse = diffuse_model(array, frequencies)
        self._diffuse_inverse = inverse.astype(np.complex64)
        project = search.region.nearest if search else self._nearest_possible
        self._manifold = None if is_plain(array) else Manifold(array, frequencies, project)

        # With a search, the fixed grid serves only to normalise the ratios, and may be coarse.
        spread_m = 0 if search else self._positions[:, 0].std() * (DIFFRACTION if array.hearing else 1)
        points = search_grid(array.rank, self._wavenumbers[-1] * spread_m)
        self._grid = self._grid_at(project(points) if self._manifold else points)
        self._scales = ratio_scales(frequencies, coherence, inverse, self._grid.steering[:, : len(points)])
        self.diffuse = Background(Whitener(inverse, self._scales), None, self._grid.inverse_norms(None))

    def background(self, noise: SteadyNoise) -> Background:
        """Add the steady noise to the diffuse field, by the Sherman-Morrison formula."""
        if not noise.excess.any():
            return self.diffuse
        depth = np.sqrt(noise.excess / (1 + noise.excess), dtype=np.float32)[:, None, None]
        null = self._diffuse_inverse @ noise.responses[..., None] * depth
        inverse = self._diffuse_inverse - null * null.conj().mT
        return Background(Whitener(inverse, self._scales), null, self._grid.inverse_norms(null))

    def candidates(self, background: Background, spectra: Complexes, bins: Ints, weights: Floats) -> Candidates:
        """Take (cells, mics), in order of their `bins`."""
        spectra = compressed(self._array, spectra)
        cells = WhitenedCells(spectra, bins, weights, background.whitener)
        grid, inverse_norms = self._grid, background.inverse_norms
        if self._search:
            grid = self._grid_at(self._search.peaks(spectra, bins, weights))
            inverse_norms = grid.inverse_norms(background.null)
        if self._manifold:
            climb = partial(self._manifold.climb, cells)
        else:
            climb = partial(cells.climb, self._wavenumbers, self._spanned_positions)
        return Candidates(grid.points, cells.ratios(grid.table, inverse_norms), climb)

    def _nearest_possible(self, slowness: Floats) -> Floats:
        """Return the nearest slowness, (..., 3), that a direction has; with measured responses, a measured one."""
        directions = from_slowness(self._array, slowness)
        if isinstance(self._array.model, Measured):
            directions = self._array.model.covered(directions.reshape(-1, 3)).reshape(slowness.shape)
        return to_slowness(self._array, directions)

    def _grid_at(self, points: Floats) -> _Grid:
        """Tabulate the points' steering vectors, and after them that of a signal common to all channels."""
        if self._manifold:
            steering = self._manifold.at(points)
        else:
            steering = steering_vectors(self._positions, points, self._frequencies, single=True)
        common_mode = np.ones_like(steering[:, :1])
        steering = padded(np.concatenate([steering, common_mode], axis=1), axis=1)
        squared_lengths = (steering.conj() @ self._diffuse_inverse * steering).real.sum(axis=2, keepdims=True)
        steering /= np.sqrt(squared_lengths + 1e-20)
        return _Grid(points, steering, SteeringTable(steering))
