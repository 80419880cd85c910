"""What close microphones measure in the place of a direction: how sound is spread over them, in level and in delay."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from audioloc.audio.frames import Frames
from audioloc.support.aliases import Bools, Complexes, Floats

FRAMES = 4  # to an interval
WINDOW_S = 0.064  # far longer than sound takes to cross a table
FIRST_BIN, LAST_BIN = 8, 320  # 125 Hz to 5 kHz
LAGS = 1024  # of the cross-correlation, which spans one window
LAG_S = WINDOW_S / LAGS
LONGEST_DELAY_S = 0.024  # 8 m, or a few metres and a wireless link
PATTERN_INTERVALS = 3  # about a syllable

FLOOR_BINS = 8  # that share a noise floor
FLOOR_RISE = 1.085  # per interval: 3.5 dB a second, which is slower than speech
FLOOR_BIAS = 2.0  # the mean of noise over the minimum that is tracked
FLOOR_DEPTH = 1e-7  # under the loudest band so far. A gate or a codec leaves less, which says nothing of the gain
LATE_DECAY = 0.45  # per interval, of the power that may still echo
LATE_SHARE = 0.25  # of that power, which a usual room returns
NOISE_MARGIN = 3.0  # by which a cell must exceed the floor
LEAST_CELLS = 30.0  # of direct sound in a pattern
CHANCE = 3.0  # standard deviations that the highest peak of unrelated channels reaches


class CloseCells(NamedTuple):
    """The STFT of some intervals. Each channel is scaled to its own noise floor, which takes out its gain."""

    spectra: Complexes
    """(frames, bins, mics)."""
    weights: Floats
    """(frames, bins), from 0 to 1: the share of each cell that is neither noise nor the echo of earlier sound."""
    audible: Floats
    """As `weights`, but for an echo that fades as in a usual room. So it also holds a voice that is sustained."""
    live: Bools
    """(frames, mics): False in digital silence, as before a recorder has started."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class Pattern(NamedTuple):
    """Of a syllable, or the typical one of a talker. Pairs of microphones are in the order of `np.triu_indices`."""

    shares: Floats
    """(mics,), summing to 1: each microphone's mean share of a cell's power."""
    delays_s: Floats
    """(pairs,): how much later the second microphone hears it."""
    clarity: Floats
    """(pairs,), from 0 to 1: how far that delay's peak stands above chance. 0 where the two share no sound."""


class ClosePicker:
    """Takes intervals in turn. How they are batched changes only the speed."""

    def __init__(self, sample_rate: int) -> None:
        size = 2 * round(WINDOW_S * sample_rate / 2)
        self._frames = Frames(size, FRAMES)
        self._bins = slice(FIRST_BIN, min(LAST_BIN, int(0.45 * size) // FLOOR_BINS * FLOOR_BINS))
        self._floor: Floats = np.full((1, 1), np.inf)
        self._loudest: Floats = np.zeros(1)
        self._late: Floats = np.zeros((1, 1))

    def detect(self, intervals: Sequence[Floats]) -> list[CloseCells]:
        """Take the next intervals, each (samples, mics), and return the cells of each."""
        spectra = self._frames.spectra(intervals)[:, self._bins]
        return [self._step(some) for some in np.split(spectra, len(intervals))]

    def _step(self, spectra: Complexes) -> CloseCells:
        power = np.square(abs(spectra), dtype=float)
        live = power.any(axis=1)
        floor = self._follow_floor(power, live.all(axis=0))
        scale = 1 / np.exp(np.log(floor).mean(axis=0))  # (mics,)
        noise, late = NOISE_MARGIN * np.repeat(floor @ scale, FLOOR_BINS), (self._late * scale).sum(axis=1)
        total = power @ scale + 1e-30
        weights, audible = (np.maximum(1 - (noise + echo) / total, 0) for echo in (late, LATE_SHARE * late))
        self._late = LATE_DECAY * self._late + (1 - LATE_DECAY) * power.mean(axis=0)
        scaled = (spectra * np.sqrt(scale)).astype(np.complex64)
        return CloseCells(scaled, weights.astype(np.float32), audible.astype(np.float32), live)

    def _follow_floor(self, power: Floats, live: Bools) -> Floats:
        """Minimum statistics. Return (bands, mics); a channel that has never sounded gets 1."""
        bands = power.reshape(FRAMES, -1, FLOOR_BINS, power.shape[2]).mean(axis=(0, 2))
        self._loudest = np.maximum(self._loudest, bands.max(axis=0))
        self._floor = np.where(live, np.minimum(FLOOR_RISE * self._floor, bands + 1e-60), self._floor)
        self._floor = np.maximum(self._floor, FLOOR_DEPTH * self._loudest)
        return np.where(np.isfinite(self._floor), FLOOR_BIAS * self._floor, 1.0)


def pattern_of(cells: CloseCells) -> Pattern | None:
    """Return that of a few intervals, or None if they hold too little direct sound.

    The delays are the peaks of the generalised cross-correlation with phase transform (GCC-PHAT).
    """
    spectra, weights = cells.spectra, cells.weights
    total = weights.sum()
    if total < LEAST_CELLS:
        return None
    magnitudes = abs(spectra) + np.float32(1e-15)
    power = magnitudes * magnitudes
    shares = np.tensordot(weights / power.sum(axis=2), power, 2) / total

    phases = (spectra / magnitudes).swapaxes(0, 1)  # (bins, frames, mics)
    first, second = np.triu_indices(spectra.shape[2], 1)
    cross = ((phases.conj() * weights.T[..., None]).mT @ phases)[:, first, second]
    reach = round(LONGEST_DELAY_S / LAG_S)
    lags = np.arange(-reach, reach + 1)
    # The envelope of the correlation, so that polarity does not matter.
    envelope = abs(np.fft.ifft(cross.T, LAGS)[:, lags]) * (LAGS / total)
    chance = CHANCE * np.sqrt((envelope**2).mean(axis=1))
    clarity = np.maximum(envelope.max(axis=1) - chance, 0)
    return Pattern(shares, lags[envelope.argmax(axis=1)] * LAG_S, clarity)


def patterns_of(intervals: Sequence[CloseCells]) -> list[Pattern | None]:
    """Return one for every PATTERN_INTERVALS of these."""
    starts = range(0, len(intervals), PATTERN_INTERVALS)
    return [pattern_of(CloseCells.joined(intervals[start : start + PATTERN_INTERVALS])) for start in starts]
