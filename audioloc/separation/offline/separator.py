"""The default separator for a file: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter."""

from typing import NamedTuple

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import separator_mics
from audioloc.separation.base import SPEECH_HZ, Scene
from audioloc.separation.kernels.power import mean_power
from audioloc.separation.model.constants import HOP_S, WINDOW_S, Mode
from audioloc.separation.model.priors import GeometricPrior, PriorFactory
from audioloc.separation.offline.dereverberation import Dereverberator
from audioloc.separation.offline.em import BatchMixture
from audioloc.separation.offline.nodes import cut_paths
from audioloc.separation.offline.presence import PresenceDetector, fades
from audioloc.separation.offline.voices import voices_of
from audioloc.separation.offline.walkers.refinement import refine
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.threads import map_threads
from audioloc.support.tiled import Spectra, padded

BAND_BINS = 192  # 2 kHz; bands do not depend on each other, so they can run side by side
# From which frequency on a band gets how many passes of the mixture, and of the overlap model.
# The lowest band has most of the energy and the least resolution.
PASSES = {0.0: (10, 3), 1000.0: (4, 2), SPEECH_HZ - 500: (2, 0)}


class Dry(NamedTuple):
    """A run after dereverberation, without the bin at half the sample rate, where nothing sounds."""

    spectra: Spectra
    wet_power: Floats
    """(frames, bins): the mean power before."""


class _Band(NamedTuple):
    bins: slice
    frequencies: Floats
    mixture: BatchMixture
    overlap_passes: int


class OfflineSeparator:
    """A Separator for long runs. new_prior: makes the prior of the spatial covariances."""

    window_s, hop_s = WINDOW_S, HOP_S

    def __init__(self, array: Array, new_prior: PriorFactory = GeometricPrior) -> None:
        self.mics = separator_mics(array)
        self._array, self._new_prior = subarray(array, self.mics), new_prior
        self._dereverberator = Dereverberator(self.hop_s)
        self._bands: list[_Band] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Dry:
        """Above SPEECH_HZ the sound stays as it is."""
        tiled = Spectra.of(spectra[:, :-1])
        wet_power = mean_power(tiled)
        speech_bins = np.count_nonzero(frequencies[:-1] < SPEECH_HZ)
        if not self._array.close:  # near a mouth there is so little echo that the predictor takes more of the voice
            self._dereverberator.process(tiled[:, :speech_bins])
        return Dry(tiled, wet_power)

    def process(self, spectra: Complexes, dry: Dry, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources)."""
        voices, present = self.spatial_voices(dry, frequencies, scene)
        if not any(scene.voice_mics):  # it mixes the parts of the first microphone
            refine(voices, spectra[..., 0], dry.spectra.channel(0), scene, present, len(self.mics))
        voices *= fades(present).T[:, None]
        return voices

    def spatial_voices(self, dry: Dry, frequencies: Floats, scene: Scene) -> tuple[Complexes, Bools]:
        """Return the voices as the spatial model alone gives them, and when each is present, (sources, frames)."""
        if not self._bands:
            self._start(frequencies)
        nodes, index = cut_paths(scene)
        present = self._presence.detect(dry.spectra, dry.wet_power, nodes, index, scene.activity)
        index[:-1][~present] = -1
        voices = np.zeros((*present.shape, dry.spectra.bins + 1), np.complex64).transpose(1, 2, 0)
        references = [self.mics.index(mic) for mic in scene.voice_mics]

        def separate(band: _Band) -> None:
            spectra, wet_power = dry.spectra[:, band.bins], dry.wet_power[:, band.bins]
            fit = band.mixture.fit(spectra, wet_power, nodes, index, scene.activity)
            voices[:, band.bins] = voices_of(fit, nodes, band.frequencies, band.overlap_passes, references)

        map_threads(separate, self._bands)
        voices[:, len(frequencies) - 1] = 0  # the padding may have reached the bin at half the sample rate
        return voices[:, : len(frequencies)], present

    def _start(self, frequencies: Floats) -> None:
        self._presence = PresenceDetector(self._array, frequencies, self._new_prior)
        frequencies = padded(frequencies[:-1])
        for first in range(0, len(frequencies), BAND_BINS):
            bins = slice(first, min(first + BAND_BINS, len(frequencies)))
            passes, overlap_passes = PASSES[max(edge for edge in PASSES if edge <= frequencies[first])]
            prior = self._new_prior(self._array, frequencies[bins], Mode.OFFLINE)
            self._bands.append(_Band(bins, frequencies[bins], BatchMixture(self._array, prior, passes), overlap_passes))
