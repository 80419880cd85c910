"""Nodes: the places along each class's path that have a spatial covariance of their own.

A sitter has one, a walker one for every few degrees, and the background one without a direction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.geometry.directions import degrees_apart
from audioloc.separation.model.constants import POOL_CUTOFF, POOL_DEG, Mode
from audioloc.support.aliases import Floats, Ints

BACKGROUND = 0  # the background's number, beside the sources' numbers
VACANT = -1  # in place of an owner: a stream has dropped this node, and will reuse its storage


@dataclass(frozen=True)
class Nodes:
    owners: Ints
    """(nodes,): a source's number, BACKGROUND or VACANT."""
    directions: Floats
    """(nodes, 3), as in a `Scene`; zeros for the background."""
    mode: Mode

    def closeness(self, owner: Ints | int, direction: Floats) -> Floats:
        """Return the weight, (..., nodes), with which each node learns from cells of this owner and direction."""
        widths = degrees_apart(self.directions, direction) / POOL_DEG[self.mode]
        related = (self.owners == owner) & (self.owners != VACANT) & (widths < POOL_CUTOFF[self.mode])
        return (np.exp(-0.5 * widths**2) * related).astype(np.float32)

    @cached_property
    def pooling(self) -> Floats:
        """(nodes, nodes): the weight with which each node learns from the cells of each."""
        return self.closeness(self.owners[:, None], self.directions[:, None])
