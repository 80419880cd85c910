"""Finds the directions from which direct sound arrives in one interval."""

import math
from dataclasses import dataclass, replace

import numpy as np

from audioloc.detection import likelihood
from audioloc.detection.cells import LEAST_BINS, Cells
from audioloc.detection.intensity import with_elevations
from audioloc.detection.manifold import Manifold, softened
from audioloc.detection.noise import SteadyNoise
from audioloc.detection.wide import LagSearch
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness, to_slowness
from audioloc.geometry.models import Capsules
from audioloc.geometry.sofa import Measured
from audioloc.geometry.steering import SPEED_OF_SOUND, is_plain, steering_vectors
from audioloc.support.aliases import Bools, Complexes, Floats, Ints

KEPT_CELLS, WIDE_CELLS = 300, 600  # a wide array needs more, to tell its many lobes apart
LEAST_WEIGHT = 0.02  # of a cell that is worth a look
TRIAL_SHARE = 0.1  # of the mixture, at which each direction is first tried
LEAST_GAIN = 3.0  # nats, for a wave to join the mixture
SAME_PEAK = 0.1  # slowness around a wave in which no other is sought
NARROW = 1.5  # cells whose middle half spans less than this ratio of frequencies may have grating lobes
MOST_LOBES, RIVAL, LOBES_APART = 4, 0.4, 0.5  # how many are then refined; their least share of the best gain; their gap
LEVEL = (
    0.3  # the share of its gain that a lobe in the array's plane is given over one on its axis, where few sources are
)
STEADY_SHARE = 0.1  # a wave with fewer loud cells, where the steady noise comes from, is that noise
STEADY_GAIN = 8.0  # nats that a steady source must gain: one clean tone gives more
BIAS, SCATTER = 0.012, 0.05  # a wave is off by this slowness at best, plus this variance for one nat of gain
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
    steady: bool = False
    """It is the source of the steady noise, as heard over the last seconds."""


