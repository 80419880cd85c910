"""How alike the channels sound in each band, over the long term. It needs no geometry, so it can test one."""

import numpy as np

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.fourier import mean_rfft

FRAME_S = 0.032
CELL = 4  # frames over which the power is averaged, to find the noise floor
STEP = 4 * CELL  # frames taken at once: about 0.5 s
BANDS = 32  # of equal width in log frequency, so that arrays of every size are served alike
ABOVE_FLOOR = 30.0  # sound this far above the floor has half the full weight


class Coherence:
    """Accumulates blocks of any length in bounded memory; the result does not depend on how they are cut.

    enough_s: stop listening after this many `lively_seconds`.
    """

    def __init__(self, channels: int, sample_rate: int, *, enough_s: float = np.inf) -> None:
        self._enough_s = enough_s
        frame = 2 * round(FRAME_S * sample_rate / 2)
        bin_hz = sample_rate / frame
        edges_hz = np.geomspace(90, min(7000, 0.45 * sample_rate), BANDS + 1)
        self._edges = np.unique(np.round(edges_hz / bin_hz)).astype(int)
        self._window = frame * np.hanning(frame + 1)[:-1].astype(np.float32)
        self._buffer = np.empty((channels, STEP * frame), np.float32)
        self._filled = 0
        self._sample_rate = sample_rate
        self.frequencies: Floats = bin_hz * (self._edges[:-1] + self._edges[1:] - 1) / 2
        """(bands,): their centres, in hertz."""
        self.seconds = 0.0
        """Of sound taken in, without digital silence."""
        self.lively_seconds = 0.0
        """Of sound that stood well above the noise floor, as speech does."""
        self._sum = np.zeros((len(self.frequencies), channels, channels), complex)
        self._floor = np.full(len(self.frequencies), np.inf)
        self._weight = np.zeros(len(self.frequencies))
        self._weighted_power = np.zeros(len(self.frequencies))

    def push(self, samples: Floats) -> None:
        """Take (samples, channels)."""
        while len(samples) and not self.full:
            room = self._buffer.shape[1] - self._filled
            part, samples = samples[:room], samples[room:]
            self._buffer[:, self._filled : self._filled + len(part)] = part.T
            self._filled += len(part)
            if self._filled == self._buffer.shape[1]:
                self._step()
                self._filled = 0

    def _step(self) -> None:
        edges = self._edges
        frames = self._buffer.reshape(len(self._buffer), STEP, -1)
        spectra = mean_rfft(frames * self._window)[..., : edges[-1]].T.copy()  # (bins, frames, channels)
        band_power = np.add.reduceat(np.square(abs(spectra), dtype=float), edges[:-1])
        power = np.sort(band_power)[..., len(frames) // 2].T  # of the median channel: one may be dead, or loud
        sounding = power.any(axis=1)
        whole_cells = sounding.reshape(-1, CELL).all(axis=1)
        if not whole_cells.any():
            return
        cells = power.reshape(-1, CELL, power.shape[1]).mean(axis=1)[whole_cells]
        self._floor = np.minimum(self._floor, np.maximum(cells.min(axis=0), 1e-8 * cells.max()))
        scale = 1 / (power + ABOVE_FLOOR * self._floor)
        weights = np.repeat(np.sqrt(scale.T).astype(np.float32), np.diff(edges), axis=0)
        weighted = (spectra[edges[0] :] * weights[..., None]).reshape(-1, len(frames))
        for total, rows in zip(self._sum, np.split(weighted, STEP * (edges[1:-1] - edges[0])), strict=True):
            total += rows.T @ rows.conj()
        self._weight += scale[sounding].sum(axis=0)
        self._weighted_power += (scale * power).sum(axis=0)
        frame_s = len(self._window) / self._sample_rate
        self.seconds += sounding.sum() * frame_s
        self.lively_seconds += ((power > ABOVE_FLOOR * self._floor).mean(axis=1) > 0.2).sum() * frame_s

    @property
    def full(self) -> bool:
        return self.lively_seconds >= self._enough_s

    @property
    def matrix(self) -> Complexes:
        """(bands, channels, channels), Hermitian, with 1 on the diagonal whatever each channel's gain."""
        level = np.sqrt(np.maximum(np.einsum("bii->bi", self._sum).real, 1e-100))
        matrix = self._sum / level[:, :, None] / level[:, None]
        matrix[:, range(level.shape[1]), range(level.shape[1])] = 1
        return matrix

    @property
    def clarity(self) -> Floats:
        """(bands,): the share of the weighted sound that is not the steady floor, from 0 to 1."""
        if not self.seconds:
            return np.zeros(len(self.frequencies))
        return np.clip(1 - self._floor * self._weight / np.maximum(self._weighted_power, 1e-100), 0, 1)
