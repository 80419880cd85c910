"""The power of cells, and their scaling to unit power."""

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean
from audioloc.support.lanes import TINY, abs2, complex_lanes, sqrt, tiles
from audioloc.support.tiled import Spectra


def mean_power(spectra: Spectra, gains: Floats | None = None) -> Floats:
    """Return the mean power of the microphones, (frames, bins). gains: (mics,), applied first."""
    power = np.empty((len(spectra), spectra.bins), np.float32)
    _mean_power(spectra.tiles, np.ones(spectra.mics, np.float32) if gains is None else gains, power)
    return power


def unit_power(spectra: Spectra, gains: Floats, power: Floats) -> Spectra:
    """Return the spectra times each microphone's gain, and over the root of each cell's power."""
    out = np.empty_like(spectra.tiles)
    _unit_power(spectra.tiles, gains, power, out)
    return Spectra(out)


@lean
def _mean_power(spectra: Floats, gains: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for t in range(len(out)):
            energy = 0
            for mic in range(len(gains)):
                energy += abs2(complex_lanes(spectra)[tile, t, mic] * gains[mic])
            tiles(out)[t, tile] = energy * (1 / len(gains)) + TINY


@lean
def _unit_power(spectra: Floats, gains: Floats, power: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for t in range(len(power)):
            scale = 1 / sqrt(tiles(power)[t, tile])
            for mic in range(len(gains)):
                complex_lanes(out)[tile, t, mic] = complex_lanes(spectra)[tile, t, mic] * (scale * gains[mic])
