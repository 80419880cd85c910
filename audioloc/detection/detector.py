"""Finds the directions from which direct sound arrives in one interval."""

from dataclasses import dataclass

import numpy as np

from audioloc.detection import likelihood
from audioloc.detection.cells import Cells
from audioloc.geometry.array import Array
from audioloc.geometry.directions import to_slowness
from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence, steering_vectors
from audioloc.support.aliases import Complexes, Floats

KEPT_CELLS = 300
MISMATCH = 0.03  # white noise added to the diffuse field, so that whitening does not magnify the array's own errors
TRIAL_SHARE = 0.1
LEAST_GAIN = 3.0
MOST_AT_ONCE = 6
STEADY_CONTRAST = 30.0  # stationary noise all but never stands this far above its own floor


@dataclass(frozen=True, slots=True)
class Detection:
    """A plane wave in one interval."""

    slowness: Floats
    """(3,), in the array's own frame."""
    variance: float
    """Of each coordinate of the slowness."""
    gain: float
    """What the wave adds to the log-likelihood of the interval, in nats."""
    contrast: float
    """The share of its cells that stand out from stationary noise."""


class Detector:
    """Grows a mixture of plane waves over diffuse sound, greedily, so that each wave explains its side lobes away."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._rank = array.rank
        positions = to_slowness(array, array.centred)
        wavenumbers = 2 * np.pi * frequencies / SPEED_OF_SOUND
        coherence = diffuse_coherence(array.distances, frequencies)
        inverse = np.linalg.inv(coherence + MISMATCH * np.eye(len(array)))
        self._grid = search_grid(array.rank, wavenumbers[-1] * positions[:, 0].std())
        # The last column, of zero slowness, is a signal common to all channels.
        a = steering_vectors(positions, np.vstack([self._grid, np.zeros(3)]), frequencies, single=True)
        a /= np.sqrt((a.conj() @ inverse.astype(np.complex64) * a).real.sum(axis=2, keepdims=True))
        self._table = np.ascontiguousarray(np.stack([a.real, a.imag]).transpose(1, 3, 0, 2))
        self._inverse = np.ascontiguousarray(inverse.transpose(1, 2, 0), np.float32)
        some = np.unique(np.geomspace(1, len(frequencies), 24).round()).astype(int) - 1  # it changes slowly
        scale = _fair_scale(coherence[some], inverse[some], a[some, :: max(len(self._grid) // 12, 1)])
        self._scale = np.interp(frequencies, frequencies[some], scale).astype(np.float32)
        self._model = (self._inverse, wavenumbers, positions, self._scale)

    def step(self, cells: Cells) -> list[Detection]:
        """Return the interval's plane waves, in the order in which they joined the mixture."""
        by_bin = cells.weights.T.ravel()
        chosen = np.flatnonzero(by_bin > 0.02)
        if len(chosen) > KEPT_CELLS:
            chosen = chosen[by_bin[chosen] > np.partition(by_bin[chosen], -KEPT_CELLS)[-KEPT_CELLS]]
        if len(chosen) < 5:
            return []
        bins, frames = np.divmod(chosen, len(cells.weights))
        weights, loud = by_bin[chosen], cells.contrast[frames, bins] > STEADY_CONTRAST
        whitened = likelihood.whiten(cells.spectra[frames, bins], bins, self._inverse)
        ratios = likelihood.grid_ratios(whitened, bins, weights, self._table, self._scale)
        mixture = np.ones(len(chosen), np.float32)
        if self._rank > 1:
            # Steady hiss on all channels is electrical. A line cannot tell it from sound at broadside.
            common = np.where(loud, mixture, ratios[:, -1])
            share, _ = likelihood.fit_share(common, mixture)
            mixture = (1 - share) * mixture + share * common

        def climb(slowness: Floats, others: Floats, share: float) -> tuple[Floats, float, Floats]:
            return likelihood.climb(whitened, bins, weights, *self._model, slowness, others, share)

        waves: list[tuple[Floats, float, float]] = []
        parts: list[Floats] = []
        untried = np.ones(len(self._grid))
        for _ in range(MOST_AT_ONCE):
            gains = likelihood.grid_gains(ratios, mixture, TRIAL_SHARE)[:-1] * untried
            best = gains.argmax()
            if gains[best] < LEAST_GAIN:
                break
            share, _ = likelihood.fit_share(ratios[:, best].copy(), mixture)
            slowness, curvature, ratio = climb(self._grid[best], mixture, share)
            share, gain = likelihood.fit_share(ratio, mixture)
            parts = [(1 - share) * part for part in parts] + [share * ratio]
            mixture = (1 - share) * mixture + share * ratio
            untried *= ((self._grid - slowness) ** 2).sum(axis=1) > 0.1**2
            untried[best] = 0
            waves.append((slowness, curvature, gain))

        detections = []
        for k, (slowness, curvature, gain) in enumerate(waves):
            if k < len(waves) - 1:  # it was drawn towards the waves that joined after it
                share = min(float((parts[k] / mixture).mean()), 0.99)
                others = np.maximum(mixture - parts[k], 1e-6)
                slowness, curvature, ratio = climb(slowness, others / (1 - share), share)
                parts[k] = share * ratio
                mixture = others + parts[k]
            owned = parts[k] / mixture
            if gain > 0:
                detections.append(
                    Detection(slowness, self._variance(curvature, gain), gain, owned @ loud / owned.sum())
                )
        return detections

    def _variance(self, curvature: float, gain: float) -> float:
        """The curvature alone is too hopeful, since cells share their reflections; on a line, whole cones of them."""
        return 0.012**2 + 0.05 / gain + (25 if self._rank == 1 else 6) / curvature


def search_grid(rank: int, phase_spread: float) -> Floats:
    """Return slowness vectors (points, 3) on a segment, a disc or a sphere, close enough for each peak to touch one.

    phase_spread: the standard deviation of the microphones' phases per unit of slowness at the top frequency, radians.
    """
    step = float(np.clip((0.4, 0.7, 1.0)[rank - 1] / phase_spread, (0.005, 0.05, 0.1)[rank - 1], 0.18))
    if rank == 1:
        return np.linspace(-1, 1, round(2 / step) + 1)[:, None] * [1, 0, 0]
    count = round((1 if rank == 2 else 4) * np.pi / step**2)
    share = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))  # the golden angle
    height = np.zeros(count) if rank == 2 else 2 * share - 1
    radius = np.sqrt(share if rank == 2 else 1 - height**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=1)


def _fair_scale(coherence: Floats, inverse: Floats, steering: Complexes) -> Floats:
    """Return, per bin, the factor that gives the likelihood ratio a mean of 1 over a fixed sample of diffuse sound."""
    mics = coherence.shape[1]
    white = np.random.default_rng(0).standard_normal((300, 2 * mics)).view(complex)
    x = (white @ np.linalg.cholesky(coherence + 0.1 * MISMATCH * np.eye(mics)).swapaxes(1, 2)).astype(np.complex64)
    y = x @ inverse.astype(np.complex64)
    cosines = np.abs(y @ steering.conj().swapaxes(1, 2)) ** 2 / (y * x.conj()).real.sum(axis=2, keepdims=True)
    misses = 1 - likelihood.FIT * cosines
    return 1 / (1 / (misses * misses * misses)).mean(axis=(1, 2))
