"""Picks the time-frequency cells in which direct sound is likely."""

from dataclasses import dataclass

import numpy as np

from audioloc.detection.images import BandEdge
from audioloc.detection.intervals import INTERVAL_S
from audioloc.detection.likelihood import diffuse_model
from audioloc.detection.noise import NoiseEstimator, SteadyNoise, power_beside
from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, hears_evenly
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft, next_fast_length
from audioloc.support.kernels import compiled, kernel

WINDOW_S = 0.032
CROSSINGS = 3  # a window lasts at least this many times as long as sound takes to cross the array
FRAMES = 8  # to an interval
LOWEST_HZ = 300.0
HIGHEST_HZ = 7000.0
LEAST_BINS = 3  # of a band that the user gives: the width of one tone
ALIASING = 2.0  # bins end at this multiple of the frequency at which the closest pair starts to alias
FLOOR_RISE = 1.01  # per frame, 3.5 dB a second: slower than speech, faster than a room's noise changes
REPEAT = 0.5  # a bin whose power differs by less than this share from an interval ago counts for little
SMOOTH_RATE = 0.25  # per frame, of the power whose minimum is the floor: a mean over 50 ms
NOISE_MARGIN = 2.0  # times the floor, below which a cell has no weight
NOISE_MEAN = 10.0  # times the floor, below which a cell has little say in the microphones' gains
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
    highest = min(HIGHEST_HZ, 0.45 * sample_rate)
    if isinstance(array.model, Measured):
        highest = min(highest, 0.9 * array.model.top_hz)
    if hears_evenly(array):  # else levels, or the width of the band, tell a wave from its aliases
        highest = min(highest, ALIASING * SPEED_OF_SOUND / (2 * np.sort(array.distances)[:, 1].min()))
    return LOWEST_HZ, highest


class CellPicker:
    """A short STFT at the recording's own rate, with running estimates of noise and reverberation."""

    def __init__(self, array: Array, sample_rate: int, band_hz: tuple[float, float] | None = None) -> None:
        window_s = max(WINDOW_S, CROSSINGS * array.distances.max() / SPEED_OF_SOUND)
        self._size = next_fast_length(round(min(window_s, INTERVAL_S - 0.004) * sample_rate))
        self._window = self._size * np.hanning(self._size + 2)[1:-1].astype(np.float32)
        step = sample_rate / self._size
        low, high = band_hz or speech_band(array, sample_rate)
        self._band = slice(max(int(np.ceil(low / step)), 1), min(int(high / step) + 1, self._size // 2))
        if self._band.stop - self._band.start < LEAST_BINS:
            raise InputError(
                f"The band {low:g}:{high:g} is too narrow, or too high for a recording that ends at "
                f"{sample_rate / 2:g} Hz. Give one that holds at least {(LEAST_BINS + 1) * step:.0f} Hz below that."
            )
        self.frequencies: Floats = np.arange(self._band.start, self._band.stop) * step
        """(bins,), hertz, evenly spaced."""
        self._tail: Floats | None = None
        self._noise, self._edge = NoiseEstimator(*diffuse_model(array, self.frequencies)), BandEdge(self.frequencies)
        self._loudness, self._evens = np.zeros(len(array)), hears_evenly(array)
        self._history = np.zeros((3 + FRAMES, len(self.frequencies)))

    def step(self, samples: Floats) -> Cells:
        """Take the next interval, (samples, mics)."""
        if self._tail is None:
            # The interval's own end, not silence, comes before the start: else hum and DC would begin with an onset.
            self._tail = samples[-self._size :].T
        signal = np.concatenate([self._tail, samples.T], axis=1, dtype=np.float32)
        self._tail = signal[:, -self._size :]
        spectra = mean_rfft(_frames(signal, self._window))
        if self._evens:
            spectra = _level(spectra, self._band.start, self._loudness, self._history[2], self._noise.noise.excess)
        else:
            spectra = np.ascontiguousarray(spectra[..., self._band].swapaxes(1, 2))
        noise = self._noise.step(spectra)
        weights, contrast = _weigh(power_beside(spectra, noise.responses, noise.excess), self._history)
        self._edge.step(spectra, weights)
        weights[:, self._edge.bins :] = 0
        return Cells(spectra, weights, contrast, noise)


@kernel
def _frames(signal: Floats, window: Floats) -> Floats:
    """Cut (mics, samples) into (FRAMES, mics, window), evenly spaced, the last one ending with the signal."""
    size, mics = len(window), len(signal)
    frames = np.empty((FRAMES, mics, size), np.float32)
    for t in range(FRAMES):
        start = (t + 1) * (signal.shape[1] - size) // FRAMES
        for m in range(mics):
            row = signal[m, start : start + size]
            for i in range(size):
                frames[t, m, i] = row[i] * window[i]
    return frames


@kernel
def _level(full: Complexes, first: int, loudness: Floats, floor: Floats, excess: Floats) -> Complexes:
    """Return the band of (frames, mics, all bins) as (frames, bins, mics), with the microphones at one level.

    A compact array's microphones hear the same level, except from noise beside it. `loudness` changes in place.
    """
    frames, mics, bins = full.shape[0], full.shape[1], len(floor)
    power, total = np.empty((mics, bins)), np.empty(bins)
    for m in range(mics):
        loudness[m] *= GAIN_MEMORY
    for t in range(frames):
        for f in range(bins):
            total[f] = NOISE_MEAN * floor[f] + 1e-300
        for m in range(mics):
            for f in range(bins):
                power[m, f] = np.float64(full[t, m, first + f].real) ** 2 + np.float64(full[t, m, first + f].imag) ** 2
                total[f] += power[m, f]
        for m in range(mics):
            for f in range(bins):
                loudness[m] += power[m, f] / (total[f] * (1 + excess[f]))
    spectra = np.empty((frames, bins, mics), np.complex64)
    for m in range(mics):
        gain = np.sqrt((sum(loudness) / mics + EVEN_CELLS) / (loudness[m] + EVEN_CELLS))
        for t in range(frames):
            for f in range(bins):
                spectra[t, f, m] = full[t, m, first + f] * gain
    return spectra


@compiled(nogil=True)
def _weigh(power: Floats, history: Floats) -> tuple[Floats, Floats]:
    """Return the weights and the contrast of (frames, bins), and update the running estimates in place."""
    frames, bins = power.shape
    recent, smooth, floor, earlier = history[0], history[1], history[2], history[3:]
    weights, contrast = np.zeros((frames, bins), np.float32), np.zeros((frames, bins), np.float32)
    for f in range(bins):
        # An interval is a whole number of mains cycles, at 50 and at 60 Hz: so hum's buzz repeats, and speech does not.
        change = total = 0.0
        for t in range(frames):
            change += abs(power[t, f] - earlier[t, f])
            total += power[t, f]
            earlier[t, f] = power[t, f]
        novelty = min(change / (total + 1e-300) / REPEAT, 1) ** 4
        if floor[f] < 1e-200:  # the start, or the end of digital silence
            recent[f] = smooth[f] = floor[f] = total / frames
        for t in range(frames):
            p = power[t, f] + 1e-300
            weights[t, f] = novelty * max(1 - NOISE_MARGIN * floor[f] / p, 0) * max(1 - DECAY * recent[f] / p, 0)
            contrast[t, f] = min(p / (floor[f] + 1e-300), 1e12)
            recent[f] += RECENT_RATE * (p - recent[f])
            smooth[f] += SMOOTH_RATE * (p - smooth[f])
            floor[f] = min(floor[f] * FLOOR_RISE, smooth[f]) if power[t, f] > 0 else floor[f]
    return weights, contrast
