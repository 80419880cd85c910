"""Steady noise that comes from one place, such as a fan or a motor beside the array.

Each bin keeps the spatial covariance of its quietest intervals (minimum statistics). Whitened by the diffuse field,
that of a room's usual noise has equal eigenvalues, and one source of noise lifts one of them above the rest.
Spectra are (tiles, intervals, frames, mics, 2, LANES).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.detection.frames import FLOOR_RISE
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.hermitian import add_scaled, inner, outer, unpack
from audioloc.support.kernels import lean
from audioloc.support.lanes import (
    LANES,
    TINY,
    abs2,
    complex_lanes,
    lanes,
    maximum,
    minimum,
    new_lanes,
    split,
    tiles,
    total,
    whole_tiles,
)

QUIET = 8.0  # times the floor, which is a minimum: about twice the mean power of steady noise
MEMORY = 30  # intervals
LEAST_HEARD = 7.0  # quiet intervals within that memory; speech seldom leaves so many at one level
TOLERATED = 3.0  # times the other eigenvalues: noise this directional does no harm beside speech's own reverberation
DEEPEST = 1000.0  # the excess that is believed; a real array's errors fill any deeper null


@dataclass(frozen=True, eq=False)
class SteadyNoise:
    """In each bin, noise of covariance G + excess d d', where G is the diffuse field's."""

    responses: Complexes
    """(bins, mics): d, scaled so that d' G^-1 d = 1."""
    excess: Floats
    """(bins,), 0 where the noise is diffuse."""

    @cached_property
    def tiled_excess(self) -> Floats:
        return whole_tiles(self.excess.astype(np.float32))

    def power_beside(self, spectra: Floats) -> Floats:
        """Return (intervals, frames, bins): each cell's power, with this noise turned down to the diffuse level."""
        power = np.empty((*spectra.shape[1:3], len(spectra) * LANES), np.float32)
        _power_beside(spectra, self._null, power)
        return power

    @cached_property
    def _null(self) -> Floats:
        depth = self.excess / (1 + self.excess) / np.vecdot(self.responses, self.responses).real
        return split(self.responses[None] * np.sqrt(depth)[:, None])


class NoiseEstimator:
    """coherence: the diffuse field's, (bins, mics, mics). inverse: G^-1, which allows for the array's errors."""

    def __init__(self, coherence: Complexes | Floats, inverse: Complexes | Floats) -> None:
        bins, mics, _ = inverse.shape
        self._inverse = inverse.astype(np.complex64)
        # In low bins the diffuse field itself fills few dimensions.
        self._others = np.maximum(np.einsum("fij,fji->f", inverse, coherence).real - 1, 1 / TOLERATED)
        self._sums = np.zeros((count := -(-bins // LANES), mics, mics, LANES), np.float32)
        self._heard, self._floor = np.zeros((2, count * LANES), np.float32)
        self.noise = SteadyNoise(np.ones((bins, mics), np.complex64), np.zeros(bins))
        """It is estimated anew every second, and stays the same object until it changes."""
        self.due = INTERVALS_PER_S
        """The intervals until then."""

    def learn(self, spectra: Floats) -> bool:
        """Take no more intervals than are `due`, and return whether it was time for an estimate."""
        _gather(spectra, self._floor, self._heard, self._sums)
        self.due -= spectra.shape[1]
        if self.due:
            return False
        self.due = INTERVALS_PER_S
        noise = self._estimate(spectra.shape[2] / 2)  # frames overlap, so about half are independent
        if noise.excess.any() or self.noise.excess.any():
            self.noise = noise
        return True

    def _estimate(self, snapshots: float) -> SteadyNoise:
        sums, heard = unpack(self._sums)[: len(self._inverse)], self._heard[: len(self._inverse)]
        product = sums @ self._inverse
        # Power iteration, from the column that holds most of the source.
        d = product[np.arange(len(product)), :, np.einsum("fii->fi", sums).real.argmax(axis=1), None] + 1e-12
        for _ in range(3):
            d = product @ d + 1e-12
            largest = np.sqrt((d.conj().mT @ self._inverse @ d).real[:, 0, 0])
            d /= largest[:, None, None]
        rest = np.maximum(np.einsum("fii->f", product).real - largest, 1e-6 * largest) / self._others
        # A sample covariance has a largest eigenvalue this far above the rest by chance (Marchenko and Pastur).
        chance = (1 + np.sqrt(self._others / (snapshots * heard + 1))) ** 2
        excess = np.clip(largest / (rest * chance * TOLERATED) - 1, 0, DEEPEST) * (heard > LEAST_HEARD)
        return SteadyNoise(d[..., 0], excess)


@lean
def _gather(spectra: Floats, floors: Floats, heard: Floats, sums: Floats) -> None:
    """Add each interval's scatter, at unit power, to `sums` where a bin is quiet. The last three change in place."""
    count, intervals, frames, mics = spectra.shape[:4]
    work = new_lanes((mics, mics))
    for tile in range(count):
        scatter, floor = lanes(sums)[tile], tiles(floors)[tile]
        for n in range(intervals):
            x, power, kept, quiet = complex_lanes(spectra)[tile, n], TINY, 1 - 1 / MEMORY, 0
            for t in range(frames):
                power += inner(x[t], x[t]).real
            if total(power) > 2 * LANES * TINY:
                floor = floor if total(floor) else power
                kept *= minimum(QUIET * power, floor) / floor  # what was far louder was no noise
                floor = minimum(FLOOR_RISE * floor, power)
                quiet = QUIET * floor > power
            tiles(heard)[tile] = kept * tiles(heard)[tile] + quiet
            for i in range(mics):
                for j in range(mics):
                    scatter[i, j] = kept * scatter[i, j] + 1e-20
            for t in range(frames):
                outer(x[t], work)
                add_scaled(work, quiet / power, scatter)
        tiles(floors)[tile] = floor


@lean
def _power_beside(spectra: Floats, null: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for n in range(len(out)):
            for t in range(out.shape[1]):
                x = complex_lanes(spectra)[tile, n, t]
                tiles(out)[n, t, tile] = maximum(inner(x, x).real - abs2(inner(complex_lanes(null)[tile, 0], x)), 0)
