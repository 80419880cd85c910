"""What is believed of a class's spatial covariance before any of its cells is seen."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import nearest_mic
from audioloc.geometry.steering import diffuse_field, response
from audioloc.separation.kernels.spatial import add_scatter
from audioloc.separation.model.constants import DIFFUSE_SHARE, SENSOR_NOISE, Mode
from audioloc.separation.model.nodes import BACKGROUND
from audioloc.support.aliases import Floats, Ints
from audioloc.support.tiled import Matrices, Spectra

BLEED = 0.05  # of a talker's power at their own microphone, that is expected at each other one


class SpatialPrior(Protocol):
    """The model's only knowledge of what a source should sound like at the microphones."""

    def covariances(self, owners: Ints, directions: Floats) -> Matrices:
        """Return (nodes, bins, mics, mics), each with a mean diagonal near 1. The arguments are as in `Nodes`."""


PriorFactory = Callable[[Array, Floats, Mode], SpatialPrior]
"""Takes the separator's microphones, the frequencies of some bins, and the mode."""


class GeometricPrior:
    """A talker is the array's response to their direction plus a little diffuse sound. The background is diffuse."""

    def __init__(self, array: Array, frequencies: Floats, mode: Mode) -> None:
        self._array, self._frequencies = array, frequencies
        self._diffuse_share = DIFFUSE_SHARE[mode]
        self._diffuse = Matrices.of(diffuse_field(array, frequencies)[None] + SENSOR_NOISE * np.eye(len(array)))

    def covariances(self, owners: Ints, directions: Floats) -> Matrices:
        covariances = self._diffuse.scaled(np.where(owners == BACKGROUND, 1, self._diffuse_share))
        talkers = np.flatnonzero(owners != BACKGROUND)
        if len(talkers):
            steering = response(self._array, directions[talkers], self._frequencies, single=True).swapaxes(0, 1)
            # The outer product of a steering vector is the scatter of one frame that holds it.
            weights = np.ones((1, len(talkers), covariances.bins), np.float32)
            add_scatter(Spectra.of(steering), weights, talkers[None], covariances)
        return covariances


class ChannelPrior:
    """For close microphones: a talker is loudest at their own, with no known delays. The background is even."""

    def __init__(self, array: Array, frequencies: Floats, mode: Mode) -> None:
        self._array, self._bins = array, len(frequencies)

    def covariances(self, owners: Ints, directions: Floats) -> Matrices:
        return Matrices.of(self.levels(owners, directions)[:, None].repeat(self._bins, axis=1))

    def levels(self, owners: Ints, directions: Floats) -> Floats:
        """Return (nodes, mics, mics), diagonal."""
        powers = np.full((len(owners), len(self._array)), BLEED)
        for node in np.flatnonzero(owners != BACKGROUND):
            powers[node, nearest_mic(self._array, directions[node, None])] = 1
        return (powers / powers.mean(axis=1, keepdims=True))[..., None] * np.eye(len(self._array))
