"""Where a wide array should look: near-field SRP-PHAT, from coarse to fine.

Its peaks are a centimetre wide, so no grid could touch them all. Space is cut into boxes instead. A box scores, for
each pair of microphones, the best cross-correlation over all the delays that it holds, and the best are cut again.
"""

import math
from itertools import product

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_points, from_slowness, to_points, to_slowness
from audioloc.geometry.models import SPEED_OF_SOUND, phasors
from audioloc.geometry.selection import spread_out
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.fourier import next_fast_length
from audioloc.support.kernels import kernel

MOST_MICS = 10  # the cost grows with the square of their number
PEAKS = 3  # that are sought anywhere: each costs a whole search
SPOTS, MEMORY = 5, 0.97  # places that are remembered, and the share of their llr that outlasts an interval
FOLLOWING = 10.0  # a wave with more than one in this many of a spot's llr takes the spot with it
NEARBY, SAME_SPOT = 0.5, 1.5  # of the first boxes' side: that of the boxes around a spot, and the reach of a spot
BODY_M = 0.35  # no two talkers stand closer on the floor plan
LAG_M = 0.006  # of path: an eighth of the shortest wavelength
WIDTHS = 8  # of the running maxima, which are 1, 2, 4 and so on lags wide
BOX_M, BOX = 0.2, (0.04, 0.08)  # the first boxes' side at the centre, and its bounds as a slowness
KEPT_BOXES = 24  # the best, which are cut again
SHELL = 0.6  # of a box's side: with its middle so near the region, much of it lies inside
REACH, ROOM = 10.0, 3.0  # times the focus: the farthest point, and that of an array which locates
HEADROOM_M = 2.0  # talkers are no further above or below the microphones of an array that locates
USUAL_M = 2.0  # the distance that is assumed where the microphones are too few to tell it


class Region:
    """The slowness vectors at which a wide array seeks sources: a shell about its centre."""

    def __init__(self, array: Array) -> None:
        self.size = min(len(array.axes) + 1, 3)
        """How many coordinates they have."""
        distances = np.array([0, ROOM] if array.locates else [1, REACH])
        if len(array) <= self.size:
            distances = np.full(2, max(USUAL_M / array.focus_m, 2))
        self.shell = distances / np.hypot(distances, 1)
        """Their least and their greatest length."""

    def nearest(self, slowness: Floats) -> Floats:
        length = np.linalg.norm(slowness, axis=-1, keepdims=True) + 1e-12
        return slowness * length.clip(*self.shell) / length


