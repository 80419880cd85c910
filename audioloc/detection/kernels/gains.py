"""Blind gain calibration. A compact array's microphones hear the same level, except from noise right beside it."""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean
from audioloc.support.lanes import TINY, abs2, complex_lanes, new_lanes, tiles, total
from audioloc.support.tiled import Spectra, padded

FORGETTING = 0.995  # per interval: gains are learnt over 20 s
EQUAL_CELLS = 30.0  # pseudo-counts of the belief that the gains are equal


class GainEqualiser:
    """frames: to an interval."""

    def __init__(self, mics: int, frames: int) -> None:
        self._frames = frames
        self._energies = np.zeros(mics)
        """Each microphone's shares of the cells' power, summed."""

    def equalise(self, spectra: Spectra, noise_power: Floats, excess: Floats) -> Floats:
        """Bring whole intervals to one level, in place, and return the gains that did it, (intervals, mics).

        Cells count for little under `noise_power`, and where steady noise has an `excess`. Both are (bins,).
        """
        gains = np.empty((len(spectra) // self._frames, spectra.mics), np.float32)
        _equalise(spectra.tiles, padded(noise_power), padded(excess.astype(np.float32)), self._energies, gains)
        return gains


@lean
def _equalise(spectra: Floats, noise_power: Floats, excess: Floats, energies: Floats, gains: Floats) -> None:
    x = complex_lanes(spectra)
    intervals, mics = gains.shape
    frames = x.shape[1] // intervals
    shares = new_lanes((mics,))
    for n in range(intervals):
        for m in range(mics):
            shares[m] = 0
        for tile in range(len(x)):
            for t in range(n * frames, (n + 1) * frames):
                power = tiles(noise_power)[tile] + TINY
                for m in range(mics):
                    power += abs2(x[tile, t, m])
                weight = 1 / (power * (1 + tiles(excess)[tile]))
                for m in range(mics):
                    shares[m] += weight * abs2(x[tile, t, m])
        mean = 0.0
        for m in range(mics):
            energies[m] = FORGETTING * energies[m] + total(shares[m])
            mean += energies[m] / mics
        for m in range(mics):
            gains[n, m] = np.sqrt((mean + EQUAL_CELLS) / (energies[m] + EQUAL_CELLS))
            for tile in range(len(x)):
                for t in range(n * frames, (n + 1) * frames):
                    x[tile, t, m] *= gains[n, m]
