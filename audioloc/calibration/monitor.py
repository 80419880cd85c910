"""The wiring check that runs by itself beside every tracker."""

from audioloc.audio.coherence import Coherence
from audioloc.audio.screen import name_channels
from audioloc.calibration.diagnosis import Diagnosis, diagnose, telling_sound
from audioloc.geometry.array import Array, channels_of
from audioloc.support.aliases import Floats

ENOUGH_S = 4.0  # of speech; after that the monitor stops listening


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


class Monitor:
    """Takes blocks of (samples, mics) at any rate, in bounded memory, until it has heard enough."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._array = array
        self._coherence = Coherence(len(array), sample_rate, enough_s=ENOUGH_S)
        self._looked_s = self._judged_s = 0.0
        self._warnings: list[str] = []

    def push(self, samples: Floats) -> None:
        if not self._warnings:
            self._coherence.push(samples)

    def warnings(self) -> list[str]:
        """At most one. It is cheap to ask often: the sound is judged anew only when there is much more of it."""
        coherence = self._coherence
        is_new, self._looked_s = coherence.seconds > self._looked_s, coherence.seconds
        is_due = coherence.full or coherence.seconds > 3 * self._judged_s
        if is_new and is_due and (sound := telling_sound(coherence)):
            self._judged_s = coherence.seconds
            if diagnosis := diagnose(self._array, sound):
                faults = "; ".join(describe(diagnosis, channels_of(self._array)))
                self._warnings.append(
                    f"The sound does not fit the array's geometry: {faults}. Directions may be wrong. "
                    "Run `audioloc check` on the recording to find the wiring that fits."
                )
        return list(self._warnings)
