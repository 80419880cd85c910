"""A streaming short-time Fourier transform and its exact inverse."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft, previous_fast_length
from audioloc.support.threads import map_threads

BATCH = 16  # frames that stay in the processor's cache together


class Stft:
    """Frame n ends at sample (n + 1) * hop, so the first frames reach back into silence and no sample is faded.

    However the input is cut into blocks, the frames are the same.
    """

    def __init__(self, sample_rate: int, window_s: float, hop_s: float) -> None:
        self._overlap = round(window_s / hop_s)
        self.hop = previous_fast_length(round(hop_s * sample_rate))
        self.size = self._overlap * self.hop
        self.frequencies: Floats = np.fft.rfftfreq(self.size, 1 / sample_rate)
        self._analysis = np.hanning(self.size + 1)[:-1].astype(np.float32)
        coverage = (self._analysis.reshape(self._overlap, self.hop) ** 2).sum(axis=0)
        self._synthesis = self._analysis / np.tile(coverage, self._overlap)
        self._pending: Floats | None = None

    @property
    def lag(self) -> int:
        """The samples by which the output of `OverlapAdd` trails the input."""
        return self.size - self.hop

    @property
    def channels(self) -> int:
        """How many channels it has been given; 0 before the first block."""
        return 0 if self._pending is None else len(self._pending)

    def push(self, samples: Floats) -> Complexes:
        """Take (samples, channels) and return the frames that they complete, (frames, bins, channels)."""
        if self._pending is None:
            self._pending = np.zeros((samples.shape[1], self.lag), np.float32)
        signal = np.concatenate([self._pending, samples.T], axis=1, dtype=np.float32)
        frames = (signal.shape[1] - self.lag) // self.hop
        self._pending = signal[:, frames * self.hop :].copy()
        spectra = np.empty((frames, len(self.frequencies), len(signal)), np.complex64)

        def run(first: int) -> None:
            windows = sliding_window_view(signal, self.size, axis=1)[:, :: self.hop][:, first : first + BATCH]
            spectra[first : first + BATCH] = mean_rfft(windows * (self.size * self._analysis)).transpose(1, 2, 0)

        map_threads(run, range(0, frames, BATCH))
        return spectra

    def segments(self, spectra: Complexes) -> Floats:
        """Turn one channel's (frames, bins) into windowed sound, (frames, overlap, hop), ready to be added up."""
        return (np.fft.irfft(spectra, self.size) * self._synthesis).reshape(-1, self._overlap, self.hop)


class OverlapAdd:
    """The inverse of an `Stft`, for one channel."""

    def __init__(self, stft: Stft) -> None:
        self._stft = stft
        self._tail = np.zeros(stft.lag, np.float32)

    def push(self, spectra: Complexes) -> Floats:
        """Take (frames, bins) and return `hop` finished samples for each frame."""
        segments = self._stft.segments(spectra)
        length = len(spectra) * self._stft.hop
        sound = np.concatenate([self._tail, np.zeros(length, np.float32)])
        for k in range(segments.shape[1]):
            sound[k * self._stft.hop :][:length] += segments[:, k].ravel()
        self._tail = sound[length:].copy()
        return sound[:length]
