"""The wiring check that runs by itself beside every tracker."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from audioloc.audio.blocks import name_channels
from audioloc.audio.coherence import Coherence
from audioloc.calibration.diagnosis import MIN_BANDS, Diagnosis, diagnose, explained_share, informative_bands
from audioloc.calibration.directional import judge
from audioloc.calibration.recognition import misreading
from audioloc.calibration.timing import LISTEN_S, Timing, find_timing
from audioloc.geometry.array import SPREAD, Array, channels_of
from audioloc.support.aliases import Floats

ENOUGH_S = 4.0  # of speech; with that, and LISTEN_S of any sound, the monitor stops listening
KEPT = 2**23  # samples of all channels, at most
KEEP_CURE = "Run `audioloc check` on the recording, with --out, to keep the cure in an array file."
UNRELATED = 0.4  # low-frequency coherence, below which a channel is mere noise
GOOD_FIT = 0.85  # the share of the coherence that a rewiring must explain; with less, the geometry itself is in doubt


def has_diagnosis(array: Array) -> bool:
    """Whether `diagnose` and `find_timing` serve it: they go by the coherence of bare microphones near each other."""
    return not array.hearing and array.distances.max() <= SPREAD


def describe(diagnosis: Diagnosis, channels: list[int]) -> list[str]:
    """Return a clause for each fault. channels: the channel of each signal."""

    def subject(signals: tuple[int, ...] | list[int]) -> str:
        return f"{name_channels(sorted(channels[signal] for signal in signals))} seem{'s' * (len(signals) == 1)}"

    clauses = []
    if diagnosis.foreign:
        clauses.append(f"{subject(diagnosis.foreign)} to be processed, delayed or faulty, not a raw microphone")
    if diagnosis.inverted:
        clauses.append(f"{subject(diagnosis.inverted)} to have inverted polarity")
    if diagnosis.orders:
        clauses.append("the channels seem to be swapped or in the wrong order")
    if diagnosis.scale != 1:
        clauses.append(f"the scale seems wrong: the array sounds {diagnosis.scale:g} times the stated size")
    return clauses


@dataclass(frozen=True)
class Cure:
    """For faults that were there from the start. The arrays have an entry for each of `mics`."""

    mics: list[int]
    order: list[int]
    """Entry m is the signal that belongs at place m."""
    signs: Floats
    timing: Timing
    left_out: list[int]
    warning: str


def timing_cure(timing: Timing, mics: list[int], channels: list[int], sample_rate: int, since: str = "") -> Cure:
    clauses = "; ".join(timing.clauses(channels, sample_rate))
    warning = f"The channels are out of step from the start: {clauses}. That was mended{since}. {KEEP_CURE}"
    return Cure(mics, list(range(len(mics))), np.ones(len(mics)), timing, [], warning)


class Monitor:
    """Takes blocks of (samples, mics) at any rate, in bounded memory, until it has heard enough.

    start: the number of the first sample.
    """

    def __init__(self, array: Array, sample_rate: int, start: int = 0) -> None:
        self._array, self._sample_rate, self._start = array, sample_rate, start
        self._coherence = Coherence(len(array), sample_rate, enough_s=ENOUGH_S)
        self._looked_s = self._judged_s = 0.0
        self._room = min(int(LISTEN_S * sample_rate), KEPT // len(array))
        self._latest: deque[Floats] = deque()
        self._heard = self._kept = self._timed = self._compared = 0
        self._misread = self._is_incurable = False
        self._timing, self._warning = Timing.none(len(array)), ""

    def push(self, samples: Floats) -> None:
        if not len(samples) or self._array.estimated or self._array.caveats or self.has_enough:
            return
        self._coherence.push(samples)
        self._latest.append(samples.astype(np.float32))
        self._heard, self._kept = self._heard + len(samples), self._kept + len(samples)
        while self._kept - len(self._latest[0]) >= self._room:
            self._kept -= len(self._latest.popleft())

    def warnings(self) -> list[str]:
        """At most one, or an estimated array's own. It is cheap to ask often: only much more sound is judged anew."""
        if self._array.estimated or self._array.caveats:
            return list(self._array.caveats)
        self._judge_response()
        if self._misread or not has_diagnosis(self._array):
            return [self._warning] if self._warning else []
        faults = [] if self._warning else self._wiring_faults()
        if faults:
            self._warn("The sound does not fit the array's geometry", faults, "find the wiring that fits")
        # Channels out of step can sound like any other fault, and a drift at first like a delay: so these overrule.
        is_due = faults or self.has_enough or self._heard > 2 * max(self._timed, 1.5 * self._sample_rate)
        if is_due and self._timed < self._heard and not self._timing.drift_ppm.any():
            timing = self._find_timing()
            if timing.drift_ppm.any() or (timing and not self._timing):
                self._timing, clauses = timing, timing.clauses(channels_of(self._array), self._sample_rate)
                self._warn("The channels are out of step", clauses, "measure this, and with --out to mend it")
        return [self._warning] if self._warning else []

    def cure(self, mics: list[int], *, causal: bool) -> Cure | None:
        """Return the cure for what `warnings` reports, if the sound proves one.

        mics: the caller's numbers for the microphones. causal: the sound so far stays as it was.
        """
        if not self.warnings() or self._misread or self._array.caveats or not has_diagnosis(self._array):
            return None
        channels, order, signs = channels_of(self._array), list(range(len(mics))), np.ones(len(mics))
        since = f" from {(self._start + self._heard) / self._sample_rate:.1f} s on" if causal else ""
        if self._timing:
            return timing_cure(self._timing, mics, channels, self._sample_rate, since)
        if self._is_incurable or (diagnosis := self._proven_diagnosis()) is None:
            self._is_incurable = True
            return None
        signs[list(diagnosis.inverted)] = -1
        done = [f"The sound does not fit the array's geometry: {'; '.join(describe(diagnosis, channels))}."]
        if diagnosis.orders:
            order = list(diagnosis.orders[0])
            done.append(f"They are read as channels = {[channels[signal] for signal in order]}{since}.")
            done += ["All directions may be turned or mirrored."] * (len(diagnosis.orders) > 1)
        if diagnosis.inverted:
            done.append(f"The polarity was mended{since}.")
        if diagnosis.foreign:
            names = name_channels(channels[signal] for signal in diagnosis.foreign)
            done.append(f"The array is used without {names}{since}, and directions may be wrong.")
        left_out = [mics[signal] for signal in diagnosis.foreign]
        return Cure(mics, order, signs, Timing.none(len(mics)), left_out, " ".join([*done, KEEP_CURE]))

    def _proven_diagnosis(self) -> Diagnosis | None:
        """Return the diagnosis if the sound fits the geometry well once it is mended."""
        if (sound := informative_bands(self._coherence)) is None:
            return None
        diagnosis = diagnose(self._array, sound, thorough=True)
        kept = [mic for mic in range(len(self._array)) if mic not in diagnosis.foreign]
        if not diagnosis or diagnosis.scale != 1 or (diagnosis.foreign and len(kept) < 3):
            return None
        low_end = abs(sound.coherence[:MIN_BANDS][:, list(diagnosis.foreign)][:, :, kept]).mean(axis=0)
        if low_end.max(initial=0) > UNRELATED:  # it may be bad only at times, or the channel map may be wrong
            return None
        signs = np.where(np.isin(np.arange(len(self._array)), diagnosis.inverted), -1.0, 1.0)
        signals = [diagnosis.orders[0][mic] for mic in kept] if diagnosis.orders else kept
        part, mended = Array(self._array.positions[kept]), sound.flipped(signs).of(signals)
        return diagnosis if explained_share(part, mended) > GOOD_FIT and not diagnose(part, mended) else None

    @property
    def has_enough(self) -> bool:
        return self._coherence.full and self._heard >= self._room

    def _warn(self, headline: str, clauses: list[str], purpose: str) -> None:
        self._warning = (
            f"{headline}: {'; '.join(clauses)}. Directions may be wrong. "
            f"Run `audioloc check` on the recording to {purpose}."
        )

    def is_misread(self) -> bool:
        """Whether the sound so far is of another kind than the array, which can pass for a fault of one channel."""
        self._judge_response(now=self._heard > self._sample_rate)
        return self._misread

    def _judge_response(self, *, now: bool = False) -> None:
        """See whether the sound is of another kind than the array; and, if that is not bare, whether it is miswired."""
        is_due = now or self.has_enough or self._heard > 2 * max(self._compared, self._sample_rate)
        if self._misread or not is_due or self._compared == self._heard or not self._latest:
            return
        self._compared, samples = self._heard, np.vstack(self._latest)
        if clause := misreading(self._array, samples, self._sample_rate):
            self._misread = True
            self._warning = f"The sound does not fit the array: {clause}. As it is, directions may be wrong."
        elif self._array.hearing and not self._array.wide:
            verdict = judge(self._array, samples, self._sample_rate)
            if verdict and (faults := describe(verdict[0], channels_of(self._array))):
                self._misread = True
                self._warn("The sound does not fit the array's response", faults, "find the wiring that fits")

    def _wiring_faults(self) -> list[str]:
        coherence = self._coherence
        is_new, self._looked_s = coherence.seconds > self._looked_s, coherence.seconds
        is_due = coherence.full or coherence.seconds > 3 * self._judged_s
        if not (is_new and is_due and (sound := informative_bands(coherence))):
            return []
        self._judged_s = coherence.seconds
        return describe(diagnose(self._array, sound), channels_of(self._array))

    def _find_timing(self) -> Timing:
        self._timed, samples = self._heard, np.vstack(self._latest)
        if self.has_enough:
            self._latest.clear()
        return find_timing(self._array, samples, self._sample_rate, self._start + self._heard - len(samples))
