"""Picks the time-frequency cells in which direct sound is likely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from audioloc.detection.frames import FLOOR_RISE, Frames, follow_floor
from audioloc.detection.images import BandEdge
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.detection.likelihood import diffuse_model
from audioloc.detection.noise import QUIET, NoiseEstimator, SteadyNoise
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, hears_evenly
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import next_fast_length
from audioloc.support.kernels import lean
from audioloc.support.lanes import (
    LANES,
    TINY,
    abs2,
    complex_lanes,
    lanes,
    maximum,
    minimum,
    new_lanes,
    split,
    tiles,
    total,
)

WINDOW_S = 0.032  # short enough for an onset to come before its reflections
CROSSINGS = 3  # a window lasts at least this many times as long as sound takes to cross the array
FRAMES = 8  # to an interval
LOWEST_HZ, HIGHEST_HZ = 300.0, 7000.0  # below, a small array hears no direction; above, speech is faint
PASSBAND = 0.9  # of the band that a recording or a measured response has: its filter's edge lies above
LEAST_BINS = 3  # of a band that the user gives: the width of one tone
ALIASING = 2.0  # bins end at this multiple of the frequency at which the closest pair starts to alias
REPEAT = 0.5  # a bin whose power differs by less than this share from an interval ago counts for little
NOISE_MARGIN = 2.0  # times the floor, below which a cell has no weight
RECENT_RATE = 0.4  # per frame, of the recent power: a mean over 30 ms
DECAY = 0.8  # the share of the recent power that may be reverberation now
GAIN_MEMORY = 0.995  # per interval: gains are learnt over 20 s
EVEN_CELLS = 30.0  # that the belief in even gains is worth at the start


@dataclass(frozen=True)
class Cells:
    """One interval's STFT."""

    spectra: Complexes
    """(frames, bins, mics), with the microphones' gains evened out."""
    weights: Floats
    """(frames, bins), from 0 to 1: the share of a cell's power that is neither noise nor the past's reverberation."""
    contrast: Floats
    """(frames, bins): power over the noise floor."""
    noise: SteadyNoise


def speech_band(array: Array, sample_rate: int) -> tuple[float, float]:
    """Return the lowest and the highest frequency in which directions are sought by default."""
    highest = min(HIGHEST_HZ, PASSBAND * sample_rate / 2)
    if isinstance(array.model, Measured):
        highest = min(highest, PASSBAND * array.model.top_hz)
    if hears_evenly(array):  # else levels, or the width of the band, tell a wave from its aliases
        highest = min(highest, ALIASING * SPEED_OF_SOUND / (2 * np.sort(array.distances)[:, 1].min()))
    return LOWEST_HZ, highest


