"""The default separator: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter."""

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.separation import batch
from audioloc.separation.base import MOST_MICS, SPEECH_HZ, Scene, Separator, StreamSeparator
from audioloc.separation.batch import BatchBand
from audioloc.separation.dereverberation import Dereverberator
from audioloc.separation.hermitian import LANES
from audioloc.separation.nodes import Nodes
from audioloc.separation.online import OnlineSeparator
from audioloc.separation.presence import Presence, fades
from audioloc.separation.refinement import refine
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.threads import map_threads

BAND_BINS = 3 * LANES  # 2 kHz; bands do not depend on each other, so they can run side by side
# From which frequency on a band gets how many passes of the mixture, and of the overlap model.
# The lowest band has most of the energy and the least resolution.
PASSES = {0.0: (10, 3), 1000.0: (4, 2), SPEECH_HZ - 500: (2, 0)}


def default_separator(array: Array, causal: bool) -> Separator | StreamSeparator:
    """Return the separator for a stream, or that for a file."""
    return OnlineSeparator(array) if causal else DefaultSeparator(array)


class DefaultSeparator:
    """For files. Its window holds a room's early reflections."""

    window_s, hop_s = 0.096, 0.032

    def __init__(self, array: Array) -> None:
        self.mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self.mics)
        self._dereverberator = Dereverberator(len(self.mics))
        self._bands: list[_Band] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        """Return the bins below SPEECH_HZ."""
        edge = int(np.searchsorted(frequencies[:-1], SPEECH_HZ))
        return self._dereverberator.process(spectra[:, :edge])

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources)."""
        voices, present = self.by_place(spectra, dry, frequencies, scene)
        refine(voices, spectra[..., 0], dry[..., 0], scene.directions, present, len(self.mics))
        voices *= fades(present).T[:, None]
        return voices

    def by_place(
        self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene
    ) -> tuple[Complexes, Bools]:
        """Return the voices as the spatial model alone gives them, and when each is present, (sources, frames)."""
        if not self._bands:
            self._presence = Presence(self._array, frequencies)
            # Nothing sounds at exactly half the sample rate.
            self._bands = [
                _Band(self._array, frequencies[:-1], first) for first in range(0, len(frequencies) - 1, BAND_BINS)
            ]
        nodes = Nodes.of(scene)
        present = self._presence.find(spectra, dry, nodes, scene.activity)
        nodes = nodes.only(present)
        parts = map_threads(lambda band: band.separate(spectra, dry, nodes, scene.activity), self._bands)
        return np.concatenate([*parts, 0 * parts[0][:, :1]], axis=1), present


class _Band:
    """BAND_BINS from the bin `first` on."""

    def __init__(self, array: Array, frequencies: Floats, first: int) -> None:
        self._bins = slice(first, min(first + BAND_BINS, len(frequencies)))
        passes, self._overlap_passes = PASSES[max(edge for edge in PASSES if edge <= frequencies[first])]
        self._frequencies = _whole_tiles(frequencies[None, self._bins])[0]
        self._mixture = BatchBand(array, self._frequencies, passes)

    def separate(self, spectra: Complexes, dry: Complexes, nodes: Nodes, activity: Floats) -> Complexes:
        wet, dry = spectra[:, self._bins], dry[:, self._bins]
        if dry.shape != wet.shape:  # it reaches above SPEECH_HZ
            dry = np.concatenate([dry, wet[:, dry.shape[1] :]], axis=1)
        fit = self._mixture.fit(_whole_tiles(wet), _whole_tiles(dry), nodes, activity)
        return batch.voices(fit, nodes, self._frequencies, self._overlap_passes)[:, : wet.shape[1]]


def _whole_tiles(values: np.ndarray) -> np.ndarray:
    """Repeat the last bin, along axis 1, up to a multiple of LANES."""
    bins = values.shape[1]
    return values.take(np.arange(bins + -bins % LANES), axis=1, mode="clip") if bins % LANES else values
