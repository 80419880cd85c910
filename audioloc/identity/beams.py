"""Takes each source out of the last 0.2 s, by a beam and a spatial mask.

That is far rougher than the separator's voices, but it is causal and cheap, so files, streams and `track` all judge
by the same sound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from audioloc.detection.frames import FLOOR_RISE, Frames, follow_floor
from audioloc.detection.likelihood import diffuse_model, likelihood_ratio
from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.geometry.steering import response
from audioloc.support.aliases import Floats, Ints
from audioloc.support.hermitian import inner, multiply, pack
from audioloc.support.kernels import lean
from audioloc.support.lanes import (
    LANES,
    TINY,
    abs2,
    complex_lanes,
    lanes,
    new_complex_lanes,
    new_lanes,
    split,
    tiles,
    total,
)
from audioloc.tracking.base import Sighting

BIN_HZ = 15.625  # a window of 64 ms, which resolves a deep voice's harmonics
BINS = 448  # to 7 kHz
FRAMES = 4  # to an interval
MOST_MICS = 6  # more make a narrower beam, which a head's movement colours


class Heard(NamedTuple):
    """The frames of an interval and of the one before."""

    own: Floats
    """(sightings, frames, BINS): the source's power."""
    whole: Floats
    """(sightings, frames): that of its beam, before the mask."""


class Beams:
    """Keeps the last two intervals of a long STFT."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self._mics)
        size = 2 * round(sample_rate / BIN_HZ / 2)
        self._frames = Frames(size, FRAMES)
        self._frequencies = np.arange(min(BINS, size // 2 // LANES * LANES)) * sample_rate / size
        self._inverse = pack(diffuse_model(self._array, self._frequencies)[1][None])
        self._last = np.zeros((len(self._inverse), FRAMES, len(self._mics), 2, LANES), np.float32)
        self._levels = np.zeros((len(self._inverse), 2, LANES), np.float32)

    def hear(self, intervals: Sequence[Floats], sightings: Sequence[Sequence[Sighting]]) -> Heard:
        """Take the next intervals, each (samples, mics), and return what is heard of each sighting in each."""
        spectra = self._frames.spectra([interval[:, self._mics] for interval in intervals])
        x = np.concatenate([self._last, split(spectra[:, : len(self._frequencies)])], axis=1)
        self._last, seen = x[:, -FRAMES:], [one for some in sightings for one in some]
        steering = x[:, :0].copy()
        if seen:
            directions = np.array([one.direction for one in seen])
            steering = split(response(self._array, directions, self._frequencies, single=True).swapaxes(0, 1))
        gains = np.array([one.evidence.llr if one.evidence else 1.0 for one in seen])
        heard = Heard(np.zeros((len(seen), 2 * FRAMES, BINS), np.float32), np.zeros((len(seen), 2 * FRAMES)))
        _hear(x, steering, gains, np.cumsum([0, *map(len, sightings)]), self._inverse, self._levels, *heard)
        return heard


@lean
def _hear(
    spectra: Floats,
    steering: Floats,
    gains: Floats,
    firsts: Ints,
    inverse: Floats,
    levels: Floats,
    own: Floats,
    whole: Floats,
) -> None:
    """Fill in `own` and `whole`. firsts: each interval's first sighting. levels: as `follow_floor` takes them.

    A source's mask is its share of a cell by the detector's likelihood, times its beam's share above the noise.
    """
    mics, rise = spectra.shape[2], FLOOR_RISE ** (1 / FRAMES)
    whitened, norms, odds = new_complex_lanes((mics,)), new_lanes((len(gains),)), new_lanes((len(gains),))
    for tile in range(len(spectra)):
        a, matrix, level = complex_lanes(steering)[tile], lanes(inverse)[tile, 0], lanes(levels)[tile]
        for k in range(len(gains)):
            multiply(matrix, a[k], whitened)
            norms[k] = inner(a[k], whitened).real
        for n in range(len(firsts) - 1):
            x = complex_lanes(spectra)[tile, n * FRAMES :]
            for t in range(FRAMES, 2 * FRAMES):
                follow_floor(inner(x[t], x[t]).real * (1 / mics), rise, level)
            for t in range(2 * FRAMES if firsts[n + 1] > firsts[n] else 0):
                multiply(matrix, x[t], whitened)
                norm, evidence = inner(x[t], whitened).real, 0
                for k in range(firsts[n], firsts[n + 1]):
                    odds[k] = gains[k] * likelihood_ratio(abs2(inner(a[k], whitened)) / (norms[k] * norm + TINY))
                    evidence += odds[k]
                for k in range(firsts[n], firsts[n + 1]):
                    beam = abs2(inner(a[k], x[t]) * (1 / mics))
                    tiles(own)[k, t, tile] = odds[k] / evidence * (beam / (beam + level[1] + TINY)) * beam
                    whole[k, t] += total(beam)