class CellPicker:
    """A short STFT at the recording's own rate, with running estimates of noise and reverberation."""

    def __init__(self, array: Array, sample_rate: int, band_hz: tuple[float, float] | None = None) -> None:
        window_s = np.clip(CROSSINGS * array.distances.max() / SPEED_OF_SOUND, WINDOW_S, CROSSINGS * WINDOW_S)
        size = next_fast_length(round(window_s * sample_rate))
        step = sample_rate / size
        low, high = band_hz or speech_band(array, sample_rate)
        self._band = slice(max(int(np.ceil(low / step)), 1), min(int(high / step) + 1, size // 2))
        if self._band.stop - self._band.start < LEAST_BINS:
            raise InputError(
                f"The band {low:g}:{high:g} is too narrow, or too high for a recording that ends at "
                f"{sample_rate / 2:g} Hz. Give one that holds at least {(LEAST_BINS + 1) * step:.0f} Hz below that."
            )
        self.frequencies: Floats = np.arange(self._band.start, self._band.stop) * step
        """(bins,), hertz, evenly spaced."""
        self._frames, self._edge = Frames(size, FRAMES), BandEdge(self.frequencies)
        self._unsound = FRAMES * size * INTERVALS_PER_S // sample_rate
        """The first frames, which reach back before the start: their seam is a click."""
        self._noise = NoiseEstimator(*diffuse_model(array, self.frequencies))
        self._loudness, self._evens = np.zeros(len(array)), hears_evenly(array)
        self._history = np.zeros((-(-len(self.frequencies) // LANES), 3 + FRAMES, LANES), np.float32)
        """The smoothed power, the floor and the recent power; and then the last interval's powers."""
        self._floor = self._history[:, 1].copy()
        """As it was when the steady noise was last estimated."""

    def step(self, samples: Floats) -> Cells:
        """Take the next interval, (samples, mics)."""
        return self.steps([samples])[0]

    def steps(self, intervals: Sequence[Floats]) -> list[Cells]:
        """As `step` for each, but quicker."""
        picked: list[Cells] = []
        while len(picked) < len(intervals):
            picked += self._pick(intervals[len(picked) :][: self._noise.due])
        return picked

    def _pick(self, intervals: Sequence[Floats]) -> list[Cells]:
        spectra, noise = self._frames.spectra(intervals)[:, self._band], self._noise.noise
        x = split(spectra)
        x = x.reshape(len(x), len(intervals), FRAMES, *x.shape[2:])
        gains = np.ones((len(intervals), spectra.shape[2]), np.float32)
        if self._evens:
            _level(x, self._floor, noise.tiled_excess, self._loudness, gains)
        weights, contrast = np.empty((2, len(intervals), FRAMES, len(x) * LANES), np.float32)
        _weigh(noise.power_beside(x), self._history, weights, contrast)
        weights[0, : self._unsound], self._unsound = 0, 0
        if self._noise.learn(x):
            self._floor = self._history[:, 1].copy()
        spectra = spectra.reshape(len(intervals), FRAMES, *spectra.shape[1:]) * gains[:, None, None]
        bins = slice(len(self.frequencies))
        picked = [Cells(own, weights[n, :, bins], contrast[n, :, bins], noise) for n, own in enumerate(spectra)]
        for cells in picked:
            self._edge.step(cells.spectra, cells.weights)
            cells.weights[:, self._edge.bins :] = 0
        return picked


@lean
def _level(spectra: Floats, floor: Floats, excess: Floats, loudness: Floats, gains: Floats) -> None:
    """Bring the microphones to one level, in place, and fill in the `gains` that did it, (intervals, mics).

    A compact array's microphones hear the same level, except from noise beside it. `loudness` moves on.
    """
    x, (intervals, mics) = complex_lanes(spectra), gains.shape
    heard = new_lanes((mics,))
    for n in range(intervals):
        for m in range(mics):
            heard[m] = 0
        for tile in range(len(x)):
            for t in range(FRAMES):
                power = QUIET * lanes(floor)[tile] + TINY
                for m in range(mics):
                    power += abs2(x[tile, n, t, m])
                weight = 1 / (power * (1 + tiles(excess)[tile]))
                for m in range(mics):
                    heard[m] += weight * abs2(x[tile, n, t, m])
        mean = 0.0
        for m in range(mics):
            loudness[m] = GAIN_MEMORY * loudness[m] + total(heard[m])
            mean += loudness[m] / mics
        for m in range(mics):
            gains[n, m] = np.sqrt((mean + EVEN_CELLS) / (loudness[m] + EVEN_CELLS))
            for tile in range(len(x)):
                for t in range(FRAMES):
                    x[tile, n, t, m] *= gains[n, m]


@lean
def _weigh(powers: Floats, history: Floats, weights: Floats, contrast: Floats) -> None:
    """Fill in the weights and the contrast of (intervals, FRAMES, bins), and move the `history` on."""
    rise = FLOOR_RISE ** (1 / FRAMES)
    for tile in range(len(history)):
        levels, earlier = lanes(history)[tile], lanes(history)[tile, 3:]
        for n in range(len(powers)):
            # An interval is a whole number of mains cycles at 50 and at 60 Hz: hum's buzz repeats, and speech does not.
            change = whole = 0
            for t in range(FRAMES):
                power = tiles(powers)[n, t, tile]
                change += maximum(power - earlier[t], earlier[t] - power)
                whole += power
                earlier[t] = power
            novelty = abs2(abs2(minimum(change / (REPEAT * whole + TINY), 1)))
            if not total(levels[1]):  # the first sound
                levels[0] = levels[1] = levels[2] = whole * (1 / FRAMES)
            for t in range(FRAMES):
                floor, recent, power = levels[1], levels[2], earlier[t] + TINY
                above = maximum(power - NOISE_MARGIN * floor, 0) / power * (maximum(power - DECAY * recent, 0) / power)
                tiles(weights)[n, t, tile] = novelty * above
                tiles(contrast)[n, t, tile] = minimum(power / (floor + TINY), 1e12)
                levels[2] += RECENT_RATE * (power - recent)
                follow_floor(earlier[t], rise, levels)
