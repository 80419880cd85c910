"""Takes out of the cells what should not matter to the mixture: their level, and the microphones' gain errors."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import hears_evenly
from audioloc.separation.kernels.power import mean_power, unit_power
from audioloc.support.aliases import Floats
from audioloc.support.lanes import TINY
from audioloc.support.tiled import Spectra

FIRST_BIN, LAST_BIN = 8, 192  # in which gains are measured: above hum and rumble
EQUAL_CELLS = 500.0  # pseudo-counts of the belief that the gains are equal
MAX_GAIN = 4.0  # of a correction, either way


class Normaliser:
    """Equalises the microphones' gains to the first one's: in the low bins, an error of 1 dB hides a direction."""

    def __init__(self, array: Array) -> None:
        self._equalises = hears_evenly(array)
        self._energies = np.full(len(array), EQUAL_CELLS)
        """Each microphone's summed power, relative to the mean of all in the same cell."""

    def __call__(self, spectra: Spectra) -> tuple[Spectra, Floats]:
        """Return the cells at unit power, and the power that they had, (frames, bins)."""
        if self._equalises:
            # Every third frame is enough, since frames overlap.
            powers = spectra[::3, :LAST_BIN].channel_powers()[..., FIRST_BIN:]
            self._energies += np.einsum("mtf,tf->m", powers, 1 / (powers.mean(axis=0) + TINY))
        gains = np.sqrt(self._energies[0] / self._energies).clip(1 / MAX_GAIN, MAX_GAIN).astype(np.float32)
        power = mean_power(spectra, gains)
        return unit_power(spectra, gains, power), power
