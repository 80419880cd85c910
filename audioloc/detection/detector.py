"""Finds the directions from which direct sound arrives in one interval."""

import math
from dataclasses import dataclass, replace

import numpy as np

from audioloc.detection.cells import MIN_BINS, Cells
from audioloc.detection.intensity import with_elevations
from audioloc.detection.mixture import CHANCE_LLR, SAME_PEAK, Wave, fit_mixture
from audioloc.detection.noise import SteadyNoise
from audioloc.detection.spots import Spots
from audioloc.detection.waves import WaveModel
from audioloc.detection.wide import LagSearch
from audioloc.geometry.array import Array
from audioloc.geometry.models import Capsules
from audioloc.support.aliases import Floats, Ints

MAX_CELLS = 300  # the best of an interval: more add little, but a wide array's many lobes need twice as many
MIN_WEIGHT = 0.02  # of a cell that is worth a look
LOUD_SNR = 30.0  # stationary noise all but never stands so far above its floor
MIN_LOUD_SHARE = 0.1  # of loud cells: a wave with fewer, where the steady noise comes from, is that noise
# A detection's variance has three terms: the array's bias, the reflections, and the inverse curvature of the fit.
BIAS = 0.012  # slowness by which a wave is off at best
REFLECTION_VARIANCE = 0.05  # squared slowness, for an llr of one nat
CORRELATED_CELLS, CORRELATED_ON_A_LINE = 6, 25  # count as one, since they share reflections; on a line, whole cones


@dataclass(frozen=True, slots=True)
class Detection:
    """A plane wave in one interval."""

    slowness: Floats
    """(3,), in the array's own frame."""
    variance: float
    """Of each coordinate of the slowness."""
    llr: float
    """The log-likelihood ratio of the interval with this wave against without, in nats."""
    loud_share: float
    """The share of its cells that stand out from stationary noise."""
    steady: bool = False
    """It is the source of the steady noise, as heard over the last seconds."""


class Detector:
    """Fits waves to an interval's best cells, against diffuse sound and steady noise. frequencies: (bins,), hertz."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._array = array
        search = LagSearch(array, frequencies) if array.focus_m else None
        self._spots: Spots | None = search.spots if search else None
        self._model = WaveModel(array, frequencies, search)
        # A faint signal common to all channels is electrical, unless the array hears some direction that way.
        self._rejects_common_mode = array.rank > 1 and not array.wide and array.distances.any()
        self._noise: SteadyNoise | None = None
        self._background = self._model.diffuse
        self._steady: list[Detection] = []
        self._latest_strong: list[Floats] = []
        """The slowness of the latest strong wave, if there was one."""

    def step(self, cells: Cells) -> list[Detection]:
        """Return the interval's waves, in the order in which they joined the mixture; the steady come last."""
        if cells.noise is not self._noise:
            self._noise = cells.noise
            self._background = self._model.background(cells.noise)
            self._steady = self._locate_noise(cells.noise)
        waves = [wave for wave in self._detect(cells) if not self._is_steady_noise(wave)]
        if self._spots:
            places = self._spots.update([wave.slowness for wave in waves], [wave.llr for wave in waves])
            waves = [replace(wave, slowness=at) for wave, at in zip(waves, places, strict=True) if at is not None]
        if waves and waves[0].llr > CHANCE_LLR:
            self._latest_strong = [waves[0].slowness]
        return waves + self._steady

    def _detect(self, cells: Cells) -> list[Detection]:
        frames, bins = _best_cells(cells.weights, 2 * MAX_CELLS if self._array.wide else MAX_CELLS)
        if len(bins) < MIN_BINS:
            return []
        spectra, weights = cells.spectra[frames, bins], cells.weights[frames, bins]
        is_loud = cells.snr[frames, bins] > LOUD_SNR
        known = [steady.slowness for steady in self._steady]  # beside a null, a peak is too sharp for the grid
        candidates = self._model.candidates(self._background, spectra, bins, weights)
        waves, responsibilities = fit_mixture(candidates, ~is_loud & self._rejects_common_mode, known)
        if waves and "ambisonics" in self._array.hearing and isinstance(self._array.model, Capsules):
            directions = np.array([wave.slowness for wave in waves])
            directions = with_elevations(directions, responsibilities, self._array.model.gains, spectra, weights)
            waves = [replace(wave, slowness=at) for wave, at in zip(waves, directions, strict=True)]
        loud_shares = [row @ is_loud / row.sum() for row in responsibilities]
        return [self._detection(wave, share) for wave, share in zip(waves, loud_shares, strict=True)]

    def _is_steady_noise(self, wave: Detection) -> bool:
        """Whether a wave is only what whitening has left of the steady noise."""
        is_there = any(math.dist(wave.slowness, steady.slowness) <= SAME_PEAK for steady in self._steady)
        return is_there and wave.loud_share <= MIN_LOUD_SHARE

    def _locate_noise(self, noise: SteadyNoise) -> list[Detection]:
        """Locate the steady noise, which whitening hides: its response in each bin serves as one cell."""
        bins = np.flatnonzero(noise.excess)
        if len(bins) < MIN_BINS:
            return []
        weights = (1 - 1 / (1 + noise.excess[bins])).astype(np.float32)
        candidates = self._model.candidates(self._model.diffuse, noise.responses[bins], bins, weights)
        waves, _ = fit_mixture(candidates, np.ones(len(bins), bool), self._latest_strong)
        return [self._detection(wave, 0.0, steady=True) for wave in waves[:1] if wave.llr > CHANCE_LLR]

    def _detection(self, wave: Wave, loud_share: float, *, steady: bool = False) -> Detection:
        correlated = CORRELATED_CELLS if self._array.rank > 1 else CORRELATED_ON_A_LINE
        variance = BIAS**2 + REFLECTION_VARIANCE / wave.llr + correlated / wave.curvature
        return Detection(wave.slowness, variance, wave.llr, loud_share, steady)


def _best_cells(weights: Floats, most: int) -> tuple[Ints, Ints]:
    """Return the frames and the bins of the cells of greatest weight, in order of their bins."""
    by_bin = weights.T.ravel()
    chosen = np.flatnonzero(by_bin > MIN_WEIGHT)
    if len(chosen) > most:
        threshold = np.partition(by_bin[chosen], -most)[-most]
        chosen = chosen[by_bin[chosen] > threshold]
    bins, frames = np.divmod(chosen, len(weights))
    return frames, bins
