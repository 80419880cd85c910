"""Fits the spatial mixture to the last seconds of a stream, by incremental expectation-maximisation (EM).

Each new frame gets an E-step, and is learnt from at once. Besides, all the recent frames are refitted, a band at a
time, with what is known by then: better covariances, and the tracker's revised scene.
"""

import numpy as np

from audioloc.separation.base import Scene
from audioloc.separation.kernels.expectation import ClassPrior, e_step
from audioloc.separation.kernels.spatial import add_scatter
from audioloc.separation.model import mixture
from audioloc.separation.model.constants import MIN_PRIOR, Mode
from audioloc.separation.model.mixture import Cells, Fit
from audioloc.separation.model.nodes import BACKGROUND
from audioloc.separation.model.priors import SpatialPrior
from audioloc.separation.online.nodes import NodeCache
from audioloc.support.aliases import Floats, Ints
from audioloc.support.lanes import TINY
from audioloc.support.tiled import Matrices, Spectra

BAND_BINS = 64  # that are refitted together, and whose posteriors are a prior for the neighbouring bands
# A product of experts, with these exponents. Alone, the learnt covariances would let a bin's classes permute.
LEARNT_EXPONENT, PRIOR_EXPONENT = 0.35, 0.3
FORGETTING = 0.998  # per frame, of the old scatter at a node that is in use, and of the long-term spectra
REFIT_RATE = 0.3  # per frame, of the lowest bands, which hold most of the energy and the least resolution
OVERHEAD_FRAMES = 30  # cost as much as starting a refit does
MEAN_SPECTRUM_SHARE = 0.02  # of the mean voice's spectrum, added to each: one that was hardly heard has none yet
NEIGHBOUR_PASSES = 2  # in which a new frame's bands take their priors from each other


