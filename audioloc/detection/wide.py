"""Where a wide array should look: near-field SRP-PHAT, by a hierarchical search from coarse to fine.

Its peaks are a centimetre wide, so no grid could touch them all. Space is cut into boxes instead. A box scores, for
each pair of microphones, the best cross-correlation over all the delays that it holds, and the best are cut again.
"""

from itertools import product

import numpy as np

from audioloc.detection.kernels.lags import LEVELS, box_scores, cross_spectra, sparse_table, table_entries
from audioloc.detection.spots import Spots
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, to_points, to_slowness
from audioloc.geometry.models import SPEED_OF_SOUND, phasors
from audioloc.geometry.selection import spread_out
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.fourier import next_fast_length

MAX_MICS = 10  # the cost grows with the square of their number
PEAKS = 3  # that are sought anywhere: each costs a whole search
LAG_M = 0.006  # the path difference of one lag: an eighth of the shortest wavelength
BOX_M, BOX_LIMITS = 0.2, (0.04, 0.08)  # the first boxes' side at the array's centre, and its bounds as a slowness
SPOT_BOX, SPOT_RADIUS = 0.5, 1.5  # times that side: the side of the boxes around a spot, and a spot's radius
BEAM_WIDTH = 24  # the best boxes, which are cut again
BOX_MARGIN = 0.6  # of a box's side: with its centre so near the region, much of it lies inside
MAX_RANGE, MAX_ROOM_RANGE = 10.0, 3.0  # times the focus: the farthest point, and that of an array which locates
HEADROOM_M = 2.0  # talkers are no further above or below the microphones of an array that locates
DEFAULT_RANGE_M = 2.0  # is assumed where the microphones are too few to measure it


class Region:
    """The slowness vectors at which a wide array seeks sources: a shell about its centre."""

    def __init__(self, array: Array) -> None:
        self.axes = min(len(array.axes) + 1, 3)
        """How many coordinates they have."""
        ranges = np.array([0, MAX_ROOM_RANGE] if array.locates else [1, MAX_RANGE])
        if len(array) <= self.axes:
            ranges = np.full(2, max(DEFAULT_RANGE_M / array.focus_m, 2))
        self.shell = ranges / np.hypot(ranges, 1)
        """Their least and their greatest length."""

    def nearest(self, slowness: Floats) -> Floats:
        """Project (..., 3) onto the shell."""
        length = np.linalg.norm(slowness, axis=-1, keepdims=True) + 1e-12
        return slowness * length.clip(*self.shell) / length


class LagSearch:
    """frequencies: (bins,), hertz, whole multiples of their step."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self.region = Region(array)
        self._mics, self._frequencies = spread_out(array, MAX_MICS), frequencies
        self._pairs = np.array(np.triu_indices(len(self._mics), 1)).T.copy()

        # The inverse FFT is padded with zeros, so that its lags lie about LAG_M apart.
        bin_hz = frequencies[1] - frequencies[0]
        self._first_bin = round(frequencies[0] / bin_hz)
        shortest_fft = 2 * round(frequencies[-1] / bin_hz) + 2
        self._fft_size = next_fast_length(max(int(SPEED_OF_SOUND / bin_hz / LAG_M), shortest_fft))
        self._lag_m = SPEED_OF_SOUND / bin_hz / self._fft_size
        longest_lag = min(int(array.distances.max() / self._lag_m) + 2**LEVELS // 2, self._fft_size)
        self._lags = np.arange(-longest_lag, longest_lag + 1) % self._fft_size

        # The kernels work along the axes of the slowness, and measure lengths in lags.
        basis = from_slowness(array, np.eye(3))
        self._positions = (array.positions[self._mics] - array.centre) @ basis.T / self._lag_m
        self._focus = array.focus_m / self._lag_m

        self._side = float(np.clip(BOX_M / array.focus_m, *BOX_LIMITS))
        self._boxes = self._first_boxes(array, basis)
        self._entries = self._entries_of(self._boxes, self._side)
        self._corners = self._offsets([-1, 1])  # towards the centres of a box's halves along each axis
        self._around_spot = SPOT_BOX * self._side * self._offsets([-1, 0, 1])
        self.spots = Spots(array, SPOT_RADIUS * self._side)

    def peaks(self, spectra: Complexes, bins: Ints, weights: Floats) -> Floats:
        """Return slowness vectors (peaks, 3) for (cells, mics). Each is sought in the cells that earlier ones leave.

        After the strongest anywhere come those where sources were heard lately: a faint one is lost among all boxes.
        """
        phases = spectra[:, self._mics] / (abs(spectra[:, self._mics]) + 1e-30)
        found: list[Floats] = []
        for _ in range(PEAKS):
            cross = cross_spectra(phases, bins + self._first_bin, weights, self._pairs, self._fft_size // 2 + 1)
            correlations = np.fft.irfft(cross, self._fft_size).take(self._lags, axis=1)
            table = sparse_table(correlations).ravel()
            peak = self._search(table, self._boxes, self._entries, self._side)
            found.append(peak)
            # Successive cancellation: the cells that this peak explains lose their weight.
            point = self._focus * peak / np.sqrt(1 - peak @ peak)
            paths_m = np.linalg.norm(point - self._positions, axis=1) * self._lag_m
            beam = np.vecdot(phasors(-paths_m, self._frequencies)[bins], phases) / len(self._mics)
            weights = weights * (1 - abs(beam) ** 2) ** 2
        side = SPOT_BOX * self._side
        for spot in self.spots.centres:
            if np.linalg.norm(found - spot, axis=1).min() > side:
                boxes = spot + self._around_spot
                found.append(self._search(table, boxes, self._entries_of(boxes, side), side))
        return np.array(found)

    def _first_boxes(self, array: Array, basis: Floats) -> Floats:
        """Return the centres of the boxes that cover the region, (boxes, 3)."""
        count = int(1 / self._side) + 1
        ticks = np.arange(-count, count) + 0.5
        boxes = self._side * np.array(list(product(ticks, ticks, ticks if self.region.axes == 3 else [0])))
        kept = np.linalg.norm(self.region.nearest(boxes) - boxes, axis=1) < BOX_MARGIN * self._side
        kept &= np.isclose(to_slowness(array, boxes @ basis), boxes).all(axis=1)  # on the front side
        if array.locates:
            heights = to_points(array, self.region.nearest(boxes) @ basis)[:, 2]
            mic_heights = array.positions[:, 2]
            kept &= (heights > mic_heights.min() - HEADROOM_M) & (heights < mic_heights.max() + HEADROOM_M)
        return boxes[kept]

    def _offsets(self, steps: list[int]) -> Ints:
        """Return every combination of these steps along the region's axes, (combinations, 3)."""
        return np.array(list(product(steps, steps, steps if self.region.axes == 3 else [0])))

    def _search(self, table: Floats, boxes: Floats, entries: Ints, side: float) -> Floats:
        """Beam search: halve the best boxes until they are a lag wide, and return the centre of the very best."""
        scores = box_scores(table, entries)
        while side * self._focus > 1:
            side /= 2
            count = min(BEAM_WIDTH, len(scores))
            best = boxes[np.argpartition(scores, -count)[-count:]]
            boxes = (best[:, None] + side / 2 * self._corners).reshape(-1, 3)
            scores = box_scores(table, self._entries_of(boxes, side))
        return self.region.nearest(boxes[scores.argmax()])

    def _entries_of(self, boxes: Floats, side: float) -> Ints:
        geometry = self._positions, self._focus, self.region.shell, self.region.axes
        return table_entries(boxes, side, *geometry, self._pairs, len(self._lags))
