"""The separator for a file of close microphones. No geometry guides it, so its prior is learnt from the turns."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.separation.base import Scene
from audioloc.separation.model.constants import Mode
from audioloc.separation.model.nodes import BACKGROUND
from audioloc.separation.model.priors import ChannelPrior
from audioloc.separation.offline.separator import Dry, OfflineSeparator
from audioloc.support.aliases import Bools, Complexes, Floats, Ints
from audioloc.support.tiled import Matrices

PRIOR_CELLS = 1.0  # pseudo-counts of `ChannelPrior`, beside the cells of a talker's turns
FORGETTING = 0.5  # the weight of earlier runs, when a talker is heard alone again
LOUD = 30.0  # a cell this far above its bin's floor is more likely a talker's than not


class CloseSeparator(OfflineSeparator):
    """Before each run it adds the frames in which one talker sounds alone to that talker's prior."""

    def __init__(self, array: Array) -> None:
        super().__init__(array, lambda array, frequencies, mode: _TurnPrior(array, frequencies, self))
        self.scatter: dict[int, Complexes] = {}
        """(bins, mics, mics) for each source, and for BACKGROUND: the sum of x x' over cells of unit power."""
        self.frequencies: Floats = np.zeros(0)

    def spatial_voices(self, dry: Dry, frequencies: Floats, scene: Scene) -> tuple[Complexes, Bools]:
        self.frequencies = frequencies[:-1]
        # Frames overlap so much that every second one says nearly all.
        x = np.ascontiguousarray(
            dry.spectra[::2].array()[:, : len(self.frequencies)].swapaxes(0, 1)
        )  # (bins, frames, mics)
        power = np.vecdot(x, x).real / x.shape[2] + np.float32(1e-30)
        loud = power / (power + LOUD * np.quantile(power[:, ::4], 0.1, axis=1, keepdims=True))
        is_active = scene.activity[:, ::2] > 0
        self._learn(BACKGROUND, x, (1 - loud) ** 2 / power)
        for source, own in zip(scene.sources, is_active, strict=True):
            alone = own & (is_active.sum(axis=0) == 1)
            if alone.any():
                self._learn(source, x[:, alone], loud[:, alone] ** 2 / power[:, alone])
        return super().spatial_voices(dry, frequencies, scene)

    def _learn(self, owner: int, x: Complexes, weights: Floats) -> None:
        earlier: Complexes = self.scatter.get(owner, np.zeros(1, np.complex64))
        self.scatter[owner] = np.float32(FORGETTING) * earlier + (x * weights[..., None]).mT @ x.conj()


class _TurnPrior:
    """A SpatialPrior for some bins, from what the separator has learnt so far."""

    def __init__(self, array: Array, frequencies: Floats, separator: CloseSeparator) -> None:
        self._channels, self._separator = ChannelPrior(array, frequencies, Mode.OFFLINE), separator
        self._bins = separator.frequencies.searchsorted(frequencies - 1e-3).clip(max=len(separator.frequencies) - 1)

    def covariances(self, owners: Ints, directions: Floats) -> Matrices:
        levels = PRIOR_CELLS * self._channels.levels(owners, directions)
        sums = levels[:, None].repeat(len(self._bins), axis=1).astype(np.complex64)
        for own, owner in zip(sums, owners.tolist(), strict=True):
            if owner in self._separator.scatter:
                own += self._separator.scatter[owner][self._bins]
        return Matrices.of(sums / np.einsum("nfii->nf", sums).real[..., None, None] * sums.shape[2])
