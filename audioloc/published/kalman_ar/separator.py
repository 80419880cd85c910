"""The joint estimator as a separator: the voices are the Kalman estimates of y = As + n in each dereverberated bin.

Each talker s is AR(1) across frames, with a free innovation power q in each cell. The noise n, which includes what is
left of the room, has covariance σ²R: R is learned per bin and σ² is free. A talker's column of A is their steering
vector times a correction, which RLS learns and forgets as they move away from where it was learned.
"""

from dataclasses import dataclass

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.narrowband.bins import filter_bins
from audioloc.narrowband.line import hermitian
from audioloc.separation.base import SPEECH_HZ, Scene
from audioloc.separation.dereverberation import Dereverberator
from audioloc.separation.online_dereverberation import OnlineDereverberator
from audioloc.support.aliases import Complexes, Floats

PASSES = 4
BLOCK_FRAMES = 8  # that share a manifold
REACH_DEG = 10.0  # a talker this far on has other reflections
LEAVING_FRAMES = 32  # over which that is forgotten, so that a track's jitter costs little
MEMORY_FRAMES = 1000
RELEARN_FRAMES = 16  # between inversions of R
PREDICTOR_FRAMES = 40  # between refits of the causal dereverberation
MANIFOLD_PRIOR = 0.5  # clean cells that the plane wave is worth
NOISE_PRIOR = 5.0  # frames that the diffuse field is worth
MISMATCH = 0.05  # white noise beside the diffuse field; also the share of a cell that never fits a plane wave
NOISE_MARGIN = 3.0  # σ² is fitted to what the talkers leave over, which understates it
NEIGHBOURS = 65  # bins that vote on who speaks; that keeps each talker in their place from bin to bin
IDLE = 0.05  # the prior weight of a talker whom the tracker does not hear
LOUDEST = 10.0  # times a cell's power: talkers who sound alike could else grow without end, cancelling each other
TINY = 1e-25


