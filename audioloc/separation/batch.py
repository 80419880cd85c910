"""Separates one band of a long run of frames, by expectation-maximisation over the whole run."""

from dataclasses import dataclass

import numpy as np

from audioloc.geometry.array import Array
from audioloc.separation import expectation, mixture, overlap
from audioloc.separation.mixture import across_bins
from audioloc.separation.nodes import Nodes
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.lanes import TINY

EARLY, FINAL = 0.5, 0.6  # exponents that temper the posteriors: while learning, and for the Wiener filter
LEAST_SHARE = 0.02  # added to each prior that is learnt, so that no class is ruled out for good
TIMBRE_BINS = 100  # a voice's long-term spectrum counts relative to its mean within this reach
REMEMBERED = 0.7  # the weight of earlier runs
SETTLED_PASSES = 2  # are enough for those who sit where they sat before: they start from their own covariances
REFLECTED = 0.025  # a talker's diffuse share, before any is learnt
GEOMETRY_CELLS, TYPICAL_CELLS = 1.5, 5.0  # what geometry, and the band's mean covariance, count for beside the cells
STEADY = 0.2  # of a voice's mean variance, added to each cell's: a filter that jumps less keeps soft consonants
STEADY_HZ = 1000.0  # below it that fades out, since the vowels there would only leak more
LATE_LEFT = 0.03  # the share of the recent past's power that outlives dereverberation


@dataclass(frozen=True)
class Fit:
    """The mixture of one band and run."""

    x: Floats
    """The cells, at unit power, in the kernels' layout."""
    power: Floats
    """(frames, bins)."""
    floor: Floats
    """(bins,): the power of the noise."""
    late: Floats
    """(frames, bins): the power of the recent past."""
    covariances: Floats
    shares: Floats
    """(classes, frames, bins): the posteriors."""
    variances: Floats
    """(classes, frames, bins): what each class would need to explain the cell alone."""


