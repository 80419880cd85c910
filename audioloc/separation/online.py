"""Separates frame by frame, learning each talker's spatial covariance as it listens."""

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.separation import mixture, spatial
from audioloc.separation.base import SPEECH_HZ, Scene
from audioloc.separation.hermitian import LANES
from audioloc.separation.mixture import across_bins, softmax
from audioloc.separation.online_dereverberation import OnlineDereverberator
from audioloc.support.aliases import Complexes, Floats

MOVE_DEG = 5.0  # after this much travel a talker's past counts for less
KEPT_ON_MOVING = 0.6
KEPT_PER_FRAME = 0.999
SHARED_BINS = 75
FLOOR_RISE = 1.01  # per frame
REFLECTED = 0.2  # a talker's diffuse share, before any is learnt
GEOMETRY_CELLS, TYPICAL_CELLS = 1.0, 10.0  # what geometry, and the mean covariance, count for beside the cells
LEARNT_VOTE, GEOMETRY_VOTE = 0.4, 0.35
KEPT_ON_JOINING = 0.3  # a newcomer spoke before the tracker knew, and the others have learnt some of that
RELEARN_FRAMES = 48  # how often each bin refits its dereverberation
MOST_MICS = 12  # the cost grows with the cube of their number


class OnlineSeparator:
    """Its window is the longest that lags under 0.1 s."""

    window_s, hop_s = 0.096, 0.024

    def __init__(self, array: Array) -> None:
        self.mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self.mics)
        self._dereverberator = OnlineDereverberator(len(self.mics), RELEARN_FRAMES)
        self._band: OnlineBand | None = None

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        """Return the bins below SPEECH_HZ."""
        return self._dereverberator.process(spectra[:, : np.searchsorted(frequencies[:-1], SPEECH_HZ)])

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (1, bins, mics) into (1, bins, sources)."""
        bins = len(frequencies) - 1  # nothing sounds at exactly half the sample rate
        tiled = np.minimum(np.arange(bins + -bins % LANES), bins - 1)
        self._band = self._band or OnlineBand(self._array, frequencies[tiled])
        dry = np.concatenate([dry, spectra[:, dry.shape[1] :]], axis=1)
        voices = np.zeros((*spectra.shape[:2], len(scene.sources)), np.complex64)
        voices[:, :bins] = self._band.process(spectra[:, tiled], dry[:, tiled], scene)[:, :bins]
        return voices


class OnlineBand:
    """One band's state from frame to frame. The number of `frequencies` is a multiple of LANES."""

    def __init__(self, array: Array, frequencies: Floats) -> None:
        self._priors = mixture.Priors(array, frequencies, REFLECTED)
        self._level = mixture.Leveller(array)
        self._sources: tuple[int, ...] = ()
        self._places: Floats = np.zeros((0, 3))
        self._start = self._priors.background
        self._learnt = np.zeros_like(self._start)
        self._wet = [np.zeros((1, len(frequencies)), np.float32)] * 3
        self._late = self._smooth = self._floor = self._wet[0]

    def process(self, wet: Complexes, dry: Complexes, scene: Scene) -> Complexes:
        """Turn (1, bins, mics), before and after dereverberation, into (1, bins, sources)."""
        self._follow(scene)
        dry = self._level(dry)
        power = mixture.mean_power(dry)
        self._listen(power, mixture.mean_power(wet))
        x, classes = mixture.unit_cells(dry, power), len(scene.sources) + 1
        odds = mixture.class_odds(scene.activity, power, self._floor, self._late)

        # Two models vote. Left to itself, the learnt one would hand a newcomer's voice to whoever spoke first.
        guess = GEOMETRY_CELLS * self._start + TYPICAL_CELLS * mixture.typical(self._learnt)
        covariances = np.concatenate([guess + self._learnt, self._start], axis=1)
        nodes = np.arange(2 * classes)[:, None]
        logs, variances = mixture.log_likelihoods(x, covariances, nodes)
        logs = LEARNT_VOTE * logs[:classes] + GEOMETRY_VOTE * logs[classes:] + odds
        loudness = np.sqrt(np.sqrt(power))
        around = across_bins(softmax(logs) * loudness, SHARED_BINS)
        shares = softmax(logs + np.log(around / around.sum(axis=0) + 0.02))
        weights, nodes = shares / variances[:classes], nodes[:classes]
        weights[:-1] *= scene.activity[..., None]  # a silent talker's covariance would drift onto whoever speaks
        self._learnt *= KEPT_PER_FRAME
        spatial.scatter(x, weights, nodes, self._learnt)
        return mixture.voices(x, covariances, nodes, variances[:classes] * shares * power, power, self._floor)

    def _follow(self, scene: Scene) -> None:
        """Make room for newcomers, and move the priors of those who walked."""
        directions = scene.directions[:, 0]
        if scene.sources != self._sources:
            if not set(scene.sources) <= set(self._sources):
                self._learnt *= KEPT_ON_JOINING
            known = dict(zip(self._sources, self._learnt.swapaxes(0, 1), strict=False))
            background = self._learnt[:, -1]
            self._learnt = np.stack([*(known.get(s, 0 * background) for s in scene.sources), background], axis=1)
            self._start = np.concatenate([self._priors.talkers(directions), self._priors.background], axis=1)
            self._sources, self._places = scene.sources, directions.copy()
        for k in np.flatnonzero(
            np.linalg.norm(directions - self._places, axis=1) > 2 * np.sin(np.radians(MOVE_DEG) / 2)
        ):
            self._learnt[:, k] *= KEPT_ON_MOVING
            self._start[:, k] = self._priors.talkers(directions[k, None])[:, 0]
            self._places[k] = directions[k]

    def _listen(self, power: Floats, wet: Floats) -> None:
        """Update the powers of the noise and of the recent past."""
        self._late = 0.75 * self._late + 0.25 * self._wet[0] + mixture.TINY
        self._wet = [*self._wet[1:], wet]
        if wet.max() > 2 * mixture.TINY:  # digital silence says nothing of the room
            if not self._floor.any():
                self._smooth = self._floor = 4 * across_bins(power, 4)
            self._smooth = 0.6 * self._smooth + 0.4 * across_bins(power, 2)
            self._floor = np.minimum(FLOOR_RISE * self._floor, self._smooth)