class Detector:
    """Grows a mixture of plane waves over diffuse sound, greedily, so that each wave explains its side lobes away."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._array, self._rank = array, array.rank
        positions = to_slowness(array, array.centred)
        wavenumbers = 2 * np.pi * frequencies / SPEED_OF_SOUND
        coherence, inverse = likelihood.diffuse_model(array, frequencies)
        self._inverse, self._geometry = inverse.astype(np.complex64), (wavenumbers, positions)
        self._search = LagSearch(array, frequencies) if array.focus_m else None
        confine = self._search.region.nearest if self._search else self._possible
        self._manifold = None if is_plain(array) else Manifold(array, frequencies, confine)
        # A body delays sound as if the array were half as large again.
        phase_spread = 0 if self._search else wavenumbers[-1] * positions[:, 0].std() * (1.5 if array.hearing else 1)
        points = search_grid(array.rank, phase_spread)
        self._grid = self._tabulated(confine(points) if self._manifold else points)
        some = np.unique(np.geomspace(1, len(frequencies), 24).round()).astype(int) - 1  # it changes slowly
        sample = self._grid.steering[some, :: max(len(self._grid.points) // 12, 1)]
        scale = _fair_scale(coherence[some], inverse[some], sample)
        self._scale = np.interp(frequencies, frequencies[some], scale).astype(np.float32)
        self._field = self._diffuse = _Field(likelihood.packed(inverse), None, _fits(self._grid, None))
        # A signal common to all channels is electrical, unless the array hears some direction that way.
        self._tells_common = array.rank > 1 and not array.wide and array.distances.any()
        self._kept = WIDE_CELLS if array.wide else KEPT_CELLS
        self._noise: SteadyNoise | None = None
        self._steady: list[Detection] = []

    def step(self, cells: Cells) -> list[Detection]:
        """Return the interval's plane waves, in the order in which they joined the mixture; the steady come last."""
        if cells.noise is not self._noise:
            self._noise = cells.noise
            self._field, self._steady = self._whitening(cells.noise), self._steady_sources(cells.noise)
        by_bin = cells.weights.T.ravel()
        chosen = np.flatnonzero(by_bin > LEAST_WEIGHT)
        if len(chosen) > self._kept:
            chosen = chosen[by_bin[chosen] > np.partition(by_bin[chosen], -self._kept)[-self._kept]]
        bins, frames = np.divmod(chosen, len(cells.weights))
        loud = cells.contrast[frames, bins] > STEADY_CONTRAST
        electrical = ~loud & self._tells_common
        waves = self._waves(self._field, cells.spectra[frames, bins], bins, by_bin[chosen], loud, electrical)
        for steady in self._steady:
            waves = [
                w for w in waves if w.contrast > STEADY_SHARE or math.dist(w.slowness, steady.slowness) > SAME_PEAK
            ]
        if self._search:
            places = self._search.remember([wave.slowness for wave in waves], [wave.gain for wave in waves])
            waves = [replace(wave, slowness=at) for wave, at in zip(waves, places, strict=True) if at is not None]
        return waves + self._steady

    def _possible(self, slowness: Floats) -> Floats:
        """Return the nearest slowness, (..., 3), that a direction has; with measured responses, a measured one."""
        directions = from_slowness(self._array, slowness)
        if isinstance(model := self._array.model, Measured):
            directions = model.covered(directions.reshape(-1, 3)).reshape(slowness.shape)
        return to_slowness(self._array, directions)

    def _tabulated(self, points: Floats) -> "_Grid":
        if self._manifold:
            a = self._manifold.at(points)
        else:
            wavenumbers, positions = self._geometry
            a = steering_vectors(positions, points, wavenumbers * SPEED_OF_SOUND / (2 * np.pi), single=True)
        a = np.concatenate([a, np.ones_like(a[:, :1])], axis=1)
        a /= np.sqrt((a.conj() @ self._inverse * a).real.sum(axis=2, keepdims=True) + 1e-20)
        return _Grid(points, a, np.ascontiguousarray(np.stack([a.real, a.imag]).transpose(1, 3, 0, 2)))

    def _whitening(self, noise: SteadyNoise) -> "_Field":
        """Add the steady noise to the diffuse field, by the Sherman-Morrison formula."""
        if not noise.excess.any():
            return self._diffuse
        depth = np.sqrt(noise.excess / (1 + noise.excess), dtype=np.float32)[:, None, None]
        null = self._inverse @ noise.responses[..., None] * depth
        return _Field(likelihood.packed(self._inverse - null * null.conj().mT), null, _fits(self._grid, null))

    def _steady_sources(self, noise: SteadyNoise) -> list[Detection]:
        """Locate the steady noise, which whitening hides: its response in each bin serves as one cell."""
        bins = np.flatnonzero(noise.excess)
        weights = (1 - 1 / (1 + noise.excess[bins])).astype(np.float32)
        waves = self._waves(
            self._diffuse, noise.responses[bins], bins, weights, *np.full((2, len(bins)), [[False], [True]])
        )
        return [replace(wave, steady=True) for wave in waves[:1] if wave.gain > STEADY_GAIN]

    def _waves(
        self, field: "_Field", spectra: Complexes, bins: Ints, weights: Floats, loud: Bools, electrical: Bools
    ) -> list[Detection]:
        """Fit the mixture to (cells, mics). electrical: the cells that may be a signal common to all channels."""
        if len(bins) < LEAST_BINS:
            return []
        spectra = softened(self._array, spectra)
        whitened = likelihood.whiten(spectra, bins, field.inverse)
        grid, fitting = self._grid, field.fits
        if self._search:
            grid = self._tabulated(self._search.peaks(spectra, bins, weights))
            fitting = _fits(grid, field.null)
        ratios = likelihood.grid_ratios(whitened, bins, weights, grid.table, fitting, self._scale)
        mixture = np.ones(len(bins), np.float32)
        if electrical.any():
            common = np.where(electrical, ratios[:, -1], mixture)
            share, _ = likelihood.fit_share(common, mixture)
            mixture = (1 - share) * mixture + share * common

        def climb(slowness: Floats, others: Floats, share: float) -> tuple[Floats, float, Floats]:
            if self._manifold:
                return self._manifold.climb(
                    whitened, bins, weights, field.inverse, self._scale, slowness, others, share
                )
            model = field.inverse, *self._geometry, self._scale
            return likelihood.climb(whitened, bins, weights, *model, slowness, others, share)

        def fit(start: Floats) -> tuple[float, Floats, float, Floats, float, Floats]:
            share, _ = likelihood.fit_share(ratios[:, _nearest(grid.points, start)].copy(), mixture)
            slowness, curvature, ratio = climb(start, mixture, max(share, LEAST_WEIGHT))
            share, gain = likelihood.fit_share(ratio, mixture)
            return gain, start, share, slowness, curvature, ratio

        # Beside a null the likelihood has a peak that is too sharp for the grid.
        hints = [steady.slowness for steady in self._steady if field is self._field]
        waves: list[tuple[Floats, float, float]] = []
        parts: list[Floats] = []
        untried = np.ones(len(grid.points))
        for _ in range(MOST_AT_ONCE):
            gains = likelihood.grid_gains(ratios, mixture, TRIAL_SHARE)[:-1] * untried
            if gains.max() < LEAST_GAIN:
                break
            fits = [
                fit(start)
                for start in [*grid.points[self._peaks(grid.points, gains, bins)], *(hints if not waves else [])]
            ]
            gain, start, share, slowness, curvature, ratio = max(
                fits, key=lambda each: each[0] * (1 + LEVEL * np.linalg.norm(each[3]))
            )
            parts = [(1 - share) * part for part in parts] + [share * ratio]
            mixture = (1 - share) * mixture + share * ratio
            untried *= ((grid.points - slowness) ** 2).sum(axis=1) > SAME_PEAK**2
            untried[_nearest(grid.points, start)] = 0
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
        if detections and "ambisonics" in self._array.hearing and isinstance(model := self._array.model, Capsules):
            shares = np.array([part / mixture for part, wave in zip(parts, waves, strict=True) if wave[2] > 0])
            directions = np.array([wave.slowness for wave in detections])
            directions = with_elevations(directions, shares, model.gains, spectra, weights)
            return [replace(wave, slowness=at) for wave, at in zip(detections, directions, strict=True)]
        return detections

    def _peaks(self, points: Floats, gains: Floats, bins: Ints) -> list[int]:
        """Return the best grid point, and far ones that are nearly as good: a narrow band has grating lobes."""
        low, high = self._geometry[0][bins[[len(bins) // 4, -1 - len(bins) // 4]]]
        peaks: list[int] = []
        least = RIVAL * gains.max()
        while len(peaks) < (MOST_LOBES if high < NARROW * low else 1) and gains.max() > least:
            peaks.append(int(gains.argmax()))
            gains = gains * (((points - points[peaks[-1]]) ** 2).sum(axis=1) > LOBES_APART**2)
        return peaks

    def _variance(self, curvature: float, gain: float) -> float:
        """The curvature alone is too hopeful, since cells share their reflections; on a line, whole cones of them."""
        return BIAS**2 + SCATTER / gain + (25 if self._rank == 1 else 6) / curvature


@dataclass(frozen=True)
class _Field:
    """All that is no plane wave, of covariance G, as the kernels take it."""

    inverse: Floats
    null: Complexes | None
    """(bins, mics, 1): what the steady noise takes from the diffuse field's inverse."""
    fits: Floats


@dataclass(frozen=True)
class _Grid:
    """The places that are tried first. One more column, the last, is a signal common to all channels."""

    points: Floats
    steering: Complexes
    """(bins, columns, mics), of length 1 once whitened by the diffuse field."""
    table: Floats
    """The same, as the kernels take it."""


def _fits(grid: _Grid, null: Complexes | None) -> Floats:
    if null is None:
        return np.full(grid.steering.shape[:2], likelihood.FIT, np.float32)
    return likelihood.FIT / np.maximum(1 - abs(grid.steering @ null.conj())[..., 0] ** 2, 1e-4)


def _nearest(points: Floats, slowness: Floats) -> int:
    return int(((points - slowness) ** 2).sum(axis=1).argmin())


def search_grid(rank: int, phase_spread: float) -> Floats:
    """Return slowness vectors (points, 3) on a segment, a disc or a sphere, close enough for each peak to touch one.

    phase_spread: the standard deviation of the microphones' phases per unit of slowness at the top frequency, radians.
    """
    step = float(np.clip((0.4, 0.7, 1.0)[rank - 1] / max(phase_spread, 1e-9), (0.005, 0.05, 0.1)[rank - 1], 0.18))
    if rank == 1:
        return np.linspace(-1, 1, round(2 / step) + 1)[:, None] * [1, 0, 0]
    count = round((1 if rank == 2 else 4) * np.pi / step**2)
    share = (np.arange(count) + 0.5) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))  # the golden angle
    height = np.zeros(count) if rank == 2 else 2 * share - 1
    radius = np.sqrt(share if rank == 2 else 1 - height**2)
    return np.stack([radius * np.cos(turn), radius * np.sin(turn), height], axis=1)


def _fair_scale(coherence: Complexes | Floats, inverse: Complexes | Floats, steering: Complexes) -> Floats:
    """Return, per bin, the factor that gives the likelihood ratio a mean of 1 over a fixed sample of diffuse sound."""
    mics = coherence.shape[1]
    white = np.random.default_rng(0).standard_normal((300, 2 * mics)).view(complex)
    x = (white @ np.linalg.cholesky(coherence + 0.1 * likelihood.MISMATCH * np.eye(mics)).swapaxes(1, 2)).astype(
        np.complex64
    )
    y = x @ inverse.conj().astype(np.complex64)
    cosines = np.abs(y @ steering.conj().swapaxes(1, 2)) ** 2 / (y * x.conj()).real.sum(axis=2, keepdims=True)
    misses = 1 - likelihood.FIT * cosines
    return 1 / (1 / (misses * misses * misses)).mean(axis=(1, 2))
