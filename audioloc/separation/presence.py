"""Decides when each source sounds at all. Elsewhere its file is silent, and it costs the separator nothing.

The tracker misses speech under a louder voice. A mixture's posteriors over a whole frame do not, so a quick one is
fitted first, to some of the bins, with every source free to sound at any time.
"""

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.array import Array
from audioloc.separation.batch import BatchBand
from audioloc.separation.nodes import Nodes
from audioloc.support.aliases import Bools, Floats
from audioloc.support.lanes import LANES

BAND_HZ, BINS = (120.0, 4100.0), 128
PASSES = 2  # of the mixture; after one, it knows a talker by geometry alone
SYLLABLE = 7  # frames
LEAST_SHARE = 0.3  # of an even split of a syllable's loudness with those who are heard; what leaks stays under it
MARGIN = 5  # frames on either side, for a soft first or last sound
FADE = 5  # frames over which a file opens and closes, within its margins


class Presence:
    """frequencies: (bins,), hertz."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        low, high = frequencies[:-1].searchsorted(BAND_HZ)
        self._bins = low + np.arange(BINS) * (high - low) // BINS
        self._band = BatchBand(array, frequencies[self._bins], passes=PASSES)

    def find(self, dry: Floats, wet_power: Floats, nodes: Nodes, activity: Floats) -> Bools:
        """Return (sources, frames). The arguments are those of `BatchBand.fit`, with all the bins."""
        tiles, lanes = np.divmod(self._bins.reshape(-1, LANES), LANES)
        some = np.moveaxis(dry[tiles, ..., lanes], 1, -1).copy()
        fit = self._band.fit(some, wet_power.take(self._bins, axis=1), nodes, activity)
        loudness = scipy.ndimage.uniform_filter1d(
            np.vecdot(fit.shares, np.sqrt(np.sqrt(fit.power / fit.floor))), SYLLABLE
        )
        even = loudness.sum(axis=0) / (1 + activity.sum(axis=0))
        return (activity > 0) | scipy.ndimage.maximum_filter1d(loudness[:-1] > LEAST_SHARE * even, 2 * MARGIN + 1)


def fades(present: Bools) -> Floats:
    """Return gains from 0 to 1, (sources, frames), that are 0 wherever a source is not present."""
    return np.maximum(2 * scipy.ndimage.uniform_filter1d(present.astype(np.float32), 2 * FADE - 1) - 1, 0) * present
