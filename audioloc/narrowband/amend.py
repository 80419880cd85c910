"""AMEND: tracking coherent, crossing sources on a uniform line (Xin, Zheng and Sano, 2011)."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import as_snapshots, require_resolvable
from audioloc.narrowband.null_space import DEFAULT_RULE, NullSpace, Rule
from audioloc.narrowband.observer import DEFAULT_OBSERVER, Observer
from audioloc.narrowband.subspace import Pivoting, mense, newton_step, sumwe
from audioloc.support.aliases import Floats


def amend(
    intervals: Iterable[ArrayLike],
    *,
    spacing: float = 0.5,
    rule: Rule = DEFAULT_RULE,
    observer: Observer = DEFAULT_OBSERVER,
    sources: int | None = None,
    self_initialising: bool = False,
    pivoting: Pivoting = "qrpp",
    noise_power: float = 0.0,
) -> list[Floats]:
    """Follow moving sources through intervals of snapshots, each (samples, sensors).

    Returns each interval's directions. A source keeps its place in them, through crossings too, until a restart.

    sources: the count; None has MENSE count them on the first interval that holds any.
    self_initialising: count on every interval, and start again whenever the count changes. Two sources that
        cross merge for a while, so a crossing normally causes two restarts.
    pivoting, noise_power: as in `mense`.
    """
    transition, gain = observer.transition, observer.gain
    states = np.empty((0, 3))  # a row [θ, θ′, θ″] per source
    null_space = None
    directions: list[Floats] = []
    for y in map(as_snapshots, intervals):
        count = len(states)
        if self_initialising or not count:
            count = mense(y, pivoting=pivoting, noise_power=noise_power) if sources is None else sources
        if sources is not None:
            require_resolvable(sources, y.shape[1])
        if count != len(states):
            found = sumwe(y, count, spacing=spacing) if count else np.empty(0)
            states = np.outer(found[~np.isnan(found)], [1, 0, 0])
            null_space = NullSpace(y.shape[1], len(states), rule) if len(states) else None
        elif null_space is not None:
            states = states @ transition.T
            null_space.update(y)
            # Each step starts from the track's own prediction: that alone keeps identities through a crossing.
            states += np.outer(newton_step(null_space.projector, states[:, 0], spacing), gain)
        directions.append(states[:, 0].copy())
    return directions
