"""Finds how late the playback is heard, by a running cross-correlation with the phase transform (GCC-PHAT)."""

import math

import numpy as np
import scipy  # its parts load on first use

from audioloc.support.aliases import Floats

LONGEST_DELAY_S = 0.32
EARLIEST_S = 0.004  # the search begins this long before the playback, to tell a microphone from a reference
MEMORY_S = 1.0
SIGNIFICANT = 8.0  # standard deviations; chance reaches about 6.3 in an hour of unrelated sound


class DelayFinder:
    """Correlates some signals with the references, a block of `size` samples at a time, at every lag."""

    def __init__(self, signals: int, references: int, size: int, sample_rate: int) -> None:
        self._size, self._lead = size, round(EARLIEST_S * sample_rate)
        self._forgetting = math.exp(-size / sample_rate / MEMORY_S)
        self._window = np.hanning(size).astype(np.float32)
        partitions = math.ceil(LONGEST_DELAY_S * sample_rate / size)
        self._played = np.zeros((references, partitions, size + 1), np.complex64)
        """The conjugate phases of the playback's spectra, the newest first."""
        self._cross = np.zeros((signals, *self._played.shape), np.complex64)
        self.heard_samples, self.played_samples = size + self._lead + 1, 2 * size + 1
        """How many of the latest samples `correlate` and `play` take."""

    def play(self, playback: Floats) -> None:
        """Take (references, played_samples), once in every block."""
        self._played[:, 1:] = self._played[:, :-1]
        self._played[:, 0] = _phases(np.diff(playback)).conj()

    def correlate(self, heard: Floats) -> list[int | None]:
        """Take (signals, heard_samples). Return each one's lag in samples, or None if it has no clear peak."""
        block = np.diff(heard)[:, : self._size] * self._window  # differences keep the lows from leaking upwards
        phases = _phases(np.concatenate([np.zeros_like(block), block], axis=1))
        self._cross *= self._forgetting
        self._cross += phases[:, None, None] * self._played
        correlation = scipy.fft.irfft(self._cross)[..., : self._size]
        # Each partition has its own spread, since at first only some of them have met any playback.
        spread = np.sqrt(np.vecdot(correlation, correlation) / self._size)[..., None]
        scores = (abs(correlation) / (spread + 1e-20)).max(axis=1).reshape(len(heard), -1)
        peaks = abs(correlation).max(axis=1).reshape(len(heard), -1).argmax(axis=1).tolist()
        return [peak - self._lead if row[peak] > SIGNIFICANT else None for row, peak in zip(scores, peaks, strict=True)]

    def forget(self) -> None:
        self._cross[:] = 0


def _phases(frames: Floats) -> np.ndarray:
    spectra = scipy.fft.rfft(frames)
    return spectra / (abs(spectra) + 1e-20)
