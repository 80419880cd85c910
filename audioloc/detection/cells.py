"""Picks the time-frequency cells in which direct sound is likely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from audioloc.audio.frames import Frames
from audioloc.detection.images import BandEdge
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.detection.kernels.gains import GainEqualiser
from audioloc.detection.kernels.noise import QUIET
from audioloc.detection.kernels.onsets import OnsetWeigher
from audioloc.detection.likelihood import diffuse_model
from audioloc.detection.noise import NoiseEstimator, SteadyNoise
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, hears_evenly
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import next_fast_length
from audioloc.support.tiled import Spectra

WINDOW_S = 0.032  # short enough for an onset to come before its reflections
CROSSINGS = 3  # a window lasts at least this many times as long as sound takes to cross the array
FRAMES = 8  # to an interval
LOWEST_HZ, HIGHEST_HZ = 300.0, 7000.0  # below, a small array hears no direction; above, speech is faint
PASSBAND = 0.9  # of the band that a recording or a measured response has: its filter's edge lies above
MIN_BINS = 3  # of a band that the user gives: the width of one tone
ALIASING = 2.0  # bins end at this multiple of the frequency at which the closest pair starts to alias


@dataclass(frozen=True)
class Cells:
    """One interval's STFT."""

    spectra: Complexes
    """(frames, bins, mics), with the microphones' gains equalised."""
    weights: Floats
    """(frames, bins), from 0 to 1: the share of a cell's power that is neither noise nor the past's reverberation."""
    snr: Floats
    """(frames, bins): power over the noise floor, as a ratio."""
    noise: SteadyNoise


def speech_band(array: Array, sample_rate: int) -> tuple[float, float]:
    """Return the lowest and the highest frequency in which directions are sought by default."""
    highest = min(HIGHEST_HZ, PASSBAND * sample_rate / 2)
    if isinstance(array.model, Measured):
        highest = min(highest, PASSBAND * array.model.top_hz)
    if hears_evenly(array):  # else levels, or the width of the band, tell a wave from its aliases
        closest_m = np.sort(array.distances)[:, 1].min()
        highest = min(highest, ALIASING * SPEED_OF_SOUND / (2 * closest_m))
    return LOWEST_HZ, highest


class CellPicker:
    """A short STFT at the recording's own rate, with running estimates of noise and reverberation."""

    def __init__(self, array: Array, sample_rate: int, band_hz: tuple[float, float] | None = None) -> None:
        window_s = np.clip(CROSSINGS * array.distances.max() / SPEED_OF_SOUND, WINDOW_S, CROSSINGS * WINDOW_S)
        size = next_fast_length(round(window_s * sample_rate))
        bin_hz = sample_rate / size
        low, high = band_hz or speech_band(array, sample_rate)
        self._band = slice(max(int(np.ceil(low / bin_hz)), 1), min(int(high / bin_hz) + 1, size // 2))
        if self._band.stop - self._band.start < MIN_BINS:
            raise InputError(
                f"The band {low:g}:{high:g} is too narrow, or too high for a recording that ends at "
                f"{sample_rate / 2:g} Hz. Give one that holds at least {(MIN_BINS + 1) * bin_hz:.0f} Hz below that."
            )
        self.frequencies: Floats = np.arange(self._band.start, self._band.stop) * bin_hz
        """(bins,), hertz, evenly spaced."""
        self._frames, self._edge = Frames(size, FRAMES), BandEdge(self.frequencies)
        self._frames_to_skip = FRAMES * size * INTERVALS_PER_S // sample_rate
        """The first frames reach back before the start, and that seam is a click."""
        self._noise = NoiseEstimator(*diffuse_model(array, self.frequencies), FRAMES)
        self._equaliser = GainEqualiser(len(array), FRAMES) if hears_evenly(array) else None
        self._weigher = OnsetWeigher(len(self.frequencies), FRAMES)
        self._noise_power = QUIET * self._weigher.floor
        """As it was when the steady noise was last estimated, so that nothing depends on how intervals are batched."""

    def step(self, samples: Floats) -> Cells:
        """Take the next interval, (samples, mics)."""
        return self.steps([samples])[0]

    def steps(self, intervals: Sequence[Floats]) -> list[Cells]:
        """As `step` for each, but quicker."""
        picked: list[Cells] = []
        while len(picked) < len(intervals):
            rest = intervals[len(picked) :]
            picked += self._pick(rest[: self._noise.intervals_left])
        return picked

    def _pick(self, intervals: Sequence[Floats]) -> list[Cells]:
        """Take intervals that share one estimate of the steady noise."""
        spectra, noise = self._frames.spectra(intervals)[:, self._band], self._noise.noise
        _, bins, mics = spectra.shape
        x = Spectra.of(spectra)
        gains: Floats = np.ones((len(intervals), mics), np.float32)
        if self._equaliser:
            gains = self._equaliser.equalise(x, self._noise_power, noise.excess)
        weights, snr = self._weigher.weigh(noise.suppressed_power(x))
        weights[: min(self._frames_to_skip, FRAMES)] = 0
        self._frames_to_skip = 0
        if self._noise.learn(x):
            self._noise_power = QUIET * self._weigher.floor

        picked = []
        for n, gain in enumerate(gains):
            frames = slice(n * FRAMES, (n + 1) * FRAMES)
            cells = Cells(spectra[frames] * gain, weights[frames, :bins], snr[frames, :bins], noise)
            self._edge.step(cells.spectra, cells.weights)
            cells.weights[:, self._edge.bins :] = 0
            picked.append(cells)
        return picked
