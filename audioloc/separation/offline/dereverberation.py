"""Removes late reverberation from long runs, by weighted prediction error (WPE; Nakatani et al., 2010)."""

import numpy as np

from audioloc.separation.kernels.least_squares import LeastSquaresPredictor
from audioloc.separation.kernels.power import mean_power
from audioloc.separation.model.constants import WPE_FLOOR, WPE_INPUTS, WPE_MEMORY_S, WPE_SMOOTHING
from audioloc.separation.model.wpe import prediction_lags, prediction_weights
from audioloc.support.filters import three_tap
from audioloc.support.threads import map_threads
from audioloc.support.tiled import Spectra

BAND_BINS = 64  # at a time, so that they stay in the processor's cache
THINNING_BINS = 192  # higher up there is less to remove: from here a predictor has half the inputs, later a third
FRAMES_PER_INPUT = 4  # with fewer to learn from, a predictor takes away speech


class Dereverberator:
    """Predicts each bin from its past on all microphones, and subtracts that. It learns from each run first."""

    def __init__(self, hop_s: float) -> None:
        self._hop_s = hop_s
        self._bands: dict[int, _Band] = {}

    def process(self, spectra: Spectra) -> None:
        """Dereverberate a run in place."""

        def process_band(first: int) -> None:
            band = spectra[:, first : first + BAND_BINS]
            if first not in self._bands:
                thinning = min(1 + first // THINNING_BINS, 3)
                inputs = min(WPE_INPUTS.offline // thinning, len(spectra) // FRAMES_PER_INPUT)
                lags = prediction_lags(inputs, band.mics, self._hop_s)
                self._bands[first] = _Band(band.bins, band.mics, lags, self._hop_s)
            self._bands[first].process(band)

        map_threads(process_band, range(0, spectra.bins, BAND_BINS))


class _Band:
    """The state of a few bins from run to run."""

    def __init__(self, bins: int, mics: int, lags: list[int], hop_s: float) -> None:
        self._past = Spectra.zeros(max(lags), bins, mics)
        self._predictor = LeastSquaresPredictor(bins, mics, lags)
        self._memory_frames = WPE_MEMORY_S / hop_s

    def process(self, spectra: Spectra) -> None:
        """Alternate between the dry sound's variances and the predictor. `spectra` holds the latest dry estimate."""
        frames, predictor = len(spectra), self._predictor
        wet = Spectra.concatenate([self._past, spectra])
        self._past = wet[frames:].copy()
        floor = WPE_FLOOR.offline * mean_power(wet).mean(axis=0)
        predictor.next_run(forgetting=np.exp(-frames / self._memory_frames))
        # The variances come from the last run's predictor. The first run needs a rough pass of its own.
        rough_stride = max(frames // (FRAMES_PER_INPUT * predictor.inputs), 1)
        for stride in [1] if predictor.is_fitted else [rough_stride, 1]:
            if predictor.is_fitted:
                predictor.residual(wet, out=spectra)
            # One cell is a poor estimate of its variance, and the predictor would overfit.
            variances = three_tap(mean_power(spectra), WPE_SMOOTHING.offline)
            variances = three_tap(variances, 0.1, axis=0)
            predictor.fit(wet, stride * prediction_weights(variances, floor), stride)
        predictor.residual(wet, out=spectra)
