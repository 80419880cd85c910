"""Removes late reverberation by weighted multichannel linear prediction (WPE; Nakatani et al., 2010)."""

import numpy as np

from audioloc.aliases import Complexes

DELAY = 2  # frames: what is newer than this is speech and early reflections, and is not predicted away
MOST_INPUTS = 36  # to a predictor; more would cost more than they gain
MEMORY_FRAMES = 1000


class Dereverberator:
    """Predicts each bin from its past on all microphones, and subtracts the prediction.

    relearn: None learns from each run before filtering it; a number of frames makes it causal, learning that often.
    """

    def __init__(self, mics: int, relearn: int | None = None) -> None:
        self._taps = int(np.clip(MOST_INPUTS // mics, 2, 8))
        self._relearn = relearn
        self._recent: Complexes | None = None
        self._sums: Complexes | float = 0.0
        self._filters: Complexes | None = None
        self._unlearnt: list[tuple[Complexes, Complexes]] = []

    def process(self, spectra: Complexes) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        frames, bins, mics = spectra.shape
        reach = DELAY + self._taps - 1
        if self._recent is None:
            self._recent = np.zeros((bins, reach, mics), np.complex64)
        x = np.concatenate([self._recent, spectra.swapaxes(0, 1)], axis=1)
        self._recent = x[:, frames:].copy()
        # (bins, frames, the past and then the present)
        stacked = np.concatenate([x[:, k : k + frames] for k in (*range(self._taps), reach)], axis=2)
        dry = self._filter(stacked, mics)
        if self._relearn is None:
            earlier = self._sums
            for _ in range(2):
                self._sums = earlier
                self._learn(stacked, dry)
                dry = self._filter(stacked, mics)
        else:
            self._unlearnt.append((stacked, dry))
            if len(self._unlearnt) == self._relearn:
                self._learn(*(np.concatenate(parts, axis=1) for parts in zip(*self._unlearnt, strict=True)))
                self._unlearnt = []
        return np.ascontiguousarray(dry.swapaxes(0, 1))

    def _filter(self, stacked: Complexes, mics: int) -> Complexes:
        present = stacked[..., -mics:]
        return present if self._filters is None else present - stacked[..., :-mics] @ self._filters

    def _learn(self, stacked: Complexes, dry: Complexes) -> None:
        frames, mics = dry.shape[1:]
        power = (dry.real**2 + dry.imag**2).mean(axis=2, keepdims=True)
        weighted = stacked[..., :-mics].conj() / (power + 1e-3 * power.mean(axis=1, keepdims=True) + 1e-30)
        self._sums = self._sums * float(np.exp(-frames / MEMORY_FRAMES)) + weighted.swapaxes(1, 2) @ stacked
        gram = self._sums[..., :-mics].copy()
        size = gram.shape[1]
        gram[:, range(size), range(size)] += 1e-5 * np.einsum("fii->f", gram).real[:, None] / size + 1e-3
        self._filters = np.linalg.solve(gram, self._sums[..., -mics:])
