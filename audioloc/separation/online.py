"""The default separator for a stream: dereverberation, a mixture on the last seconds, and a Wiener filter."""

from collections import deque

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.selection import spread_out
from audioloc.separation import mixture
from audioloc.separation.base import MOST_MICS, SPEECH_HZ, UNKNOWN, Scene
from audioloc.separation.batch import LATE_LEFT, LEAST_SHARE, Fit
from audioloc.separation.mixture import across_bins, power_of
from audioloc.separation.online_dereverberation import OnlineDereverberator
from audioloc.separation.recent import SPAN, RecentMixture
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.lanes import LANES, TINY, split

RECENT_FRAMES = 100  # that the slow loop refits, beside those that are held back
FLOOR_RISE = 1.013  # per frame, 1.8 dB a second
DOUBT_FRAMES = 12  # until then the floor is not fully believed: the sound may begin with speech
NEAR_BINS, NEAR_VOTE = 5, 0.5  # who owns the bins within this reach sharpens a cell's shares, by this exponent
STEADY = 0.25  # the last frame's part in a variance
LEAK = 0.03  # of a frame's power: the voice of a talker whom the tracker does not hear is halved at this share
RELEASE = 0.7  # per frame, at most, by which a voice fades out
CLOSED = 0.02  # a voice with less gain than this is left out
ONSET = 0.3  # of a frame's power that stands above the noise when a first talker may be starting


class OnlineSeparator:
    """A StreamSeparator. Its window is the longest that lags under 0.1 s."""

    window_s, hop_s = 0.096, 0.032

    def __init__(self, array: Array) -> None:
        self.mics = spread_out(array, MOST_MICS)
        self._array = subarray(array, self.mics)

    def start(self, frequencies: Floats, behind: int) -> int:
        bins = len(frequencies) - 1  # nothing sounds at exactly half the sample rate
        self._bins, self._tiled = bins, np.minimum(np.arange(bins + -bins % SPAN), bins - 1)
        self._edge = np.count_nonzero(frequencies[self._tiled[::LANES]] < SPEECH_HZ)  # tiles
        self._dereverberator = OnlineDereverberator(len(self.mics), self.hop_s, behind)
        self._mixture = RecentMixture(self._array, frequencies[self._tiled], RECENT_FRAMES + behind)
        self._level, self._noise = mixture.Leveller(self._array), _Noise()
        self._waiting: deque[tuple[Floats, Floats]] = deque()
        self._variances: dict[int, Floats] = {}
        self._gains: dict[int, float] = {}
        return RECENT_FRAMES + behind

    def follow(self, scene: Scene) -> None:
        self._mixture.follow(scene)

    def listen(self, frame: Complexes) -> None:
        wet_power = power_of(dry := split(frame[None, self._tiled]))
        self._dereverberator.process(dry[: self._edge])
        x, power = self._level(dry)
        late = self._noise.step(power, wet_power)
        self._mixture.add()
        self._newest = self._mixture.assign(0, x, power, self._noise.floor, late)
        self._mixture.refit()
        self._waiting.append((dry, late))

    def speak(self) -> dict[int, Complexes]:
        (dry, late), fit, floor = self._waiting.popleft(), self._newest, self._noise.floor
        if age := len(self._waiting):
            dry[: self._edge] = self._dereverberator.revised(age)
            fit = self._mixture.assign(age, *self._level(dry), floor, late)
        if sources := self._mixture.sources:
            nodes = np.arange(len(sources) + 1)[:, None]
            voices = mixture.voices(fit.x, fit.covariances, nodes, self._parts(fit), fit.power, floor)[0].T
            shares = np.vecdot(voices, voices).real / fit.power.sum()
            wanted = np.maximum(shares / (shares + LEAK), self._mixture.activity(age))
        else:  # The tracker needs 0.1 s of a first talker. Until then, all that stands above the noise is theirs.
            above = 1 - mixture.background_odds(fit.power, floor, 0 * late)
            voices = (fit.x[:, 0, 0, 0] + 1j * fit.x[:, 0, 0, 1]).ravel() * np.sqrt(fit.power) * above
            sources, wanted = (UNKNOWN,), np.vecdot(above, fit.power) > ONSET * fit.power.sum()
        self._gains = {
            source: gain
            for source, least in zip(sources, wanted.tolist(), strict=True)
            if (gain := max(least, RELEASE * self._gains.get(source, 0))) > CLOSED
        }
        return {s: np.append(self._gains[s] * voices[sources.index(s), : self._bins], 0) for s in self._gains}

    def _parts(self, fit: Fit) -> Floats:
        """Return each class's part of the power, (classes, 1, bins)."""
        near = across_bins(fit.shares * np.sqrt(np.sqrt(fit.power)), NEAR_BINS)
        shares = fit.shares * (near / near.sum(axis=0) + LEAST_SHARE) ** NEAR_VOTE
        parts = fit.variances * fit.power * shares / shares.sum(axis=0)
        before, self._variances = self._variances, dict(zip((*self._mixture.sources, UNKNOWN), parts, strict=True))
        parts = (1 - STEADY) * parts + STEADY * np.stack([before.get(k, own) for k, own in self._variances.items()])
        parts[-1] += LATE_LEFT * fit.late
        return parts


class _Noise:
    """Follows the powers of the noise and of the recent past, each (1, bins)."""

    def __init__(self) -> None:
        self._wet: deque[Floats] = deque(maxlen=4)
        self._heard = 0

    def step(self, dry: Floats, wet: Floats) -> Floats:
        """Take a frame's powers, and return a fading mean of those that are old enough to be late reverberation."""
        if not self._wet:
            self._wet.extend([0 * wet] * 3)
            self._late = self.floor = 0 * wet
        self._wet.append(wet)
        self._late = 0.7 * self._late + 0.3 * self._wet[0] + TINY
        if wet.max() > 2 * TINY:  # digital silence says nothing of the room
            if not self._heard:  # the first frame holds only the end of a window
                self._smooth = self._lowest = 4 * across_bins(dry, 4)
            self._heard += 1
            self._smooth = (self._smooth + across_bins(dry, 2)) / 2
            self._lowest = np.minimum(FLOOR_RISE * self._lowest, self._smooth)
            self.floor = self._lowest * min(self._heard / DOUBT_FRAMES, 1) ** 4
        return self._late