class BatchBand:
    """One band's state from run to run. The number of `frequencies` is a multiple of LANES."""

    def __init__(self, array: Array, frequencies: Floats, passes: int) -> None:
        self._priors, self._passes = mixture.Priors(array, frequencies, REFLECTED), passes
        self._level = mixture.Leveller(array)
        self._memory: dict[int, tuple[Floats, Floats]] = {}
        """Per class: where it last was, and the scatter of its cells there."""

    def fit(self, dry: Floats, wet_power: Floats, nodes: Nodes, activity: Floats) -> Fit:
        """Fit dereverberated tiles. wet_power: (frames, bins). activity: the tracker's, (sources, frames)."""
        x, power = self._level(dry)
        late, loudness = _recent_past(wet_power), np.sqrt(np.sqrt(power))
        floor = across_bins(np.partition(power, len(power) // 10, axis=0)[len(power) // 10], 4)
        start = np.concatenate([self._priors.talkers(nodes.directions[:-1]), self._priors.background], axis=1)
        earlier = self._recalled(nodes, start)

        # A class's prior is a product: by cell, by frame and by bin.
        heard = np.vstack([mixture.IDLE + (1 - mixture.IDLE) * activity, np.ones(len(power))], dtype=np.float32)
        faint = np.ones((len(heard), *power.shape), np.float32)
        faint[-1] = mixture.background_odds(power, floor, late)
        by_cell, by_frame, by_bin = faint, heard, np.ones_like(faint[:, 0])
        covariances, shares, variances = start + earlier, np.zeros_like(faint), np.zeros_like(faint)
        passes = SETTLED_PASSES if self._knows(nodes) else self._passes
        for step in range(passes):
            # Early passes are tempered, and tied to the first: else a bin's classes can trade places.
            temper = EARLY if step < passes - 1 else 1
            own = expectation.step(x, covariances, nodes.index, (by_cell, by_frame, by_bin), temper, shares, variances)
            if step == 0:
                by_cell = faint * np.sqrt(np.sqrt(shares + LEAST_SHARE))
                start[:, -1] *= 1e-4  # the background's geometry is now needed only in digital silence
                guess = GEOMETRY_CELLS * start + TYPICAL_CELLS * mixture.typical(own)
            by_frame = heard * (np.vecdot(shares, loudness) / loudness.sum(axis=1) + LEAST_SHARE)
            by_bin[:-1] = timbres(np.einsum("ktf,tf->kf", shares[:-1], loudness * loudness))
            learnt = nodes.pooled(own) + earlier
            covariances = guess + learnt
        for node in set(nodes.index.max(axis=1)) - {-1}:
            self._memory[int(nodes.owners[node])] = nodes.directions[node], learnt[:, node].copy()

        faint[-1] = np.sqrt(faint[-1])
        expectation.step(x, covariances, nodes.index, (faint, by_frame**FINAL, by_bin**FINAL), FINAL, shares, variances)
        return Fit(x, power, floor, late, covariances, shares, variances)

    def _knows(self, nodes: Nodes) -> bool:
        """Whether all who sound are remembered, where they are."""
        near = sum((nodes.kinship(source, at) for source, (at, _) in self._memory.items()), np.zeros(len(nodes.owners)))
        return bool(near[nodes.index[nodes.index >= 0]].min() > 1 / 2)

    def _recalled(self, nodes: Nodes, like: Floats) -> Floats:
        earlier = np.zeros_like(like)
        for source, (direction, scatter) in self._memory.items():
            own = nodes.owners == source
            earlier[:, own] = (REMEMBERED * nodes.kinship(source, direction))[own, None, None, None] * scatter[:, None]
        return earlier


def voices(fit: Fit, nodes: Nodes, frequencies: Floats, overlap_passes: int) -> Complexes:
    """Return the sources at the first microphone, (frames, bins, sources)."""
    variances = mixture.blurred(fit.variances * fit.shares * fit.power, 0.1, axis=1)
    # The dearer model of `overlap` earns nothing while one source sounds alone.
    if (together := (nodes.index[:-1] >= 0).sum(axis=0) > 1).any():
        x, index, parts = (values.compress(together, axis=1) for values in (fit.x, nodes.index, variances))
        for _ in range(overlap_passes):
            parts = mixture.blurred(parts, 0.2)
            relative = mixture.relative(parts, fit.power[together], 2 * fit.floor).clip(1e-4, 1e4)
            ratios, heard, expected = overlap.slopes(x, fit.covariances, index, relative)
            parts *= np.sqrt(ratios)
            overlap.stretch(fit.covariances, nodes.pooled(heard), nodes.pooled(expected))
        variances[:, together] = parts
    variances[-1] += LATE_LEFT * fit.late
    steady = (STEADY * np.minimum(frequencies / STEADY_HZ, 1) ** 2).astype(np.float32)
    variances[:-1] += steady * variances[:-1].mean(axis=1, keepdims=True)
    return mixture.voices(fit.x, fit.covariances, nodes.index, variances, fit.power, fit.floor)


def _recent_past(power: Floats) -> Floats:
    """Return a fading mean, (frames, bins), of the frames that are old enough to be late reverberation."""
    past = np.zeros_like(power)
    past[3:] = 0.3 * power[:-3]
    for lag in 1, 2, 4, 8:  # a recursive filter, unrolled by doubling
        past[lag:] += 0.7**lag * past[:-lag]
    return past


def timbres(magnitudes: Floats) -> Floats:
    """Return the odds that each talker's long-term spectrum gives, for (talkers, bins).

    Voices of different pitch favour different bins, which still tells two talkers apart while they cross.
    """
    spectra = across_bins(magnitudes, 1)
    spectra /= across_bins(spectra, TIMBRE_BINS) + TINY
    return np.sqrt(spectra / (spectra.mean(axis=0) + TINY) + LEAST_SHARE)
