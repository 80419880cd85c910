"""The default separator for a stream: dereverberation, a mixture on the last seconds, and a Wiener filter."""

from collections import deque

import numpy as np

from audioloc.geometry.array import Array, subarray
from audioloc.geometry.directions import nearest_mic
from audioloc.geometry.selection import separator_mics
from audioloc.separation.base import SPEECH_HZ, UNKNOWN, Scene
from audioloc.separation.kernels.power import mean_power
from audioloc.separation.model import mixture
from audioloc.separation.model.constants import HOP_S, LATE_RESIDUE, MIN_PRIOR, WINDOW_S, Mode
from audioloc.separation.model.levels import Normaliser
from audioloc.separation.model.mixture import Cells, Fit
from audioloc.separation.model.nodes import BACKGROUND
from audioloc.separation.model.priors import GeometricPrior, PriorFactory
from audioloc.separation.online.background import BackgroundTracker
from audioloc.separation.online.dereverberation import OnlineDereverberator
from audioloc.separation.online.em import BAND_BINS, RecentMixture
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.filters import moving_mean
from audioloc.support.tiled import Spectra

RECENT_FRAMES = 100  # that are refitted, beside those that are held back
NEARBY_BINS, NEARBY_EXPONENT = 5, 0.5  # the posteriors within this reach sharpen a cell's own, with this exponent
POWER_SMOOTHING = 0.25  # the previous frame's weight in a class's power
ONSET_SHARE = 0.3  # of a frame's power that stands above the noise when a first talker may be starting
# Each voice passes a noise gate, which the tracker's activity holds open.
GATE_THRESHOLD = 0.03  # the share of a frame's power at which an inactive talker's voice is halved
GATE_RELEASE = 0.7  # per frame: the gain falls no faster
GATE_CLOSED = 0.02  # a voice with less gain than this is left out


class OnlineSeparator:
    """A StreamSeparator. new_prior: makes the prior of the spatial covariances."""

    window_s, hop_s = WINDOW_S, HOP_S

    def __init__(self, array: Array, new_prior: PriorFactory = GeometricPrior) -> None:
        self.mics = separator_mics(array)
        self._array, self._new_prior = subarray(array, self.mics), new_prior

    def start(self, frequencies: Floats, behind: int) -> int:
        self._bins = len(frequencies) - 1  # nothing sounds at exactly half the sample rate
        padded_bins = self._bins + -self._bins % BAND_BINS
        self._padding = np.minimum(np.arange(padded_bins), self._bins - 1)
        """Picks the bins, and repeats the last to fill the last band."""
        frequencies = frequencies[self._padding]
        self._speech_bins = slice(np.count_nonzero(frequencies < SPEECH_HZ))
        self._dereverberator = OnlineDereverberator(len(self.mics), self.hop_s, behind)
        self._normalise, self._background = Normaliser(self._array), BackgroundTracker(padded_bins)
        prior = self._new_prior(self._array, frequencies, Mode.ONLINE)
        self._mixture = RecentMixture(prior, padded_bins, len(self.mics), RECENT_FRAMES + behind)
        self._held: deque[tuple[Spectra, Floats]] = deque()
        """The frames that are not spoken yet, each with its late power."""
        self._previous_powers: dict[int, Floats] = {}
        self._gains: dict[int, float] = {}
        return RECENT_FRAMES + behind

    def follow(self, scene: Scene) -> None:
        self._mixture.follow(scene)
        # A stream cannot know where a talker will be, so only close microphones' voices leave the first one.
        self._references = [nearest_mic(self._array, path) for path in scene.directions if self._array.close]

    def listen(self, frame: Complexes) -> None:
        spectra = Spectra.of(frame[None, self._padding])
        wet_power = mean_power(spectra)
        if not self._array.close:  # near a mouth there is so little echo that the predictor takes more of the voice
            self._dereverberator.process(spectra[:, self._speech_bins])
        x, power = self._normalise(spectra)
        self._background.step(power, wet_power)
        self._mixture.advance()
        self._newest = self._mixture.assign(0, Cells(x, power, self._background.floor, self._background.late))
        self._mixture.refit()
        self._held.append((spectra, self._background.late))

    def speak(self) -> dict[int, Complexes]:
        spectra, late = self._held.popleft()
        fit, age = self._newest, len(self._held)
        if age:  # the frame is dereverberated and assigned anew, with all that has been learnt since
            if not self._array.close:
                spectra[:, self._speech_bins] = self._dereverberator.revised(age)
            x, power = self._normalise(spectra)
            fit = self._mixture.assign(age, Cells(x, power, self._background.floor, late))
        if not self._mixture.sources:
            return self._first_onset(fit.cells)
        voices = mixture.wiener_voices(fit, self._class_powers(fit), self._references)[0].T
        shares = np.vecdot(voices, voices).real / fit.cells.power.sum()
        openings = np.maximum(shares / (shares + GATE_THRESHOLD), self._mixture.activity(age))
        return self._gated(self._mixture.sources, voices, openings.tolist())

    def _first_onset(self, cells: Cells) -> dict[int, Complexes]:
        """The tracker needs 0.1 s of a first talker. Until then, all that stands above the noise is theirs."""
        if self._array.close:  # it is not known at which microphone
            return {}
        mask = 1 - mixture.background_prior(cells.power, cells.floor, late=0.0)
        voice = cells.x.channel(0) * np.sqrt(cells.power) * mask
        is_onset = (mask * cells.power).sum() > ONSET_SHARE * cells.power.sum()
        return self._gated((UNKNOWN,), voice, [float(is_onset)])

    def _class_powers(self, fit: Fit) -> Floats:
        """Return each class's part of the power, (classes, 1, bins)."""
        nearby = moving_mean(fit.posteriors * mixture.loudness(fit.cells.power), NEARBY_BINS)
        sharpened = fit.posteriors * (nearby / nearby.sum(axis=0) + MIN_PRIOR) ** NEARBY_EXPONENT
        powers = fit.variances * fit.cells.power * sharpened / sharpened.sum(axis=0)
        by_class = dict(zip((*self._mixture.sources, BACKGROUND), powers, strict=True))
        previous = np.stack([self._previous_powers.get(owner, power) for owner, power in by_class.items()])
        self._previous_powers = by_class
        smoothed = (1 - POWER_SMOOTHING) * powers + POWER_SMOOTHING * previous
        smoothed[-1] += LATE_RESIDUE * fit.cells.late
        return smoothed

    def _gated(self, sources: tuple[int, ...], voices: Complexes, openings: list[float]) -> dict[int, Complexes]:
        """Return the voices, (sources, bins), whose gates are open. A gate opens at once, and closes slowly."""
        previous, self._gains = self._gains, {}
        gated = {}
        for source, voice, opening in zip(sources, voices, openings, strict=True):
            gain = max(opening, GATE_RELEASE * previous.get(source, 0))
            if gain > GATE_CLOSED:
                self._gains[source] = gain
                gated[source] = np.append(gain * voice[: self._bins], 0)
        return gated
