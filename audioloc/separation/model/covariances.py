"""The store of spatial covariances: the M-step of the mixture, for files and streams.

A node's covariance is a maximum a posteriori estimate, up to its scale. It is the sum of three terms:

- the scatter (the weighted sum of x x') of the cells at this node and, with less weight, at its neighbours;
- the node's prior, worth a few cells;
- the mean covariance of all classes, worth a few more. The prior alone would not do: where the sound is cleaner than
  it allows for, the class with the most cells would shed that error first, fit every cell best, and take all voices.
"""

import numpy as np

from audioloc.separation.model.constants import BACKGROUND_CELLS, MEAN_CELLS, PRIOR_CELLS
from audioloc.separation.model.nodes import BACKGROUND, VACANT, Nodes
from audioloc.separation.model.priors import SpatialPrior
from audioloc.support.aliases import Floats, Ints
from audioloc.support.tiled import ALL, Matrices, Rows


class CovarianceStore:
    """All matrices are (nodes, bins, mics, mics). Methods with `at` and `bins` work on only those nodes and bins."""

    def __init__(self, prior: SpatialPrior, nodes: Nodes) -> None:
        self._spatial_prior = prior
        self.nodes = nodes
        self.prior = prior.covariances(nodes.owners, nodes.directions)
        self.scatter = self.prior.zeros_like()
        """Of each node's own cells. The separator keeps it up to date."""
        self._mean = self.prior[np.flatnonzero(nodes.owners == BACKGROUND)] * MEAN_CELLS[nodes.mode]

    def estimate(self, at: Rows = ALL, bins: slice = ALL) -> Matrices:
        """Return the covariances, at any scale."""
        mode, is_background = self.nodes.mode, self.nodes.owners[at] == BACKGROUND
        prior_cells = np.where(is_background, BACKGROUND_CELLS[mode], PRIOR_CELLS[mode])
        covariances = self.prior[at, bins].scaled(prior_cells)
        covariances += self.pooled_scatter(at, bins)
        covariances += self._mean[:, bins]
        return covariances

    def pooled_scatter(self, at: Rows = ALL, bins: slice = ALL) -> Matrices:
        """Return the scatter of the cells at and near each node."""
        weights = self.nodes.pooling[at]
        neighbours = weights.any(axis=0)
        if neighbours.all():
            return self.scatter[:, bins].combined(weights)
        return self.scatter[np.flatnonzero(neighbours), bins].combined(weights[:, neighbours])

    def update_mean(self, bins: slice = ALL) -> None:
        """Estimate the mean covariance from the scatter as it now is."""
        total = self.scatter[np.flatnonzero(self.nodes.owners != VACANT), bins].total()
        self._mean[:, bins] = total.normalised(guard=1) * MEAN_CELLS[self.nodes.mode]

    def add(self, owner: int, direction: Floats) -> int:
        """Make a node that has no cells yet, and return its index. A vacant one is reused."""
        owners, directions = self.nodes.owners.copy(), self.nodes.directions.copy()
        if VACANT not in owners:  # grow by one row, whose content is replaced below
            owners, directions = np.append(owners, VACANT), np.vstack([directions, direction])
            self.prior = Matrices.concatenate([self.prior, self.prior[:1]])
            self.scatter = Matrices.concatenate([self.scatter, self.scatter[:1]])
        node = int(np.argmax(owners == VACANT))
        owners[node], directions[node] = owner, direction
        self.nodes = Nodes(owners, directions, self.nodes.mode)
        row = slice(node, node + 1)
        self.prior[row] = self._spatial_prior.covariances(owners[row], directions[row])
        self.scatter[row] = self.scatter[row].zeros_like()
        return node

    def drop(self, at: Ints) -> None:
        """Make these nodes vacant. The others keep their indices."""
        if len(at):
            owners = self.nodes.owners.copy()
            owners[at] = VACANT
            self.nodes = Nodes(owners, self.nodes.directions, self.nodes.mode)
