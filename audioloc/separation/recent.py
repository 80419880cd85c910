"""The spatial mixture on the last seconds of a stream, by incremental expectation-maximisation.

A quick loop shares out each new frame, and learns from it at once. A slow loop goes through all the recent frames
again, a span of bins at a time, with what is known by then: better covariances, and the tracker's second thoughts.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.separation import expectation, mixture, spatial
from audioloc.separation.base import Scene
from audioloc.separation.batch import LEAST_SHARE, Fit, timbres
from audioloc.separation.places import Places
from audioloc.support.aliases import Floats, Ints
from audioloc.support.lanes import LANES, TINY

SPAN = 64  # bins that are refitted together, and that tell their neighbours who is speaking
# Two models vote, each with its exponent. Left to itself, the learnt one lets a bin's classes trade places.
LEARNT_VOTE, GEOMETRY_VOTE = 0.35, 0.3
KEPT = 0.998  # per frame, of what has settled at a place that is in use, and of the voices' spectra
REFITS = 0.3  # per frame, of the lowest spans, which hold most of the energy and the least resolution
OVERHEAD = 30  # frames that cost as much as starting a refit does
TIMBRE_VOTE = 1.5  # more than in a file: while two cross, a stream has little else to tell them apart
FAMILIAR = 0.02  # of the mean voice's spectrum, added to each: a voice that was hardly heard has no timbre yet
ROUNDS = 2  # in which a frame's bins tell each other who is speaking


class RecentMixture:
    """Keeps `size` frames in rings. The number of `frequencies` is a multiple of SPAN."""

    def __init__(self, array: Array, frequencies: Floats, size: int) -> None:
        bins, spans = len(frequencies), len(frequencies) // SPAN
        self._places, self._size, self._frames = Places(array, frequencies), size, 0
        self._x = np.zeros((bins // LANES, size, len(array), 2, LANES), np.float32)
        self._loudness, self._faintness = np.ones((2, size, bins), np.float32)
        self.sources: tuple[int, ...] = ()
        self._index, self._activity = np.zeros((1, size), int), np.ones((1, size), np.float32)
        self._weights = np.zeros((1, size, bins), np.float32)
        """What each cell adds to each class's scatter."""
        self._spectra = np.zeros((1, bins), np.float32)
        self._owned = np.ones((1, size, spans), np.float32)
        """The loudness that each class has in each span."""
        self._near = (abs(np.arange(spans)[:, None] - np.arange(spans)) <= 1).astype(np.float32)
        self._rates, self._due = REFITS * np.minimum(2 / np.arange(1, spans + 1), 1) ** 1.5, np.zeros(spans)

    def follow(self, scene: Scene) -> None:
        """Take the scene of the latest `size` frames. Its last frame holds until the next call."""
        if scene.sources != self.sources:
            old, new = (*self.sources, mixture.BACKGROUND), (*scene.sources, mixture.BACKGROUND)
            rows = [old.index(source) if source in old else len(old) for source in new]
            self._weights = np.concatenate([self._weights, 0 * self._weights[:1]])[rows]
            self._spectra = np.concatenate([self._spectra, 0 * self._spectra[:1]])[rows]
            self._owned = np.concatenate([self._owned, self._owned.mean(axis=0, keepdims=True)])[rows]
            self.sources = scene.sources
        self._timbres = np.ones_like(self._spectra)
        if self.sources:
            voices = self._spectra[:-1]
            self._timbres[:-1] = timbres(voices + FAMILIAR * voices.mean(axis=0) + TINY) ** TIMBRE_VOTE
        self._index = np.roll(self._places.visit(scene), self._frames, axis=1)
        self._activity = np.roll(np.vstack([scene.activity, np.ones(self._size)], dtype=np.float32), self._frames, 1)

    def add(self) -> None:
        """Make room for a new frame, which `assign` then takes at age 0."""
        last = self._slot(0)
        self._frames += 1
        now, places = self._slot(0), self._places
        for place in self._index[:, now][self._activity[:, now] > 0]:
            places.settled[:, place] *= KEPT
        spatial.scatter(
            self._x[:, now].copy(), self._weights[:, now].copy(), self._index[:, now].copy(), places.settled
        )
        self._index[:, now], self._activity[:, now] = self._index[:, last], self._activity[:, last]

    def assign(self, age: int, x: Floats, power: Floats, floor: Floats, late: Floats) -> Fit:
        """Share out the frame of that age. The other arguments are as in `Fit`, whose nodes are the classes."""
        slot, spans = self._slot(age), slice(0, len(self._due))
        self._x[:, slot] = x
        self._loudness[slot] = np.sqrt(np.sqrt(power))
        self._faintness[slot] = mixture.background_odds(power, floor, late)
        nodes = np.arange(len(self._index))[:, None]
        covariances, alone, variances, _ = self._expect(x, spans, slot, self._index[:, slot.start], nodes, 1.0)
        self._own(alone, spans, slot)
        for _ in range(ROUNDS):
            shares = alone * self._context(spans, slot)
            shares /= shares.sum(axis=0)
            self._own(shares, spans, slot)
        if not age:
            self._spectra = KEPT * self._spectra + shares[:, 0] * np.sqrt(power)
            self._weights[:, slot] = weights = shares / variances
            spatial.scatter(x, weights, self._index[:, slot].copy(), self._places.scatter)
        return Fit(x, power, floor, late, covariances, shares, variances)

    def refit(self) -> None:
        """Do one frame's part of the slow loop. While the rings are filling, the same work goes round more often."""
        frames = slice(0, min(self._frames, self._size))
        self._due += self._rates * (self._size + OVERHEAD) / (frames.stop + OVERHEAD)
        used, nodes = np.unique(self._index[:, frames], return_inverse=True)
        for span in np.flatnonzero(self._due >= 1).tolist():
            self._due[span] %= 1
            spans = slice(span, span + 1)
            x, context = np.ascontiguousarray(self._x[_tiles(spans), frames]), self._context(spans, frames)
            _, shares, variances, scatter = self._expect(x, spans, frames, used, nodes, context)
            self._own(shares, spans, frames)
            self._weights[:, frames, _bins(spans)] = shares / variances
            self._places.renew(_tiles(spans), used, scatter)

    def activity(self, age: int) -> Floats:
        """Return the tracker's, (sources,)."""
        return self._activity[:-1, self._slot(age).start]

    def _slot(self, age: int) -> slice:
        first = (self._frames - 1 - age) % self._size
        return slice(first, first + 1)

    def _expect(
        self, x: Floats, spans: slice, frames: slice, places: Ints, nodes: Ints, context: Floats | float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the covariances at `places`, the shares and the variances, and the scatter that they give."""
        prior, shares, variances = np.ones((3, *nodes.shape, len(x) * LANES), np.float32)
        prior[-1] = self._faintness[frames, _bins(spans)]
        heard, even = mixture.IDLE + (1 - mixture.IDLE) * self._activity[:, frames], prior[:, 0] ** 0
        geometry = self._places.geometry[_tiles(spans)].take(places, axis=1)
        learnt = self._places.covariances(_tiles(spans), places)
        expectation.step(x, geometry, nodes, (prior, heard, even), GEOMETRY_VOTE, shares, variances)
        prior = shares * context
        scatter = expectation.step(
            x, learnt, nodes, (prior, heard**0, self._timbres[:, _bins(spans)].copy()), LEARNT_VOTE, shares, variances
        )
        return learnt, shares, variances, scatter

    def _own(self, shares: Floats, spans: slice, frames: slice) -> None:
        loudness = self._loudness[frames, _bins(spans)].reshape(shares.shape[1], -1, SPAN)
        self._owned[:, frames, spans] = np.vecdot(shares.reshape(-1, *loudness.shape), loudness)

    def _context(self, spans: slice, frames: slice) -> Floats:
        """Return the prior that comes of who owns the neighbouring bins, (classes, frames, bins)."""
        owned = self._owned[:, frames] @ self._near[:, spans]
        return np.repeat(owned / owned.sum(axis=0) + LEAST_SHARE, SPAN, axis=2)


def _bins(spans: slice) -> slice:
    return slice(spans.start * SPAN, spans.stop * SPAN)


def _tiles(spans: slice) -> slice:
    return slice(spans.start * SPAN // LANES, spans.stop * SPAN // LANES)
