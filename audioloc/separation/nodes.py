"""Cuts each source's path into stretches that are short enough to have one spatial covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from audioloc.geometry.directions import blended, degrees_apart
from audioloc.separation.base import Scene
from audioloc.separation.mixture import BACKGROUND
from audioloc.support.aliases import Bools, Floats, Ints

NODE_DEG = 5.0  # a walker gets a new covariance this often
POOL_DEG = 6.0  # and each learns from the places within about this angle
MOST_NODES = 48  # to a source and a run, to bound the cost


@dataclass(frozen=True)
class Nodes:
    """The stretches of all classes. The background has one, the last."""

    index: Ints
    """(classes, frames): the node in force, or -1 while the class is silent."""
    owners: Ints
    """(nodes,): whose it is."""
    directions: Floats
    """(nodes, 3); zeros for the background."""

    @classmethod
    def of(cls, scene: Scene) -> Self:
        index, directions = [], []
        owners: list[int] = []
        for source, path in zip(scene.sources, scene.directions, strict=True):
            travel = np.cumsum(degrees_apart(path, np.vstack([path[0], path[:-1]])))
            stretch = np.unique(travel // max(NODE_DEG, travel[-1] / MOST_NODES), return_inverse=True)[1]
            index.append(len(owners) + stretch)
            owners += [source] * (stretch[-1] + 1)
            directions += [blended(path[stretch == n]) for n in range(stretch[-1] + 1)]
        index.append(np.full(scene.directions.shape[1], len(owners)))
        return cls(np.array(index), np.array([*owners, BACKGROUND]), np.array([*directions, np.zeros(3)]))

    def only(self, present: Bools) -> Self:
        """Return the nodes with each source silent except where it is `present`, (sources, frames)."""
        return replace(self, index=np.vstack([np.where(present, self.index[:-1], -1), self.index[-1]]))

    def kinship(self, owner: Ints | int, direction: Floats) -> Floats:
        """Return how much each node learns from sound of that owner and direction."""
        near = np.exp(-0.5 * np.minimum(degrees_apart(self.directions, direction) / POOL_DEG, 6) ** 2)
        return (near * (self.owners == owner)).astype(np.float32)

    def pooled(self, matrices: Floats) -> Floats:
        """Add to each node's matrices, (tiles, nodes, ...), those of its kin."""
        return (self._pool @ matrices.reshape(*matrices.shape[:2], -1)).reshape(matrices.shape)

    @cached_property
    def _pool(self) -> Floats:
        return self.kinship(self.owners[:, None], self.directions[:, None])
