"""The front end's pass over a whole file, which finds out what must be mended when it is read."""

import numpy as np

from audioloc.audio.blocks import name_channels
from audioloc.audio.sources import SoundSource, check_length
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.monitor import Cure, timing_cure
from audioloc.calibration.timing import LISTEN_S, Timing
from audioloc.errors import InputError
from audioloc.frontend.chain import FrontEnd
from audioloc.frontend.health import Change
from audioloc.geometry.array import Array, channels_of

SCAN_VALUES = 2**18  # samples of all channels together, read at once
STEPS_PER_S = 4
COARSE_STEPS = 32  # below this peak, rounding is within some 25 dB of the speech
MOSTLY = 0.6  # of a file
SMALL_SLIP_S = 0.00015  # as a slow drift first shows itself


class Survey:
    """mend: False leaves faults from the start as they are, for the caller to examine."""

    def __init__(self, source: SoundSource, array: Array, mend: bool, start_s: float = 0.0) -> None:
        self._start_s = start_s
        self._source, self._array, self._has_sound = source, array, False
        self.front = self._settled((), mend)
        if cure := self._drift_from_start():
            trial = self._settled((cure,), mend)
            is_confirmed = not self._early(trial)  # else it was a slip, or a drift that began midway
            if is_confirmed and mend:
                self.front = trial
            elif is_confirmed:
                self.front.changes.clear()
        self.first_change = min((change.sample for change in self.front.changes), default=0)
        if mend and (cure := self._mostly_bad()):
            self.front = self._settled((*self.front.cures, cure), mend)
        check_length(source)
        reader, meter = self.front.reader, self.front.screen.meter
        if reader.broken > source.length * len(array) / 2:
            raise InputError(f"{source.name} is mostly NaN or infinite, not sound. Check what produced it.")
        self.warnings = []
        if self._has_sound and not meter.peak.any() and not reader.broken:
            self.warnings.append(
                f"The microphones' {name_channels(channels_of(array))} are silent, though other channels are not. "
                "Switch them on in the device's mixer, or correct the array's `channels`."
            )
        # Any sound has some mean. A small one is left alone, so that clean samples pass unchanged.
        mean, self.offsets = reader.total / source.length, np.zeros(source.channel_count, np.float32)
        self.offsets[channels_of(array)] = np.where(mean**2 > 1e-3 * meter.variance, mean * array.polarity, 0)

    def coarseness(self) -> list[str]:
        """Return a warning if even the loudest sound is only a few steps high. A stream cannot know that."""
        steps = self.front.screen.meter.peak.max() / self.front.screen.resolution
        if not 0 < steps < COARSE_STEPS:
            return []
        return [
            f"The sound is so faint that it peaks at {steps:.0f} steps of its format. Rounding buries the quieter "
            "parts, and talkers may be lost. Record with more gain, or with 24 bits; amplifying it will not help."
        ]

    def _settled(self, cures: tuple[Cure, ...], mend: bool) -> FrontEnd:
        """Pass over the sound. Whenever that cures a fault from the start, begin again with the cure."""
        while True:
            rate = self._source.sample_rate
            front = FrontEnd(self._array, rate, STEPS_PER_S, causal=False, monitored=mend, cures=cures)
            self._pass(front)
            if len(front.cures) == len(cures):
                return front
            cures = front.cures

    def _pass(self, front: FrontEnd) -> None:
        known = len(front.cures)
        for block in self._source.blocks(SCAN_VALUES // self._source.channel_count):
            self._has_sound = self._has_sound or bool((block != 0).any())
            if any(len(front.cures) > known for _ in front.push(block)):
                return
        for _ in front.flush():
            pass
        front.conclude()

    def _mostly_bad(self) -> Cure | None:
        """A prediction blurs the spatial model, so a microphone that is bad for most of the file is better left out.

        Not so the first, at which the voices are heard.
        """
        front, length, rate = self.front, self._source.length, self._source.sample_rate
        bad_samples, onset = np.zeros(len(self._array)), length
        for change, end in zip(front.changes, [*(later.sample for later in front.changes[1:]), length], strict=False):
            if change.repair.stand_in and not change.repair.is_rewired:
                bad_samples[change.repair.stand_in.bad] += end - change.sample
                onset = min(onset, change.sample)
        bad = [mic for mic in front.mics[1:] if bad_samples[mic] > MOSTLY * length]
        if not bad or len(front.mics) - len(bad) < 3:
            return None
        names = name_channels(channels_of(self._array)[mic] for mic in bad)
        warning = (
            f"From {self._start_s + onset / rate:.1f} s on, {names} {'is' if len(bad) == 1 else 'are'} dead, or full "
            "of noise, for most of the recording, and so left out throughout. Check the cable."
        )
        count = len(front.mics)
        return Cure(front.mics, list(range(count)), np.ones(count), Timing.none(count), bad, warning)

    def _early(self, front: FrontEnd) -> list[Change]:
        end = LISTEN_S * self._source.sample_rate
        return [change for change in front.changes if change.event != "miswired" and change.sample < end]

    def _drift_from_start(self) -> Cure | None:
        """Where the first seconds suggest a drift, measure it over the whole recording, which is far more exact."""
        front, source, rate = self.front, self._source, self._source.sample_rate
        early = self._early(front)
        slips = [abs(change.amount) / rate for change in early if change.event == "slipped"]
        is_suggested = any(cure.timing for cure in front.cures) or any(change.event == "drifting" for change in early)
        is_suggested |= len(slips) > 1 or any(slip < SMALL_SLIP_S for slip in slips)
        if not is_suggested or any(self._array.delay_s) or any(self._array.drift_ppm):
            return None
        timing = Excerpts(source.blocks, rate, source.length, source.channel_count).timing(front.array)
        return timing_cure(timing, front.mics, channels_of(front.array), rate) if timing.drift_ppm.any() else None
