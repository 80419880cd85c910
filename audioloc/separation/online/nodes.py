"""Places a stream's nodes as it goes: a source gets a new one wherever it is far from all that it has."""

import numpy as np

from audioloc.separation.base import Scene
from audioloc.separation.model.constants import NODE_DEG, Mode
from audioloc.separation.model.covariances import CovarianceStore
from audioloc.separation.model.nodes import BACKGROUND, VACANT, Nodes
from audioloc.separation.model.priors import SpatialPrior
from audioloc.support.aliases import Floats, Ints
from audioloc.support.tiled import Matrices

SPARE_NODES = 16  # that are remembered beside those in use; beyond that, the least recently used are dropped


class NodeCache:
    """A covariance store whose nodes come and go. Node 0 is the background's."""

    def __init__(self, prior: SpatialPrior) -> None:
        self.store = CovarianceStore(prior, Nodes(np.array([BACKGROUND]), np.zeros((1, 3)), Mode.ONLINE))
        self.old_scatter = self.store.scatter.zeros_like()
        """The part of the store's scatter from frames that are too old to be refitted."""
        self._idle = np.zeros(1, int)
        """For each node, the number of scenes since it was last in use."""

    def follow(self, scene: Scene) -> Ints:
        """Return the node of each class in each frame, (classes, frames). The background is the last class."""
        self._idle[1:] += 1
        for source in set(self.store.nodes.owners.tolist()) - {BACKGROUND, VACANT, *scene.sources}:
            self.store.drop(np.flatnonzero(self.store.nodes.owners == source))
        index = np.zeros((len(scene.sources) + 1, scene.directions.shape[1]), int)
        for k, (source, path) in enumerate(zip(scene.sources, scene.directions, strict=True)):
            index[k] = self._cover(source, path)
            self._idle[index[k]] = 0
        spare = np.flatnonzero((self._idle > 0) & (self.store.nodes.owners != VACANT))
        latest_first = spare[np.argsort(self._idle[spare], kind="stable")]
        self.store.drop(latest_first[SPARE_NODES:])
        return index

    def replace_recent(self, at: Ints, bins: slice, scatter: Matrices) -> None:
        """Take a new scatter of the recent frames, which were at these nodes, in place of the last."""
        self.store.scatter[:, bins] = self.old_scatter[:, bins]
        self.store.scatter[at, bins] += scatter
        self.store.update_mean(bins)

    def _cover(self, source: int, path: Floats) -> Ints:
        """Add nodes until every point of a path, (frames, 3), is near one. Return the nearest to each."""
        while True:
            nodes = self.store.nodes
            own = np.flatnonzero(nodes.owners == source)
            distances = np.linalg.norm(path[:, None] - nodes.directions[own], axis=2)
            uncovered = distances.min(axis=1, initial=np.inf) > np.radians(NODE_DEG)
            if not uncovered.any():
                return own[distances.argmin(axis=1)]
            self._add(source, path[uncovered.argmax()])

    def _add(self, source: int, direction: Floats) -> None:
        node = self.store.add(source, direction)
        empty = self.old_scatter[:1].zeros_like()
        if node == len(self._idle):
            self._idle = np.append(self._idle, 0)
            self.old_scatter = Matrices.concatenate([self.old_scatter, empty])
        else:
            self._idle[node] = 0
            self.old_scatter[node : node + 1] = empty
