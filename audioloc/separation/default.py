"""The default separator: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter."""

from typing import NamedTuple

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.separation import batch
from audioloc.separation.base import MOST_MICS, SPEECH_HZ, Scene, Separator, StreamSeparator
from audioloc.separation.batch import BatchBand
from audioloc.separation.dereverberation import Dereverberator
from audioloc.separation.mixture import power_of
from audioloc.separation.nodes import Nodes
from audioloc.separation.online import OnlineSeparator
from audioloc.separation.presence import Presence, fades
from audioloc.separation.refinement import refine
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.lanes import LANES, joined, split, whole_tiles
from audioloc.support.threads import map_threads

BAND_BINS = 192  # 2 kHz; bands do not depend on each other, so they can run side by side
# From which frequency on a band gets how many passes of the mixture, and of the overlap model.
# The lowest band has most of the energy and the least resolution.
PASSES = {0.0: (10, 3), 1000.0: (4, 2), SPEECH_HZ - 500: (2, 0)}


def file_separator(array: Array) -> Separator:
    """Return the default separator for a file."""
    return DefaultSeparator(array)


def stream_separator(array: Array) -> StreamSeparator:
    """Return the default separator for a stream."""
    return OnlineSeparator(array)


class Dry(NamedTuple):
    """A run after dereverberation, without the bin at half the sample rate, where nothing sounds."""

    tiles: Floats
    wet_power: Floats
    """(frames, bins): the mean power before."""

    @property
    def first(self) -> Complexes:
        """(frames, bins): the first microphone."""
        return joined(self.tiles[:, :, :1], self.wet_power.shape[1])[..., 0]


class DefaultSeparator:
    """For files. Its window holds a room's early reflections."""

    window_s, hop_s = 0.096, 0.032

    def __init__(self, array: Array) -> None:
        self.mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self.mics)
        self._dereverberator = Dereverberator(len(self.mics))
        self._bands: list[_Band] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Dry:
        """Above SPEECH_HZ the sound stays as it is."""
        dry = Dry(x := split(spectra[:, :-1]), power_of(x))
        self._dereverberator.process(x[: np.count_nonzero(frequencies[:-1:LANES] < SPEECH_HZ)])
        return dry

    def process(self, spectra: Complexes, dry: Dry, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources)."""
        voices, present = self.by_place(dry, frequencies, scene)
        refine(voices, spectra[..., 0], dry.first, scene.directions, present, len(self.mics))
        voices *= fades(present).T[:, None]
        return voices

    def by_place(self, dry: Dry, frequencies: Floats, scene: Scene) -> tuple[Complexes, Bools]:
        """Return the voices as the spatial model alone gives them, and when each is present, (sources, frames)."""
        if not self._bands:
            self._presence, tiled = Presence(self._array, frequencies), whole_tiles(frequencies[:-1])
            self._bands = [_Band(self._array, tiled, first) for first in range(0, len(tiled), BAND_BINS)]
        nodes = Nodes.of(scene)
        present = self._presence.find(*dry, nodes, scene.activity)
        nodes = nodes.only(present)
        voices = np.zeros((*present.shape, dry.wet_power.shape[1] + 1), np.complex64).transpose(1, 2, 0)
        map_threads(lambda band: band.separate(dry, nodes, scene.activity, voices), self._bands)
        voices[:, len(frequencies) - 1] = 0
        return voices[:, : len(frequencies)], present


class _Band:
    """BAND_BINS from the bin `first` on."""

    def __init__(self, array: Array, frequencies: Floats, first: int) -> None:
        self._bins = slice(first, min(first + BAND_BINS, len(frequencies)))
        passes, self._overlap_passes = PASSES[max(edge for edge in PASSES if edge <= frequencies[first])]
        self._frequencies = frequencies[self._bins]
        self._mixture = BatchBand(array, self._frequencies, passes)

    def separate(self, dry: Dry, nodes: Nodes, activity: Floats, voices: Complexes) -> None:
        """Fill in its bins of `voices`."""
        tiles = dry.tiles[self._bins.start // LANES : self._bins.stop // LANES]
        fit = self._mixture.fit(tiles, dry.wet_power[:, self._bins], nodes, activity)
        voices[:, self._bins] = batch.voices(fit, nodes, self._frequencies, self._overlap_passes)
