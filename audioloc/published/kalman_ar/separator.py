"""The joint estimator as a separator: the voices are the Kalman estimates of y = As + n in each dereverberated bin.

Each talker is autoregressive within a frame. The STFT turns such a process into independent bins whose powers q follow
the AR spectrum, so the filter's state need not pass from frame to frame. The noise n, which includes what is left of
the room, has covariance σ²R: R is learnt per bin and σ² is free. `manifold` learns A.
"""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.narrowband.autoregression import ar_spectrum
from audioloc.narrowband.bins import filter_bins
from audioloc.narrowband.line import hermitian
from audioloc.published.kalman_ar.manifold import LearntColumn
from audioloc.published.parts import WHOLE, Parts
from audioloc.separation.base import SPEECH_HZ, Scene
from audioloc.separation.offline.dereverberation import Dereverberator
from audioloc.separation.online.dereverberation import OnlineDereverberator
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.filters import three_tap
from audioloc.support.tiled import Spectra

PASSES = 6
BLOCK_FRAMES = 8  # that share a manifold
MEMORY_FRAMES = 1000  # of R
RELEARN_FRAMES = 16  # between inversions of R
AR_SPAN_S = 0.001  # the order, as a time: enough for the formants
NOISE_PRIOR = 3.0  # frames that the diffuse field is worth
MISMATCH = 0.01  # white noise beside the diffuse field, for the array's own errors
LEAST_MISFIT = 0.05  # the share of a cell that never fits a plane wave
LEAST_SHARE = 1e-4  # of a cell, for each talker
NOISE_MARGIN = 8.0  # σ² is fitted to what the talkers leave over, which understates it
FLOOR_FRAMES, FLOOR_MEAN = 128, 10.0  # steady noise has this many times the lowest tenth of the power in those frames
IDLE = 0.05  # the prior weight of a talker whom the tracker does not hear
LOUDEST = 10.0  # times a cell's power: talkers who sound alike could else grow without end, cancelling each other
TINY = 1e-25


