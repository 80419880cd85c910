"""Places the nodes of a whole run, by cutting each source's path into stretches of equal length."""

import numpy as np

from audioloc.geometry.directions import blended, degrees_apart
from audioloc.separation.base import Scene
from audioloc.separation.model.constants import NODE_DEG, Mode
from audioloc.separation.model.nodes import BACKGROUND, Nodes
from audioloc.support.aliases import Ints

MAX_NODES = 48  # to a source and a run, to bound the cost


def cut_paths(scene: Scene) -> tuple[Nodes, Ints]:
    """Return the nodes, and the one that serves each class in each frame, (classes, frames)."""
    index, directions = [], []
    owners: list[int] = []
    for source, path in zip(scene.sources, scene.directions, strict=True):
        travelled_deg = np.cumsum(degrees_apart(path, np.vstack([path[0], path[:-1]])))
        spacing_deg = max(NODE_DEG, travelled_deg[-1] / MAX_NODES)
        _, stretch = np.unique(travelled_deg // spacing_deg, return_inverse=True)
        count = stretch[-1] + 1
        index.append(len(owners) + stretch)
        owners += [source] * count
        directions += [blended(path[stretch == n]) for n in range(count)]
    index.append(np.full(scene.directions.shape[1], len(owners)))
    nodes = Nodes(np.array([*owners, BACKGROUND]), np.array([*directions, np.zeros(3)]), Mode.OFFLINE)
    return nodes, np.array(index)
