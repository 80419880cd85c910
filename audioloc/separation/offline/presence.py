"""Voice activity detection for each source. Where it is absent its file is silent, and it costs the separator nothing.

The tracker misses speech under a louder voice. A mixture's posteriors over a whole frame do not, so a quick one is
fitted first, to some of the bins, with every source free to sound at any time.
"""

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.array import Array
from audioloc.separation.model import mixture
from audioloc.separation.model.constants import Mode
from audioloc.separation.model.nodes import Nodes
from audioloc.separation.model.priors import PriorFactory
from audioloc.separation.offline.em import BatchMixture
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.support.tiled import Spectra

BAND_HZ, BINS = (120.0, 4100.0), 128  # so many bins are spread over this band
PASSES = 2  # of EM; after one, the mixture knows a talker by the prior alone
SYLLABLE_FRAMES = 7
THRESHOLD = 0.3  # of an even split of a syllable's loudness among the active classes; what leaks stays under it
HANGOVER_FRAMES = 5  # on either side, for a soft first or last sound
FADE_FRAMES = 5  # over which a file opens and closes, within the hangover


class PresenceDetector:
    """frequencies: (bins,), hertz."""

    def __init__(self, array: Array, frequencies: Floats, new_prior: PriorFactory) -> None:
        low, high = frequencies[:-1].searchsorted(BAND_HZ)
        self._bins = low + np.arange(BINS) * (high - low) // BINS
        self._mixture = BatchMixture(array, new_prior(array, frequencies[self._bins], Mode.OFFLINE), PASSES)

    def detect(self, dry: Spectra, wet_power: Floats, nodes: Nodes, index: Ints, activity: Floats) -> Bools:
        """Return (sources, frames). The arguments are those of `BatchMixture.fit`, with all the bins."""
        fit = self._mixture.fit(dry.at_bins(self._bins), wet_power.take(self._bins, axis=1), nodes, index, activity)
        loudness = np.vecdot(fit.posteriors, mixture.loudness(fit.cells.power / fit.cells.floor))  # (classes, frames)
        loudness = scipy.ndimage.uniform_filter1d(loudness, SYLLABLE_FRAMES)
        even_split = loudness.sum(axis=0) / (1 + activity.sum(axis=0))
        detected = scipy.ndimage.maximum_filter1d(loudness[:-1] > THRESHOLD * even_split, 2 * HANGOVER_FRAMES + 1)
        return detected | (activity > 0)


def fades(present: Bools) -> Floats:
    """Return gains from 0 to 1, (sources, frames), that are 0 wherever a source is not present."""
    nearby = scipy.ndimage.uniform_filter1d(present.astype(np.float32), 2 * FADE_FRAMES - 1)  # a half at an edge
    return np.maximum(2 * nearby - 1, 0) * present