class KalmanArSeparator:
    """A Separator for any array."""

    def __init__(self, array: Array, causal: bool) -> None:
        self.window_s, self.hop_s = (0.096, 0.024) if causal else (0.128, 0.032)
        self._array, self._causal = array, causal
        self.mics = list(range(len(array)))
        self._dereverberator = (
            OnlineDereverberator(len(array), PREDICTOR_FRAMES) if causal else Dereverberator(len(array))
        )
        self._bands: list[tuple[slice, _Band]] = []

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        """Take (frames, bins, mics) and return the same shape."""
        return self._dereverberator.process(spectra)

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn `dry` (frames, bins, mics) into each source as heard at microphone 0, (frames, bins, sources)."""
        if not self._bands:
            edge = int(np.searchsorted(frequencies, SPEECH_HZ, "right"))
            plans = (slice(edge), 1 if self._causal else PASSES), (slice(edge, None), 0)
            self._bands = [
                (b, _Band(self._array, frequencies[b], passes)) for b, passes in plans if frequencies[b].size
            ]
        y = dry.swapaxes(0, 1)
        voices = np.zeros((*y.shape[:2], len(scene.sources)), np.complex64)
        for bins, band in self._bands:
            band.keep_only(scene.sources)
            if scene.sources:
                voices[bins] = band.separate(y[bins], scene)
        return voices.swapaxes(0, 1)


@dataclass(frozen=True)
class _Talker:
    """What is remembered of a talker: the regression's sums, where they were gathered, and the filter's last ŝ."""

    sums: Complexes
    """(bins, mics + 3): Σ w y ŝ*/steering, then Σ w|ŝ|², Σ w ŝ(t)ŝ(t − 1)* and Σ w(|ŝ|² + P)."""
    place: Floats
    last: Complexes


class _Band:
    """The estimator on some bins. Arrays are (bins, frames, ...) or (bins, blocks, ...), with talkers last."""

    def __init__(self, array: Array, frequencies: Floats, passes: int) -> None:
        self._positions, self._frequencies, self._passes = array.positions - array.positions[0], frequencies, passes
        diffuse = diffuse_coherence(array.distances, frequencies) + MISMATCH * np.eye(len(array))
        self._noise_prior = (NOISE_PRIOR * diffuse).astype(np.complex64)
        self._noise_sums: Complexes = np.zeros_like(self._noise_prior)
        self._whitener = self._whitener_of(self._noise_sums)
        self._talkers: dict[int, _Talker] = {}
        self._unlearnt = 0

    def keep_only(self, sources: tuple[int, ...]) -> None:
        """Forget the talkers who have left the scene."""
        self._talkers = {source: talker for source, talker in self._talkers.items() if source in sources}

    def separate(self, spectra: Complexes, scene: Scene) -> Complexes:
        """Alternate between the filter and the model. A lone frame is too little to refit A and R before its output."""
        bins, frames, mics = spectra.shape
        size = min(BLOCK_FRAMES, frames)
        y = np.zeros((bins, frames + -frames % size, mics), np.complex64)
        y[:, :frames] = spectra
        activity = np.full((y.shape[1], len(scene.sources)), IDLE, np.float32)
        activity[:frames] = scene.activity.T.clip(IDLE)
        places = scene.directions[:, np.arange(size // 2, y.shape[1], size).clip(max=frames - 1)]
        steering = np.stack([self._steering(path) for path in places], axis=-1)
        remembered, last = self._recall(scene.sources, places, frames)
        state = last, np.zeros((*last.shape, last.shape[1]), np.complex64)

        sums, noise_sums, level = remembered, self._noise_sums, _power(y)
        manifold, poles = _model(sums, steering)
        projected, information = self._project(y, manifold)
        noise, excitation = self._first_powers(y, projected, information, activity)
        for _ in range(self._passes):
            s, p = filter_bins(projected, information, noise, poles, excitation, state)
            past, spread = np.concatenate([last[:, None], s[:, :-1]], axis=1), np.einsum("ftkk->ftk", p).real
            residual = y - (_blocks(s, manifold) @ manifold.swapaxes(2, 3)).reshape(y.shape)
            noise = _power(self._whiten(residual)) + _trace(information, p) / mics + 1e-3 * level + TINY

            energy = abs(s) ** 2 + spread
            total = (energy.sum(axis=2) + _power(residual) + TINY)[..., None]
            share = (energy / total).clip(1e-4)
            votes = _among_neighbours(share).clip(1e-4)
            excitation = (abs(s - poles[:, None] * past) ** 2 + spread) * np.sqrt(votes / share * activity)
            excitation = np.minimum(excitation, LOUDEST * level[..., None]) + TINY
            # A talker's manifold is learned from the cells that they own, loud or quiet alike.
            sums = remembered + _pool(_regression_sums(y, s, past, energy, share / total, steering), places)
            noise_sums = self._noise_sums + _noise_sums(residual, p, manifold, noise)
            if frames > 1:
                manifold, poles = _model(sums, steering)
                self._whitener = self._whitener_of(noise_sums)
                projected, information = self._project(y, manifold)
        s, _ = filter_bins(projected, information, NOISE_MARGIN * noise, poles, excitation, state)

        fading = np.float32(np.exp(-frames / MEMORY_FRAMES))
        old_share = remembered[:, -1, mics].real.sum(axis=0) / (sums[:, -1, mics].real.sum(axis=0) + TINY)
        for k, source in enumerate(scene.sources):
            place = old_share[k] * self._talkers[source].place + (1 - old_share[k]) * places[k, -1]
            self._talkers[source] = _Talker(fading * sums[:, -1, :, k], place, s[:, frames - 1, k].copy())
        self._noise_sums, self._unlearnt = fading * noise_sums, self._unlearnt + frames
        if self._passes and self._unlearnt >= RELEARN_FRAMES:
            self._whitener, self._unlearnt = self._whitener_of(noise_sums), 0
        return (_blocks(s, manifold) * manifold[:, :, None, 0]).reshape(s.shape)[:, :frames]

    def _recall(self, sources: tuple[int, ...], places: Floats, frames: int) -> tuple[Complexes, Complexes]:
        """Return the earlier sums as far as they hold at each block's place, and the last ŝ."""
        blank = np.zeros((len(self._frequencies), len(self._positions) + 3), np.complex64)
        for source, path in zip(sources, places, strict=True):
            self._talkers.setdefault(source, _Talker(blank, path[0], blank[:, 0]))
        talkers = [self._talkers[source] for source in sources]
        kept = _forgetting(places, np.array([[talker.place] for talker in talkers])) ** min(frames / LEAVING_FRAMES, 1)
        sums = np.stack([talker.sums for talker in talkers], axis=-1)
        return sums[:, None] * kept.T[:, None], np.stack([talker.last for talker in talkers], axis=-1)

    def _steering(self, path: Floats) -> Complexes:
        return steering_vectors(self._positions, path, self._frequencies).astype(np.complex64)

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
        misfit = (1 - alone * norms / power[..., None]).clip(0) + MISMATCH
        claim = activity / misfit**2
        return power * misfit.min(axis=2) / y.shape[2], claim / claim.sum(axis=2, keepdims=True) * alone + TINY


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


