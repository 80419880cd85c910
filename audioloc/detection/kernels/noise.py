"""The spatial covariance of noise by minimum statistics, and the power of cells behind a spatial null."""

import numpy as np

from audioloc.detection.frames import FLOOR_RISE
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.hermitian import add_scaled, inner, outer, unpack
from audioloc.support.kernels import lean
from audioloc.support.lanes import LANES, TINY, abs2, complex_lanes, lanes, maximum, minimum, new_lanes, tiles, total
from audioloc.support.tiled import Spectra

QUIET = 8.0  # times the floor, which is a minimum: about twice the mean power of steady noise
MEMORY_INTERVALS = 30


class QuietScatter:
    """In each bin, the sum of x x' over the recent quiet intervals, each scaled to unit energy."""

    def __init__(self, bins: int, mics: int, frames: int) -> None:
        self._bins, self._frames = bins, frames
        self._sums = np.zeros((-(-bins // LANES), mics, mics, LANES), np.float32)
        self._counts, self._floors = np.zeros((2, len(self._sums) * LANES), np.float32)

    def add(self, spectra: Spectra) -> None:
        """Take whole intervals, of `frames` frames each."""
        _add_quiet(spectra.tiles, self._frames, self._floors, self._counts, self._sums)

    def totals(self) -> tuple[Complexes, Floats]:
        """Return the sums, (bins, mics, mics), and how many intervals they hold, (bins,)."""
        return unpack(self._sums)[: self._bins], self._counts[: self._bins]


def nulled_power(spectra: Spectra, null: Spectra) -> Floats:
    """Return x' x - |n' x|^2 for each cell x, (frames, bins). null: n, as a single frame."""
    power = np.empty((len(spectra), spectra.bins), np.float32)
    _nulled_power(spectra.tiles, null.tiles, power)
    return power


@lean
def _add_quiet(spectra: Floats, frames: int, floors: Floats, counts: Floats, sums: Floats) -> None:
    mics = spectra.shape[2]
    product = new_lanes((mics, mics))
    for tile in range(len(spectra)):
        x, scatter, floor = complex_lanes(spectra)[tile], lanes(sums)[tile], tiles(floors)[tile]
        for first in range(0, len(x), frames):
            energy = TINY
            for t in range(first, first + frames):
                energy += inner(x[t], x[t]).real
            forgetting, is_quiet = 1 - 1 / MEMORY_INTERVALS, 0
            if total(energy) > 2 * LANES * TINY:  # digital silence says nothing of the room
                if not total(floor):
                    floor = energy
                # If this interval is far below the floor, what was gathered so far was no noise, and is forgotten.
                forgetting *= minimum(QUIET * energy, floor) / floor
                floor = minimum(FLOOR_RISE * floor, energy)
                is_quiet = QUIET * floor > energy
            tiles(counts)[tile] = forgetting * tiles(counts)[tile] + is_quiet
            for i in range(mics):
                for j in range(mics):
                    scatter[i, j] = forgetting * scatter[i, j] + 1e-20  # else it would decay into slow denormals
            for t in range(first, first + frames):
                outer(x[t], product)
                add_scaled(product, is_quiet / energy, scatter)
        tiles(floors)[tile] = floor


@lean
def _nulled_power(spectra: Floats, null: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for t in range(len(out)):
            x = complex_lanes(spectra)[tile, t]
            along_null = abs2(inner(complex_lanes(null)[tile, 0], x))
            tiles(out)[t, tile] = maximum(inner(x, x).real - along_null, 0)
