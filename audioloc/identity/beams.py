"""Takes each source out of the last 0.2 s, by a beam and a spatial mask.

That is far rougher than the separator's voices, but it is causal and cheap, so files, streams and `track` all judge
by the same sound.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from audioloc.audio.frames import Frames
from audioloc.detection.frames import FLOOR_RISE, follow_floor
from audioloc.detection.likelihood import diffuse_model, likelihood_ratio
from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.geometry.steering import response
from audioloc.identity.spectra import BIN_HZ, BINS
from audioloc.support.aliases import Complexes, Floats, Ints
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

FRAMES = 4  # to an interval
MOST_MICS = 6  # more make a narrower beam, which a head's movement colours
LEAST_GAIN = 0.15  # of the mask, where it makes sound: a voice model is misled less by some noise than by holes


class Heard(NamedTuple):
    """Each sighting's sound in the frames of its interval and of the one before."""

    own: Floats
    """(sightings, frames, BINS): the source's power."""
    whole: Floats
    """(sightings, frames): that of its beam, before the mask."""
    beams: Callable[[Ints], Complexes]
    """Returns those of some sightings, (some, frames, bins), before the mask. Few runs need them."""

    def spectra(self, sightings: Ints) -> Complexes:
        """Return the masked beams of some sightings."""
        beams = self.beams(sightings)
        gains = np.sqrt(self.own[sightings, :, : beams.shape[2]]) / (abs(beams) + TINY)
        return beams * gains.clip(LEAST_GAIN, 1)


class Listener(Protocol):
    """Takes each source out of the sound, roughly."""

    def hear(self, intervals: Sequence[Floats], sightings: Sequence[Sequence[Sighting]]) -> Heard:
        """Take the next intervals, each (samples, mics), and return what is heard of each sighting in each."""


class Beams:
    """A Listener by delay-and-sum beams. It keeps the last two intervals of a long STFT."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self._mics)
        size = 2 * round(sample_rate / BIN_HZ / 2)
        self._frames = Frames(size, FRAMES)
        self._frequencies = np.arange(min(BINS, size // 2 // LANES * LANES)) * sample_rate / size
        self._inverse = pack(diffuse_model(self._array, self._frequencies)[1][None])
        self._last = np.zeros((FRAMES, len(self._frequencies), len(self._mics)), np.complex64)
        self._levels = np.zeros((len(self._inverse), 2, LANES), np.float32)

    def hear(self, intervals: Sequence[Floats], sightings: Sequence[Sequence[Sighting]]) -> Heard:
        spectra = self._frames.spectra([interval[:, self._mics] for interval in intervals])
        spectra = np.concatenate([self._last, spectra[:, : len(self._frequencies)]])
        self._last = spectra[-FRAMES:]
        seen = [one for some in sightings for one in some]
        counts = [len(some) for some in sightings]
        own, whole = np.zeros((len(seen), 2 * FRAMES, BINS), np.float32), np.zeros((len(seen), 2 * FRAMES))
        x, steering, tiled_steering = split(spectra), spectra[:0], split(spectra[:1])
        if seen:
            directions = np.array([one.direction for one in seen])
            steering = response(self._array, directions, self._frequencies, single=True).swapaxes(0, 1)
            tiled_steering = split(steering)
        llrs = np.array([one.evidence.llr if one.evidence else 1.0 for one in seen])
        _hear(x, tiled_steering, llrs, np.cumsum([0, *counts]), self._inverse, self._levels, own, whole)

        def beams(chosen: Ints) -> Complexes:
            frames = FRAMES * np.repeat(np.arange(len(counts)), counts)[chosen, None] + np.arange(2 * FRAMES)
            return np.vecdot(steering[chosen, None], spectra[frames]) / len(self._mics)

        return Heard(own, whole, beams)


@lean
def _hear(
    spectra: Floats,
    steering: Floats,
    llrs: Floats,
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
    whitened, norms, odds = new_complex_lanes((mics,)), new_lanes((len(llrs),)), new_lanes((len(llrs),))
    for tile in range(len(spectra)):
        a, matrix, level = complex_lanes(steering)[tile], lanes(inverse)[tile, 0], lanes(levels)[tile]
        for k in range(len(llrs)):
            multiply(matrix, a[k], whitened)
            norms[k] = inner(a[k], whitened).real
        for n in range(len(firsts) - 1):
            x = complex_lanes(spectra)[tile, n * FRAMES :]
            for t in range(FRAMES, 2 * FRAMES):
                follow_floor(inner(x[t], x[t]).real * (1 / mics), rise, level)
            for t in range(2 * FRAMES if firsts[n + 1] > firsts[n] else 0):
                multiply(matrix, x[t], whitened)
                norm, total_odds = inner(x[t], whitened).real, 0
                for k in range(firsts[n], firsts[n + 1]):
                    odds[k] = llrs[k] * likelihood_ratio(abs2(inner(a[k], whitened)) / (norms[k] * norm + TINY))
                    total_odds += odds[k]
                for k in range(firsts[n], firsts[n + 1]):
                    beam = abs2(inner(a[k], x[t]) * (1 / mics))
                    tiles(own)[k, t, tile] = odds[k] / total_odds * (beam / (beam + level[1] + TINY)) * beam
                    whole[k, t] += total(beam)