def _among_neighbours(share: Floats) -> Floats:
    from scipy.ndimage import uniform_filter1d  # slow to load, and every run imports the table of methods

    return uniform_filter1d(share, NEIGHBOURS, axis=0)


def _forgetting(here: Floats, there: Floats) -> Floats:
    """RLS forgets by the angle walked, not by the clock: a sitter keeps all, and a walker only the last few degrees."""
    return np.exp(-((angle_between(here, there) / REACH_DEG) ** 2)).astype(np.float32)


def _regression_sums(
    y: Complexes, s: Complexes, past: Complexes, energy: Floats, weights: Floats, steering: Complexes
) -> Complexes:
    """Return each block's part of `_Talker.sums`, (bins, blocks, mics + 3, K)."""
    weighted = weights * s.conj()
    cross = _blocks(y, steering).swapaxes(2, 3) @ _blocks(weighted, steering) * steering.conj()
    moments = weighted * s, (weighted * past).conj(), (weights * energy).astype(np.complex64)
    return np.concatenate([cross, *(_blocks(m, steering).sum(axis=2, keepdims=True) for m in moments)], axis=2)


def _pool(sums: Complexes, places: Floats) -> Complexes:
    """Give each block the sums of all blocks, earlier or later, as far as they are not forgotten."""
    pooled = [
        _forgetting(path[:, None], path) @ np.ascontiguousarray(sums[..., k]).view(np.float32)
        for k, path in enumerate(places)
    ]
    return np.stack([part.view(np.complex64) for part in pooled], axis=-1)


def _model(sums: Complexes, steering: Complexes) -> tuple[Complexes, Complexes]:
    """Return A, (bins, blocks, mics, K), and the AR coefficients a, (bins, K)."""
    correction = sums[:, :, :-3] + MANIFOLD_PRIOR
    correction /= np.sqrt((abs(correction) ** 2).mean(axis=2, keepdims=True) + TINY)
    poles = sums[:, :, -2].sum(axis=1) / (sums[:, :, -1].real.sum(axis=1) + 1)
    return correction * steering, poles / (abs(poles) / 0.95).clip(1)


def _noise_sums(residual: Complexes, p: Complexes, manifold: Complexes, noise: Floats) -> Complexes:
    """Return Σ (rrᴴ + APAᴴ)/σ² over the frames, (bins, mics, mics). Digital silence adds nothing."""
    weights = ((noise > 100 * TINY) / noise)[..., None].astype(np.complex64)
    doubt = _blocks(weights, manifold).swapaxes(2, 3) @ _blocks(p.reshape(*p.shape[:2], -1), manifold)
    unsure = manifold @ doubt.reshape(*manifold.shape[:2], *p.shape[2:]) @ hermitian(manifold)
    return (residual * weights).swapaxes(1, 2) @ residual.conj() + unsure.sum(axis=1)
