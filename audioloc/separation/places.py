"""What a stream has learnt of each source at each place where it was: the causal counterpart of `nodes`."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import degrees_apart
from audioloc.separation import mixture
from audioloc.separation.base import Scene
from audioloc.support.aliases import Floats, Ints

PLACE_DEG = 5.0  # a source that is this far from all its places gets a new one
POOL_DEG = 10.0  # each learns from those within about this angle
SPARE = 16  # places that are remembered beside those in use
REFLECTED = 0.05  # a talker's diffuse share, before any is learnt
GEOMETRY_CELLS, TYPICAL_CELLS = 2.0, 6.0  # what geometry, and the mean covariance, count for beside the cells
BACKGROUND_CELLS = 0.02  # the background's geometry is needed only at the start
FREE = -1  # the owner of a place that is not needed any more


class Places:
    """The matrices are (tiles, places, mics, mics, LANES), and place 0 is the background's."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._priors = mixture.Priors(array, frequencies, REFLECTED)
        self._owners, self._directions = np.array([mixture.BACKGROUND]), np.zeros((1, 3))
        self._used, self._pool = np.zeros(1), np.ones((1, 1), np.float32)
        self.geometry = self._priors.background.copy()
        """The covariances that the directions alone predict."""
        self.settled = np.zeros_like(self.geometry)
        """The scatter of the cells that are too old to change hands."""
        self.scatter = np.zeros_like(self.geometry)
        """That of all the cells."""
        self._typical = TYPICAL_CELLS * self.geometry

    def visit(self, scene: Scene) -> Ints:
        """Return the place of each class in each frame, (classes, frames). The background is the last."""
        index = np.zeros((len(scene.sources) + 1, scene.directions.shape[1]), int)
        self._used -= 1
        self._used[0] = 0
        self._owners[~np.isin(self._owners, [mixture.BACKGROUND, *scene.sources])] = FREE
        for k, (source, path) in enumerate(zip(scene.sources, scene.directions, strict=True)):
            while True:
                own = np.flatnonzero(self._owners == source)
                gaps = np.linalg.norm(path[:, None] - self._directions[own], axis=2)
                far = gaps.min(axis=1, initial=np.inf) > np.radians(PLACE_DEG)
                if not far.any():
                    break
                self._add(source, path[far.argmax()])
            index[k] = own[gaps.argmin(axis=1)]
            self._used[index[k]] = 0
        idle = np.flatnonzero((self._used < 0) & (self._owners != FREE))
        self._owners[idle[np.argsort(-self._used[idle], kind="stable")[SPARE:]]] = FREE
        self._pool[:, self._owners == FREE] = 0
        return index

    def covariances(self, tiles: slice, places: Ints) -> Floats:
        """Return the best estimates at these places."""
        kin = np.flatnonzero(self._pool[places].any(axis=0))
        scatter = self.scatter[tiles].take(kin, axis=1)
        cells = np.where(places, GEOMETRY_CELLS, BACKGROUND_CELLS).astype(np.float32)
        sums = cells[:, None, None, None] * self.geometry[tiles].take(places, axis=1)
        sums += (self._pool[places][:, kin] @ scatter.reshape(len(scatter), len(kin), -1)).reshape(sums.shape)
        sums += self._typical[tiles]
        return sums

    def renew(self, tiles: slice, places: Ints, scatter: Floats) -> None:
        """Replace what some tiles have learnt from the recent frames, which were at these places."""
        self.scatter[tiles] = self.settled[tiles]
        self.scatter[tiles, places] += scatter
        self._typical[tiles] = TYPICAL_CELLS * mixture.typical(self.scatter[tiles, self._owners != FREE])

    def _add(self, source: int, direction: Floats) -> None:
        if FREE not in self._owners:
            self._owners, self._used = np.append(self._owners, FREE), np.append(self._used, 0)
            self._directions = np.vstack([self._directions, direction])
            self.geometry, self.settled, self.scatter = (
                np.concatenate([matrices, matrices[:, :1]], axis=1)
                for matrices in (self.geometry, self.settled, self.scatter)
            )
        place = np.argmax(self._owners == FREE)
        self._owners[place], self._directions[place], self._used[place] = source, direction, 0
        self.geometry[:, place] = self._priors.talkers(direction[None])[:, 0]
        self.settled[:, place] = self.scatter[:, place] = 0
        apart = degrees_apart(self._directions[:, None], self._directions) / POOL_DEG
        kin = (self._owners[:, None] == self._owners) & (apart < 2.5)
        self._pool = (np.exp(-0.5 * apart**2) * kin).astype(np.float32)
