"""The front end: from a device's blocks to sound microphone signals, for streams and files alike."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from audioloc.audio.blocks import checked_samples
from audioloc.calibration.monitor import Cure, Monitor, has_diagnosis
from audioloc.frontend.canceller import Canceller
from audioloc.frontend.conditioning import BlockReader, OffsetRemover
from audioloc.frontend.health import Change, health_warnings
from audioloc.frontend.repair import History, Repair
from audioloc.frontend.residual import Residual
from audioloc.frontend.screen import Screen
from audioloc.frontend.watch import HISTORY_S, Watch
from audioloc.geometry.array import Array, subarray
from audioloc.support.aliases import Floats

MOST_CURES = 2  # of faults from the start: a gross one can hide a finer one


class FrontEnd:
    """Takes blocks of all a device's channels. Nothing depends on how they are cut. In this order:

    1. `Canceller` takes out the device's own playback. For a file, `WithoutPlayback` has done so before.
    2. `BlockReader` picks the microphones, and applies the array's own polarity and timing.
    3. The repair in force undoes the faults found so far. `Watch` finds those that begin midway.
    4. `Screen` leaves out dead and duplicated microphones, and `Monitor` compares the wiring with the geometry.

    steps_per_s: how often the verdicts may change.
    causal: the output is used as it comes. Otherwise a file is being surveyed; `cures` are those of earlier passes.
    monitored: False leaves faults from the start unmended and unreported, for the caller to examine.
    """

    def __init__(
        self,
        array: Array,
        sample_rate: int,
        steps_per_s: int,
        *,
        causal: bool = True,
        monitored: bool = True,
        cures: tuple[Cure, ...] = (),
    ) -> None:
        self.reader, self.screen = BlockReader(array, sample_rate), Screen(array, sample_rate)
        self.mics = list(range(len(array)))
        """The microphones in use. It only shrinks."""
        self.cures: tuple[Cure, ...] = ()
        """Of the faults that were there from the start."""
        self.without_offset = OffsetRemover(len(array))
        """For the pieces that become voices, in their order."""
        self._given, self._sample_rate, self._steps_per_s, self._causal = array, sample_rate, steps_per_s, causal
        self._canceller = Canceller(array, sample_rate) if causal and array.playback else None
        self.residuals: dict[int, Residual] = self._canceller.residuals if self._canceller else {}
        """What is left of the playback, by tenth of a second. The reader removes them."""
        self._history = History(len(array))
        self._watch = Watch(array, sample_rate, self._history, causal=causal)
        self._is_watched = has_diagnosis(array)
        self._monitor, self._is_monitored = Monitor(array, sample_rate), monitored
        self._step: list[Floats] = []
        self._done = self._steps = 0
        for cure in cures:
            self._apply(cure)

    @property
    def array(self) -> Array:
        """That of the microphones in use."""
        return subarray(self._given, self.mics)

    @property
    def changes(self) -> list[Change]:
        """The microphones' health over time."""
        return self._watch.changes

    @property
    def has_played(self) -> bool:
        """Whether the device had played anything by the end of the last whole step."""
        stepped = self._steps * self._sample_rate // self._steps_per_s
        return self._canceller is not None and self._canceller.first_played <= stepped

    def warnings(self, start_s: float = 0.0) -> list[str]:
        """What seems wrong with the sound or the wiring so far. start_s: the time of the first sample."""
        midway = health_warnings(self.changes, self._sample_rate, start_s)
        cured = [cure.warning for cure in self.cures]
        found = self.reader.warnings + self.screen.warnings() + cured + self._monitor.warnings() + midway
        return found + (self._canceller.warnings if self._canceller else [])

    def push(self, block: Any) -> Iterator[Floats]:
        """Take (samples, channels). Yield (samples, all mics) in pieces that cross no step.

        When a step's last piece is yielded, `mics` and `screen` have taken that step into account.
        """
        if self._canceller:
            block = self._canceller.push(checked_samples(block, self._given))
        self._history.append(self.reader(block))
        return self._pieces(final=False)

    def flush(self) -> Iterator[Floats]:
        """End the sound, and yield what a repair had to hold back."""
        for block in self._canceller.flush() if self._canceller else ():
            self._history.append(self.reader(block))
        self._history.append(self.reader.flush())
        return self._pieces(final=True)

    def conclude(self) -> None:
        """After `flush`: settle what was waiting for more sound."""
        if self._step:
            self._judge(np.concatenate(self._step))
        self.screen.finish()
        self._follow_screen()
        self._cure_wiring()

    def _pieces(self, final: bool) -> Iterator[Floats]:
        while True:
            repair, step_end = self._watch.repair, (self._steps + 1) * self._sample_rate // self._steps_per_s
            stop = min(self._history.stop - (0 if final else repair.reach(step_end)), step_end)
            if stop <= self._done:
                return
            piece = repair.applied(self._history, self._done, stop)
            self._step.append(piece)
            self._done = stop
            if stop == step_end:
                self._judge(np.concatenate(self._step))
                self._history.forget_before(stop - int(HISTORY_S * self._sample_rate) - repair.reach(stop))
            yield piece

    def _judge(self, samples: Floats) -> None:
        self._step, self._steps = [], self._steps + 1
        self.screen.push(samples)
        self._follow_screen()
        before = self._watch.repair
        if self._is_watched:
            self._watch.step(samples)
        if self._watch.repair is not before and not self._monitor.has_enough and not self._monitor.is_misread():
            self._monitor = Monitor(self.array, self._sample_rate, self._done)  # it heard two wirings
        elif self._is_monitored and not self._monitor.has_enough:
            self._monitor.push(samples[:, self.mics])
            if self._causal or self._monitor.has_enough:
                self._cure_wiring()

    def _follow_screen(self) -> None:
        if self.screen.mics != self.mics:
            self.mics = list(self.screen.mics)
            self._watch.restart(self.mics)
            self._monitor = Monitor(self.array, self._sample_rate, self._done)

    def _cure_wiring(self) -> None:
        if len(self.cures) < MOST_CURES and (cure := self._monitor.cure(self.mics, causal=self._causal)):
            self._apply(cure)

    def _apply(self, cure: Cure) -> None:
        self.cures += (cure,)
        none, mics = Repair.none(len(self._given)), cure.mics
        source, gain, delay, drift = none.source.copy(), none.gain.copy(), none.delay.copy(), none.drift.copy()
        source[mics], gain[mics] = np.array(mics)[cure.order], cure.signs[cure.order]
        delay[mics], drift[mics] = cure.timing.delay_s * self._sample_rate, cure.timing.drift_ppm * 1e-6
        self.screen.mics = self.mics = [mic for mic in self.mics if mic not in cure.left_out]
        self._watch.restart(self.mics, replace(none, source=source, gain=gain, delay=delay, drift=drift))
        self._monitor = Monitor(self.array, self._sample_rate, self._done)
