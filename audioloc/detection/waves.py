"""How well a wave explains each cell at one array, whatever its kind: on a grid, and uphill from there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from audioloc.detection import likelihood
from audioloc.detection.grid import search_grid
from audioloc.detection.manifold import Manifold, softened
from audioloc.detection.noise import DEEPEST, SteadyNoise
from audioloc.detection.wide import LagSearch
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, to_slowness
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, is_plain, steering_vectors
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.hermitian import packed
from audioloc.support.lanes import split, whole_tiles

BODY = 1.5  # a sphere or a head delays sound as if the array were this many times as large
SAMPLE_BINS, SAMPLE_CELLS = 24, 300  # of diffuse sound, which show the ratio's mean to a few per cent
SENSOR = likelihood.MISMATCH / 10  # the white noise in that sound


@dataclass(frozen=True)
class Field:
    """All that is no wave, of covariance G, as the kernels take it."""

    inverse: Floats
    null: Complexes | None
    """(bins, mics, 1): what the steady noise takes from the diffuse field's inverse."""
    fits: Floats
    """(bins, columns): 1 / (a' G^-1 a) on the fixed grid."""


@dataclass(frozen=True)
class Trial:
    """One interval's cells, tried against some waves."""

    points: Floats
    """(points, 3), slowness."""
    ratios: Floats
    """(cells, columns): likelihood ratios against the field. After the points, of a signal common to all channels."""
    climb: Callable[[Floats, Floats, float], tuple[Floats, float, Floats]]
    """From a slowness, the rest of the mixture and the wave's share: as `Whitened.climb`."""


@dataclass(frozen=True)
class _Grid:
    points: Floats
    steering: Complexes
    """(bins, columns, mics), of length 1 once whitened by the diffuse field."""
    table: Floats
    """The same, as the kernels take it."""

    def fits(self, null: Complexes | None) -> Floats:
        if null is None:
            return np.ones(self.steering.shape[:2], np.float32)
        return 1 / np.maximum(1 - abs(self.steering @ null.conj())[..., 0] ** 2, 1 / (1 + DEEPEST))


class WaveModel:
    """frequencies: (bins,), hertz. search: chooses the points anew in each interval, where no grid is fine enough."""

    def __init__(self, array: Array, frequencies: Floats, search: LagSearch | None) -> None:
        self._array, self._frequencies, self._search = array, frequencies, search
        self._wavenumbers, self._positions = 2 * np.pi * frequencies / SPEED_OF_SOUND, to_slowness(array, array.centred)
        self._spanned = self._positions[:, : array.rank].copy()
        coherence, inverse = likelihood.diffuse_model(array, frequencies)
        self._inverse = inverse.astype(np.complex64)
        confine = search.region.nearest if search else self._possible
        self._manifold = None if is_plain(array) else Manifold(array, frequencies, confine)
        size_m = 0 if search else self._positions[:, 0].std() * (BODY if array.hearing else 1)
        points = search_grid(array.rank, self._wavenumbers[-1] * size_m)
        self._grid = self._tabulated(confine(points) if self._manifold else points)
        self._scale = _fair_scale(frequencies, coherence, inverse, self._grid.steering[:, : len(points)])
        self.diffuse = Field(packed(inverse), None, self._grid.fits(None))

    def field(self, noise: SteadyNoise) -> Field:
        """Add the steady noise to the diffuse field, by the Sherman-Morrison formula."""
        if not noise.excess.any():
            return self.diffuse
        depth = np.sqrt(noise.excess / (1 + noise.excess), dtype=np.float32)[:, None, None]
        null = self._inverse @ noise.responses[..., None] * depth
        return Field(packed(self._inverse - null * null.conj().mT), null, self._grid.fits(null))

    def trial(self, field: Field, spectra: Complexes, bins: Ints, weights: Floats) -> Trial:
        """Take (cells, mics), in order of their `bins`."""
        spectra = softened(self._array, spectra)
        cells = likelihood.Whitened(spectra, bins, weights, field.inverse, self._scale)
        grid, fits = self._grid, field.fits
        if self._search:
            grid = self._tabulated(self._search.peaks(spectra, bins, weights))
            fits = grid.fits(field.null)
        if self._manifold:
            climb = partial(self._manifold.climb, cells)
        else:
            climb = partial(cells.climb, self._wavenumbers, self._spanned)
        return Trial(grid.points, cells.ratios(grid.table, fits), climb)

    def _possible(self, slowness: Floats) -> Floats:
        """Return the nearest slowness, (..., 3), that a direction has; with measured responses, a measured one."""
        directions = from_slowness(self._array, slowness)
        if isinstance(model := self._array.model, Measured):
            directions = model.covered(directions.reshape(-1, 3)).reshape(slowness.shape)
        return to_slowness(self._array, directions)

    def _tabulated(self, points: Floats) -> _Grid:
        if self._manifold:
            a = self._manifold.at(points)
        else:
            a = steering_vectors(self._positions, points, self._frequencies, single=True)
        a = whole_tiles(np.concatenate([a, np.ones_like(a[:, :1])], axis=1), 1)
        a /= np.sqrt((a.conj() @ self._inverse * a).real.sum(axis=2, keepdims=True) + 1e-20)
        return _Grid(points, a, split(a).swapaxes(0, 1).copy())


def _fair_scale(
    frequencies: Floats, coherence: Complexes | Floats, inverse: Complexes | Floats, steering: Complexes
) -> Floats:
    """Return, per bin, the factor that gives the likelihood ratio a mean of 1 over a fixed sample of diffuse sound."""
    some = np.unique(np.geomspace(1, len(frequencies), SAMPLE_BINS).round()).astype(int) - 1  # it changes slowly
    steering, mics = steering[some, :: max(steering.shape[1] * 2 // SAMPLE_BINS, 1)], coherence.shape[1]
    white = np.random.default_rng(0).standard_normal((SAMPLE_CELLS, 2 * mics)).view(complex)
    colour = np.linalg.cholesky(coherence[some] + SENSOR * np.eye(mics))
    x = (white @ colour.mT).astype(np.complex64)
    y = x @ inverse[some].conj().astype(np.complex64)
    cosines = np.abs(y @ steering.conj().mT) ** 2 / (y * x.conj()).real.sum(axis=2, keepdims=True)
    misses = 1 - likelihood.FIT * cosines
    scale = 1 / (1 / (misses * misses * misses)).mean(axis=(1, 2))
    return np.interp(frequencies, frequencies[some], scale).astype(np.float32)