class LagSearch:
    """frequencies: (bins,), hertz, whole multiples of their step."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._mics, self._frequencies, self.region = spread_out(array, MOST_MICS), frequencies, Region(array)
        self._pairs = np.array(np.triu_indices(len(self._mics), 1)).T.copy()
        step = frequencies[1] - frequencies[0]
        self._first = round(frequencies[0] / step)
        self._size = next_fast_length(max(int(SPEED_OF_SOUND / step / LAG_M), 2 * round(frequencies[-1] / step) + 2))
        self._lag_m = SPEED_OF_SOUND / step / self._size
        reach = min(int(array.distances.max() / self._lag_m) + 2**WIDTHS // 2, self._size)
        self._lags = np.arange(-reach, reach + 1) % self._size
        # The kernels work in the frame of the slowness, and in lags.
        basis = from_slowness(array, np.eye(3))
        self._places = (array.positions[self._mics] - array.centre) @ basis.T / self._lag_m
        self._focus = array.focus_m / self._lag_m

        self._side = float(np.clip(BOX_M / array.focus_m, *BOX))
        ticks = np.arange(-(count := int(1 / self._side) + 1), count) + 0.5
        boxes = self._side * np.array(list(product(ticks, ticks, ticks if self.region.size == 3 else [0])))
        kept = np.linalg.norm(self.region.nearest(boxes) - boxes, axis=1) < SHELL * self._side
        kept &= np.isclose(to_slowness(array, boxes @ basis), boxes).all(axis=1)  # on the front side
        if array.locates:
            heights, own = to_points(array, self.region.nearest(boxes) @ basis)[:, 2], array.positions[:, 2]
            kept &= (heights > own.min() - HEADROOM_M) & (heights < own.max() + HEADROOM_M)
        self._boxes = boxes[kept]
        self._corners = np.unique(
            np.array(list(product([-1, 1], repeat=3))) * (np.arange(3) < self.region.size), axis=0
        )
        self._entries = self._entries_of(self._boxes, self._side)
        self._array, self._spots, self._llrs = array, np.zeros((0, 3)), np.zeros(0)
        self._around = (
            NEARBY * self._side * np.unique(np.array(list(product([-1, 0, 1], repeat=3))) * self._corners[-1], axis=0)
        )

    def peaks(self, spectra: Complexes, bins: Ints, weights: Floats) -> Floats:
        """Return slowness vectors (peaks, 3) for (cells, mics). Each is sought in the cells that earlier ones leave.

        After the strongest anywhere come those where sources were heard lately: a faint one is lost among all boxes.
        """
        phases = spectra[:, self._mics] / (abs(spectra[:, self._mics]) + 1e-30)
        found: list[Floats] = []
        for _ in range(PEAKS):
            cross = _cross_spectra(phases, bins + self._first, weights, self._pairs, self._size // 2 + 1)
            maxima = _running_maxima(np.fft.irfft(cross, self._size).take(self._lags, axis=1)).ravel()
            found.append(peak := self._best(maxima, self._boxes, self._entries, self._side))
            metres = np.linalg.norm(self._focus * peak / np.sqrt(1 - peak @ peak) - self._places, axis=1) * self._lag_m
            beam = np.vecdot(phasors(-metres, self._frequencies)[bins], phases) / len(self._mics)
            weights = weights * (1 - abs(beam) ** 2) ** 2
        for spot in self._spots:
            if np.linalg.norm(found - spot, axis=1).min() > NEARBY * self._side:
                boxes, side = spot + self._around, NEARBY * self._side
                found.append(self._best(maxima, boxes, self._entries_of(boxes, side), side))
        return np.array(found)

    def remember(self, waves: list[Floats], llrs: list[float]) -> list[Floats | None]:
        """Take an interval's slowness vectors with their llrs, and return where their sources are.

        What lies above or below a better known spot is its image in floor, ceiling or a plane of microphones.
        It is given that spot's height, or None if the source has a stronger wave already.
        """
        self._llrs *= MEMORY
        own = []
        for slowness, llr in zip(waves, llrs, strict=True):
            gaps = np.linalg.norm(self._spots - slowness, axis=1)
            if gaps.min(initial=1) > SAME_SPOT * self._side:
                self._spots, self._llrs = np.vstack([self._spots, slowness]), np.append(self._llrs, 0)
            own.append(spot := int(np.linalg.norm(self._spots - slowness, axis=1).argmin()))
            self._llrs[spot] += llr
            self._spots[spot] += min(FOLLOWING * llr / self._llrs[spot], 1) * (slowness - self._spots[spot])
        places: list[Floats | None] = [*waves]
        if self._array.locates and waves:
            places = self._unstacked(waves, llrs, own)
        kept = np.argsort(-self._llrs)[:SPOTS]
        self._spots, self._llrs = self._spots[kept], self._llrs[kept]
        return places

    def _unstacked(self, waves: list[Floats], llrs: list[float], own: list[int]) -> list[Floats | None]:
        array = self._array
        points, spots = (to_points(array, from_slowness(array, np.array(each))) for each in (waves, self._spots))
        masters = (self._llrs * (np.linalg.norm(points[:, None, :2] - spots[:, :2], axis=2) < BODY_M)).argmax(axis=1)
        places: list[Floats | None] = []
        for point, llr, spot, master in zip(points, llrs, own, masters, strict=True):
            rivals = np.linalg.norm(points[:, :2] - point[:2], axis=1) < BODY_M
            if master != spot and math.dist(point[:2], spots[master, :2]) < BODY_M:
                point[2] = spots[master, 2]
            places.append(
                None if np.any(rivals & (np.array(llrs) > llr)) else to_slowness(array, from_points(array, point))
            )
        return places

    def _best(self, maxima: Floats, boxes: Floats, entries: Ints, side: float) -> Floats:
        scores = _sums(maxima, entries)
        while side * self._focus > 1:
            side /= 2
            best = boxes[np.argpartition(scores, -min(KEPT_BOXES, len(scores)))[-KEPT_BOXES:]]
            boxes = (best[:, None] + side / 2 * self._corners).reshape(-1, 3)
            scores = _sums(maxima, self._entries_of(boxes, side))
        return self.region.nearest(boxes[scores.argmax()])

    def _entries_of(self, boxes: Floats, side: float) -> Ints:
        geometry = self._places, self._focus, self.region.shell, self.region.size
        return _entries(boxes, side, *geometry, self._pairs, len(self._lags))


@kernel
def _cross_spectra(phases: Complexes, bins: Ints, weights: Floats, pairs: Ints, size: int) -> Complexes:
    """Return (pairs, size). Its inverse transform peaks at the lag by which the first of a pair is late."""
    cross = np.zeros((len(pairs), size), np.complex64)
    for p in range(len(pairs)):
        for n in range(len(bins)):
            cross[p, bins[n]] += weights[n] * phases[n, pairs[p, 0]] * phases[n, pairs[p, 1]].conjugate()
    return cross


@kernel
def _running_maxima(correlations: Floats) -> Floats:
    """Turn (pairs, lags) into (pairs, WIDTHS, lags): the greatest of the 2^width values from each lag on."""
    pairs, lags = correlations.shape
    maxima = np.zeros((pairs, WIDTHS, lags), np.float32)
    for p in range(pairs):
        for lag in range(lags):
            maxima[p, 0, lag] = correlations[p, lag]
        for width in range(1, WIDTHS):
            left, right, both = maxima[p, width - 1], maxima[p, width - 1, 1 << (width - 1) :], maxima[p, width]
            for lag in range(len(right)):
                both[lag] = max(left[lag], right[lag])
    return maxima


@kernel
def _entries(
    boxes: Floats, side: float, places: Floats, focus: float, shell: Floats, size: int, pairs: Ints, lags: int
) -> Ints:
    """Return (pairs, boxes): the running maximum that holds each box's delays, as an index into all of them."""
    entries = np.empty((len(pairs), len(boxes)), np.uint32)
    paths, v = np.empty((size + 1, len(places))), np.empty(3)
    for b in range(len(boxes)):
        for k in range(size + 1):  # the middle of the box, and then that of each inner face
            for i in range(3):
                v[i] = boxes[b, i] - (i == k - 1) * np.copysign(side / 2, boxes[b, i])
            length = np.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2) + 1e-12
            held = min(max(length, shell[0]), shell[1])
            scale = focus * held / length / np.sqrt(1 - held * held)
            for m in range(len(places)):
                x, y, z = scale * v[0] - places[m, 0], scale * v[1] - places[m, 1], scale * v[2] - places[m, 2]
                paths[k, m] = np.sqrt(x * x + y * y + z * z)
        for p in range(len(pairs)):
            i, j = pairs[p, 0], pairs[p, 1]
            lag, extent = paths[0, i] - paths[0, j], 0.0
            for k in range(1, size + 1):
                extent += (paths[k, i] - paths[k, j] - lag) ** 2
            width = 0
            while width < WIDTHS - 1 and 4**width < 4 * extent:
                width += 1
            first = min(max(int(lags // 2 + lag + 1 - (1 << width) / 2), 0), lags - 1)
            entries[p, b] = (p * WIDTHS + width) * lags + first
    return entries


@kernel
def _sums(values: Floats, entries: Ints) -> Floats:
    sums = np.zeros(entries.shape[1], np.float32)
    for p in range(len(entries)):
        for b in range(len(sums)):
            sums[b] += values[entries[p, b]]
    return sums