class KalmanArSeparator:
    """A Separator for any array."""

    def __init__(self, array: Array, causal: bool, parts: Parts = WHOLE) -> None:
        self.window_s, self.hop_s = (0.096, 0.024) if causal else (0.128, 0.032)
        self._array, self._causal, self._parts = array, causal, parts
        self.mics = list(range(len(array)))
        self._dereverberator = OnlineDereverberator(len(array), self.hop_s) if causal else Dereverberator(self.hop_s)
        self._bands: list[tuple[slice, _Band]] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        tiled = Spectra.of(spectra)
        self._dereverberator.process(tiled)
        return tiled.array()[:, : len(frequencies)]

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn `dry` (frames, bins, mics) into each source as heard at microphone 0, (frames, bins, sources)."""
        if not self._bands:
            edge = int(np.searchsorted(frequencies, SPEECH_HZ, "right"))
            plans = (slice(edge), 1 if self._causal else PASSES), (slice(edge, None), 0)
            self._bands = [
                (b, _Band(self._array, frequencies[b], passes, self._parts))
                for b, passes in plans
                if frequencies[b].size
            ]
        y = dry.swapaxes(0, 1)
        voices = np.zeros((*y.shape[:2], len(scene.sources)), np.complex64)
        for bins, band in self._bands:
            band.keep_only(scene.sources)
            if scene.sources:
                voices[bins] = band.separate(y[bins], scene)
        return voices.swapaxes(0, 1)


class _Band:
    """The estimator on some bins. Arrays are (bins, frames, ...) or (bins, blocks, ...), with talkers last."""

    def __init__(self, array: Array, frequencies: Floats, passes: int, parts: Parts) -> None:
        self._positions, self._frequencies, self._passes = array.positions - array.positions[0], frequencies, passes
        self._order = min(round(AR_SPAN_S * 2 * frequencies[-1]), len(frequencies) - 1) * parts.autoregression
        self._has_memory = parts.memory
        diffuse = diffuse_coherence(array.distances, frequencies) + MISMATCH * np.eye(len(array))
        self._noise_prior = (NOISE_PRIOR * diffuse).astype(np.complex64)
        self._noise_sums: Complexes = np.zeros_like(self._noise_prior)
        self._whitener = self._whitener_of(self._noise_sums)
        self._levels: Floats = np.zeros((len(frequencies), 0), np.float32)
        self._columns: dict[int, LearntColumn] = {}
        self._unlearnt = RELEARN_FRAMES

    def keep_only(self, sources: tuple[int, ...]) -> None:
        """Forget the talkers who have left the scene, and meet those who have come."""
        shape = len(self._frequencies), len(self._positions)
        self._columns = {k: self._columns.get(k) or LearntColumn(*shape, self._has_memory) for k in sources}

    def separate(self, spectra: Complexes, scene: Scene) -> Complexes:
        """Alternate between the filter and the model. A lone frame is too little to refit A and R before its output."""
        bins, frames, mics = spectra.shape
        size = min(BLOCK_FRAMES, frames)
        y = np.zeros((bins, frames + -frames % size, mics), np.complex64)
        y[:, :frames] = spectra
        activity = np.full((y.shape[1], len(scene.sources)), IDLE, np.float32)
        activity[:frames] = scene.activity.T.clip(IDLE)
        places = scene.directions[:, np.arange(size // 2, y.shape[1], size).clip(max=frames - 1)]
        columns, level, noise_sums = list(self._columns.values()), _power(y), self._noise_sums
        for column, path in zip(columns, places, strict=True):
            column.follow(path, steering_vectors(self._positions, path, self._frequencies).astype(np.complex64), size)

        manifold = np.stack([column.response() for column in columns], axis=-1)
        projected, information = self._project(y, manifold)
        noise, powers = self._first_powers(y, projected, information, activity)
        for _ in range(self._passes):
            s, p = _filter(projected, information, noise, powers)
            residual = y - (_blocks(s, manifold) @ manifold.swapaxes(2, 3)).reshape(y.shape)
            noise = _power(self._whiten(residual)) + _trace(information, p) / mics + 1e-3 * level + TINY
            energy = abs(s) ** 2 + np.einsum("ftkk->ftk", p).real
            total = (energy.sum(axis=2) + _power(residual) + TINY)[..., None]
            share = (energy / total).clip(LEAST_SHARE)
            powers = np.minimum(self._powers(energy, share, activity), LOUDEST * level[..., None]) + TINY
            noise_sums = self._noise_sums + _noise_sums(residual, p, manifold, noise)
            noise = three_tap(noise, 0.25, axis=1)
            for k, column in enumerate(columns):  # from the cells that the talker owns, loud or quiet alike
                column.learn(y, s[..., k], share[..., k] / total[..., 0])
            if frames > 1:
                manifold = np.stack([column.response() for column in columns], axis=-1)
                self._whitener = self._whitener_of(noise_sums)
                projected, information = self._project(y, manifold)
        s, _ = _filter(projected, information, NOISE_MARGIN * noise, powers)

        self._noise_sums = np.float32(np.exp(-frames / MEMORY_FRAMES)) * noise_sums
        self._levels = np.hstack([self._levels, level[:, :frames]])[:, -max(frames, FLOOR_FRAMES) :]
        self._unlearnt += frames
        if self._unlearnt >= RELEARN_FRAMES:
            self._whitener, self._unlearnt = self._whitener_of(noise_sums), 0
            self._floor = FLOOR_MEAN * np.quantile(self._levels, 0.1, axis=1)[:, None, None] + TINY
        return self._at_first_microphone(y, s, manifold)[:, :frames]

    def _powers(self, energy: Floats, share: Floats, activity: Floats) -> Floats:
        """Return q: the geometric mean of a cell's own energy and of what the talker's AR model gives it.

        The model is fitted to the talker's share of each bin, that is to their voice whitened by the mixture, so that
        quiet bins have a say. It keeps each talker in their place from bin to bin.
        """
        return three_tap(energy, 0.15, axis=1) * np.sqrt(ar_spectrum(share, self._order) / share * activity)

    def _at_first_microphone(self, y: Complexes, s: Complexes, manifold: Complexes) -> Complexes:
        """What one column per talker leaves over is mostly their own early reflections, so they share it by power."""
        voices = (_blocks(s, manifold) * manifold[:, :, None, 0]).reshape(s.shape)
        energy = three_tap(abs(s) ** 2, 0.15, axis=1)
        rest = y[..., :1] - voices.sum(axis=2, keepdims=True)
        return voices + rest * (energy / (energy.sum(axis=2, keepdims=True) + self._floor))

    def _whitener_of(self, sums: Complexes) -> Complexes:
        """Return W with WᴴW = R⁻¹, for an R whose diagonal has a mean of 1.

        In single precision, (WA)ᴴWA stays positive where AᴴR⁻¹A does not, and the filter would diverge.
        """
        covariance, mics = (sums + self._noise_prior).astype(complex), sums.shape[1]
        covariance *= mics / np.einsum("fii->f", covariance).real[:, None, None]
        powers, shapes = np.linalg.eigh(covariance)
        return (hermitian(shapes) / np.sqrt(powers.clip(0) + 1e-4)[..., None]).astype(np.complex64)

    def _whiten(self, y: Complexes) -> Complexes:
        return y @ self._whitener.swapaxes(1, 2)

    def _project(self, y: Complexes, manifold: Complexes) -> tuple[Complexes, Complexes]:
        """Return AᴴR⁻¹y and AᴴR⁻¹A."""
        whitened = self._whitener[:, None] @ manifold
        projected = _blocks(self._whiten(y), manifold) @ whitened.conj()
        return projected.reshape(*y.shape[:2], -1), hermitian(whitened) @ whitened

    def _first_powers(
        self, y: Complexes, projected: Complexes, information: Complexes, activity: Floats
    ) -> tuple[Floats, Floats]:
        """Return σ² and q for a start: a cell belongs mostly to the talker who fits it best."""
        power = _power(self._whiten(y)) * y.shape[2] + TINY
        norms = np.einsum("fbkk->fbk", information).real.repeat(y.shape[1] // information.shape[1], axis=1)
        alone = abs(projected / norms) ** 2
        misfit = (1 - alone * norms / power[..., None]).clip(0) + LEAST_MISFIT
        claim = activity / misfit**2
        return power * misfit.min(axis=2) / y.shape[2], claim / claim.sum(axis=2, keepdims=True) * alone + TINY


def _filter(projected: Complexes, information: Complexes, noise: Floats, powers: Floats) -> tuple[Complexes, Complexes]:
    return filter_bins(projected, information, noise, np.zeros_like(projected[:, 0]), powers)


def _blocks(by_frame: Complexes, by_block: Complexes) -> Complexes:
    """Fold (bins, frames, n) into (bins, blocks, frames of a block, n)."""
    return by_frame.reshape(*by_block.shape[:2], -1, by_frame.shape[-1])


def _power(y: Complexes) -> Floats:
    parts = y.view(np.float32)
    return np.einsum("fti,fti->ft", parts, parts) / y.shape[2]


def _trace(information: Complexes, p: Complexes) -> Floats:
    """Return tr(AᴴR⁻¹A·P), (bins, frames): the noise that may hide in ŝ."""
    by_block = _blocks(p.reshape(*p.shape[:2], -1), information)
    return (by_block @ information.conj().reshape(*information.shape[:2], -1, 1)).real.reshape(p.shape[:2]).clip(0)


def _noise_sums(residual: Complexes, p: Complexes, manifold: Complexes, noise: Floats) -> Complexes:
    """Return Σ (rrᴴ + APAᴴ)/σ² over the frames, (bins, mics, mics). Digital silence adds nothing."""
    weights = ((noise > 100 * TINY) / noise)[..., None].astype(np.complex64)
    doubt = _blocks(weights, manifold).swapaxes(2, 3) @ _blocks(p.reshape(*p.shape[:2], -1), manifold)
    unsure = manifold @ doubt.reshape(*manifold.shape[:2], *p.shape[2:]) @ hermitian(manifold)
    return (residual * weights).swapaxes(1, 2) @ residual.conj() + unsure.sum(axis=1)