class RecentMixture:
    """Keeps the last `size` frames in ring buffers. bins: a multiple of BAND_BINS."""

    def __init__(self, prior: SpatialPrior, bins: int, mics: int, size: int) -> None:
        self.sources: tuple[int, ...] = ()
        self._cache = NodeCache(prior)
        self._size, self._frames = size, 0
        bands = np.arange(bins // BAND_BINS)
        self._adjacent = (abs(bands[:, None] - bands) <= 1).astype(np.float32)
        self._refit_rates = REFIT_RATE * np.minimum(2 / (bands + 1), 1) ** 1.5
        self._refits_due = np.zeros(len(bands))
        self._spectra = np.zeros((1, bins), np.float32)
        """(classes, bins): the long-term spectra."""

        # The ring buffers. Those that begin with the classes have only the background so far.
        self._x = Spectra.zeros(size, bins, mics)
        self._loudness = np.ones((size, bins), np.float32)
        self._background_odds = np.ones((size, bins), np.float32)
        self._index = np.zeros((1, size), int)
        self._activity = np.ones((1, size), np.float32)
        self._weights = np.zeros((1, size, bins), np.float32)
        """Each cell's weight in each class's scatter."""
        self._band_loudness = np.ones((1, size, len(bands)), np.float32)
        """Each class's part of the loudness of each band."""

    def follow(self, scene: Scene) -> None:
        """Take the scene of the latest `size` frames. Its last frame holds until the next call."""
        if scene.sources != self.sources:
            self._change_classes(scene.sources)
        self._spectrum_odds = np.ones_like(self._spectra)
        if self.sources:
            talkers = self._spectra[:-1]
            smoothed = talkers + MEAN_SPECTRUM_SHARE * talkers.mean(axis=0) + TINY
            self._spectrum_odds[:-1] = mixture.spectrum_prior(smoothed, Mode.ONLINE)
        activity = np.vstack([scene.activity, np.ones(self._size)], dtype=np.float32)
        self._activity = np.roll(activity, self._frames, axis=1)
        self._index = np.roll(self._cache.follow(scene), self._frames, axis=1)

    def advance(self) -> None:
        """Make room for a new frame, which `assign` then takes at age 0. The oldest frame's posteriors become final."""
        previous = self._slot(0)
        self._frames += 1
        slot, old_scatter = self._slot(0), self._cache.old_scatter
        for node in self._index[:, slot][self._activity[:, slot] > 0].tolist():
            old_scatter[node : node + 1] *= FORGETTING
        add_scatter(self._x[slot], self._weights[:, slot], self._index[:, slot], old_scatter)
        self._index[:, slot] = self._index[:, previous]
        self._activity[:, slot] = self._activity[:, previous]

    def assign(self, age: int, cells: Cells) -> Fit:
        """Find the posteriors of one frame, of that age. A new frame is also learnt from."""
        slot, bands = self._slot(age), slice(0, len(self._refits_due))
        self._x[slot] = cells.x
        self._loudness[slot] = mixture.loudness(cells.power)
        self._background_odds[slot] = mixture.background_prior(cells.power, cells.floor, cells.late)
        nodes = self._index[:, slot.start]
        index = np.arange(len(nodes))[:, None]
        covariances, unaided, variances, _ = self._e_step(cells.x, slot, bands, nodes, index, 1.0)
        self._note_loudness(unaided, slot, bands)
        for _ in range(NEIGHBOUR_PASSES):
            posteriors = unaided * self._neighbour_prior(slot, bands)
            posteriors /= posteriors.sum(axis=0)
            self._note_loudness(posteriors, slot, bands)
        if age == 0:
            self._spectra = FORGETTING * self._spectra + posteriors[:, 0] * np.sqrt(cells.power)
            weights = posteriors / variances
            self._weights[:, slot] = weights
            add_scatter(cells.x, weights, self._index[:, slot], self._cache.store.scatter)
        return Fit(cells, covariances, index, posteriors, variances)

    def refit(self) -> None:
        """Refit the bands that are due. While the buffers are filling, the same work goes round more often."""
        frames = slice(0, min(self._frames, self._size))
        self._refits_due += self._refit_rates * (self._size + OVERHEAD_FRAMES) / (frames.stop + OVERHEAD_FRAMES)
        due = np.flatnonzero(self._refits_due >= 1).tolist()
        if not due:
            return
        nodes, index = np.unique(self._index[:, frames], return_inverse=True)
        for band in due:
            self._refits_due[band] %= 1
            bands = slice(band, band + 1)
            bins = _bins_of(bands)
            x, odds = self._x[frames, bins].copy(), self._neighbour_prior(frames, bands)
            _, posteriors, variances, scatter = self._e_step(x, frames, bands, nodes, index, odds)
            self._note_loudness(posteriors, frames, bands)
            self._weights[:, frames, bins] = posteriors / variances
            self._cache.replace_recent(nodes, bins, scatter)

    def activity(self, age: int) -> Floats:
        """Return the tracker's activity in the frame of that age, (sources,)."""
        return self._activity[:-1, self._slot(age).start]

    def _slot(self, age: int) -> slice:
        """Return where the frame of that age lies in the ring buffers."""
        first = (self._frames - 1 - age) % self._size
        return slice(first, first + 1)

    def _change_classes(self, sources: tuple[int, ...]) -> None:
        """Carry the classes that stay over into their new rows. A newcomer gets an extra row, with no past."""
        old = (*self.sources, BACKGROUND)
        rows = [old.index(source) if source in old else len(old) for source in (*sources, BACKGROUND)]
        self._weights = np.concatenate([self._weights, np.zeros_like(self._weights[:1])])[rows]
        self._spectra = np.concatenate([self._spectra, np.zeros_like(self._spectra[:1])])[rows]
        mean_loudness = self._band_loudness.mean(axis=0, keepdims=True)
        self._band_loudness = np.concatenate([self._band_loudness, mean_loudness])[rows]
        self.sources = sources

    def _e_step(
        self, x: Spectra, frames: slice, bands: slice, nodes: Ints, index: Ints, neighbour_odds: Floats | float
    ) -> tuple[Matrices, Floats, Floats, Matrices]:
        """Return the covariances at `nodes`, the posteriors, the variances and the scatter.

        index: into `nodes`. The posteriors under the prior covariances serve as the class prior for the learnt ones.
        """
        store, bins = self._cache.store, _bins_of(bands)
        level_odds, posteriors, variances = np.ones((3, *index.shape, x.bins), np.float32)
        level_odds[-1] = self._background_odds[frames, bins]
        activity_odds = mixture.activity_prior(self._activity[:, frames])
        prior = ClassPrior(level_odds, activity_odds, np.ones((len(index), x.bins), np.float32))
        e_step(x, store.prior[nodes, bins], index, prior, PRIOR_EXPONENT, posteriors, variances)

        covariances = store.estimate(nodes, bins)
        spectrum_odds = self._spectrum_odds[:, bins].copy()
        prior = ClassPrior(posteriors * neighbour_odds, np.ones(index.shape, np.float32), spectrum_odds)
        scatter = e_step(x, covariances, index, prior, LEARNT_EXPONENT, posteriors, variances)
        return covariances, posteriors, variances, scatter

    def _note_loudness(self, posteriors: Floats, frames: slice, bands: slice) -> None:
        by_band = self._loudness[frames, _bins_of(bands)].reshape(posteriors.shape[1], -1, BAND_BINS)
        self._band_loudness[:, frames, bands] = np.vecdot(posteriors.reshape(-1, *by_band.shape), by_band)

    def _neighbour_prior(self, frames: slice, bands: slice) -> Floats:
        """Return each class's share of the loudness in this band and the adjacent ones, (classes, frames, bins)."""
        loudness = self._band_loudness[:, frames] @ self._adjacent[:, bands]
        return np.repeat(loudness / loudness.sum(axis=0) + MIN_PRIOR, BAND_BINS, axis=2)


def _bins_of(bands: slice) -> slice:
    return slice(bands.start * BAND_BINS, bands.stop * BAND_BINS)
