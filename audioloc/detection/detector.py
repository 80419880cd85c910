"""Finds the directions from which direct sound arrives in one interval."""

import math
from dataclasses import dataclass, replace

import numpy as np

from audioloc.detection.cells import LEAST_BINS, Cells
from audioloc.detection.intensity import with_elevations
from audioloc.detection.mixture import CHANCE_LLR, SAME_PEAK, Wave, fit_mixture
from audioloc.detection.noise import SteadyNoise
from audioloc.detection.waves import WaveModel
from audioloc.detection.wide import LagSearch
from audioloc.geometry.array import Array
from audioloc.geometry.models import Capsules
from audioloc.support.aliases import Floats

KEPT_CELLS = 300  # the best of an interval: more add little, but a wide array's many lobes need twice as many
LEAST_WEIGHT = 0.02  # of a cell that is worth a look
LOUD = 30.0  # times its floor: stationary noise all but never stands so far above it
STEADY_SHARE = 0.1  # of loud cells: a wave with fewer, where the steady noise comes from, is that noise
BIAS = 0.012  # slowness by which a wave is off at best
SCATTER = 0.05  # squared slowness that is added to that for a llr of one nat
SHARED_CELLS, ON_A_LINE = 6, 25  # that count as one, since they share reflections: on a line, whole cones of them


@dataclass(frozen=True, slots=True)
class Detection:
    """A plane wave in one interval."""

    slowness: Floats
    """(3,), in the array's own frame."""
    variance: float
    """Of each coordinate of the slowness."""
    llr: float
    """What the wave adds to the log-likelihood of the interval, in nats."""
    contrast: float
    """The share of its cells that stand out from stationary noise."""
    steady: bool = False
    """It is the source of the steady noise, as heard over the last seconds."""


class Detector:
    """Fits waves to an interval's best cells, against diffuse sound and steady noise. frequencies: (bins,), hertz."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._array = array
        self._search = LagSearch(array, frequencies) if array.focus_m else None
        self._model = WaveModel(array, frequencies, self._search)
        # A faint signal common to all channels is electrical, unless the array hears some direction that way.
        self._tells_common = array.rank > 1 and not array.wide and array.distances.any()
        self._noise: SteadyNoise | None = None
        self._field = self._model.diffuse
        self._steady: list[Detection] = []
        self._last: list[Floats] = []
        """The slowness of the latest strong wave, if there was one."""

    def step(self, cells: Cells) -> list[Detection]:
        """Return the interval's waves, in the order in which they joined the mixture; the steady come last."""
        if cells.noise is not self._noise:
            self._noise = cells.noise
            self._field, self._steady = self._model.field(cells.noise), self._steady_sources(cells.noise)
        waves = self._sounding(cells)
        for steady in self._steady:
            waves = [
                w for w in waves if w.contrast > STEADY_SHARE or math.dist(w.slowness, steady.slowness) > SAME_PEAK
            ]
        if self._search:
            places = self._search.remember([wave.slowness for wave in waves], [wave.llr for wave in waves])
            waves = [replace(wave, slowness=at) for wave, at in zip(waves, places, strict=True) if at is not None]
        self._last = [wave.slowness for wave in waves[:1] if wave.llr > CHANCE_LLR] or self._last
        return waves + self._steady

    def _sounding(self, cells: Cells) -> list[Detection]:
        by_bin, kept = cells.weights.T.ravel(), KEPT_CELLS * (1 + self._array.wide)
        chosen = np.flatnonzero(by_bin > LEAST_WEIGHT)
        if len(chosen) > kept:
            chosen = chosen[by_bin[chosen] > np.partition(by_bin[chosen], -kept)[-kept]]
        if len(chosen) < LEAST_BINS:
            return []
        bins, frames = np.divmod(chosen, len(cells.weights))
        spectra, weights, loud = cells.spectra[frames, bins], by_bin[chosen], cells.contrast[frames, bins] > LOUD
        known = [steady.slowness for steady in self._steady]  # beside a null, a peak is too sharp for the grid
        trial = self._model.trial(self._field, spectra, bins, weights)
        waves, owned = fit_mixture(trial, ~loud & self._tells_common, known)
        if waves and "ambisonics" in self._array.hearing and isinstance(model := self._array.model, Capsules):
            directions = with_elevations(np.array([w.slowness for w in waves]), owned, model.gains, spectra, weights)
            waves = [replace(wave, slowness=at) for wave, at in zip(waves, directions, strict=True)]
        return [self._detection(wave, own @ loud / own.sum()) for wave, own in zip(waves, owned, strict=True)]

    def _steady_sources(self, noise: SteadyNoise) -> list[Detection]:
        """Locate the steady noise, which whitening hides: its response in each bin serves as one cell."""
        if len(bins := np.flatnonzero(noise.excess)) < LEAST_BINS:
            return []
        weights = (1 - 1 / (1 + noise.excess[bins])).astype(np.float32)
        trial = self._model.trial(self._model.diffuse, noise.responses[bins], bins, weights)
        waves, _ = fit_mixture(trial, np.ones(len(bins), bool), self._last)
        return [self._detection(wave, 0.0, steady=True) for wave in waves[:1] if wave.llr > CHANCE_LLR]

    def _detection(self, wave: Wave, contrast: float, *, steady: bool = False) -> Detection:
        variance = BIAS**2 + SCATTER / wave.llr + (SHARED_CELLS if self._array.rank > 1 else ON_A_LINE) / wave.curvature
        return Detection(wave.slowness, variance, wave.llr, contrast, steady)
