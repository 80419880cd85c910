"""Watches the microphones to the end, for faults that begin midway.

Sound is compared with the model of what came before, over a short window and a long one. Where one usual fault
explains a misfit, and no talker could, it is undone. Its onset is the maximum-likelihood change point.
"""

from dataclasses import replace

import numpy as np

from audioloc.calibration.timing import find_timing
from audioloc.frontend.cures import LEAST_GAIN, Examination
from audioloc.frontend.health import Change, Event
from audioloc.frontend.prediction import fit_stand_in
from audioloc.frontend.repair import History, Repair
from audioloc.frontend.spatial import Cells, SpatialModel, joined
from audioloc.geometry.array import Array, channels_of
from audioloc.support.aliases import Complexes, Floats

SHORT, LONG = 3.0, 25.0  # the windows, in frames' worth of cells above the noise floor
HISTORY_S = 10.0
TIMING_S = 2.0, 4.0, 6.0  # the lengths of sound in which `find_timing` looks for a slip, at each try
SUSPECT, GROSS = 0.4, 1.0  # misfits; healthy sound gives about 0, and a bad channel 1.3 to 3
RELATED = 0.85  # by `SpatialModel.relatedness`, for a bad microphone to be used again
STRAYING = 1.0  # halfway between a good microphone and a bad one, by `SpatialModel.straying`
DRIFT_SLIPS, GRADUAL_S = 3, 0.0002  # so many slips in one direction, each shorter than this, are a drift


class Watch:
    """Reads the microphones' `history`, and keeps `changes`. The last one holds the repair that is due now.

    causal: the sound is given out as it comes, so a repair starts when its fault is noticed.
    """

    def __init__(self, array: Array, sample_rate: int, history: History, *, causal: bool) -> None:
        self.changes: list[Change] = []
        self._array, self._sample_rate, self._history, self._causal = array, sample_rate, history, causal
        self._model = SpatialModel(array, sample_rate)
        self._mics = list(range(len(array)))
        self._now = self._since = 0
        self._slips: list[tuple[int, Change]] = []  # the latest of one group, each with the sample it was measured at
        self._timing_tries = 0
        self._may_rest = False
        self._clear_windows()

    @property
    def repair(self) -> Repair:
        return self.changes[-1].repair if self.changes else Repair.none(len(self._array))

    def restart(self, mics: list[int], rewiring: Repair | None = None) -> None:
        """Learn these microphones afresh. rewiring: it mends a fault that was there from the start."""
        if rewiring:
            self.changes.append(Change(self._now, "miswired", [], self.repair.then(rewiring)))
            self._model.forget()
        self._retract_unexplained()
        self._mics, self._slips = mics, []
        self._clear_windows()

    def step(self, samples: Floats) -> None:
        """Take the next (samples, mics), as `repair` gives them."""
        start, self._now = self._now, self._now + len(samples)
        if not self._model.is_possible or len(samples) < self._model.frame:
            return
        if self._may_rest:
            self._may_rest = False
            return
        if self.repair.stand_in:
            samples = self.repair.without_stand_in().applied(self._history, start, self._now)
        spectra, good = self._model.spectra(samples), self._good
        self._model.follow_floor(spectra, good)
        cells = self._model.cells(spectra, good)
        if not cells.frames:
            return
        if not self._model.is_ready:
            self._model.learn(cells, good)
            return
        self._short.append((start, spectra, cells))
        if sum(cells.frames for *_, cells in self._short) >= SHORT:
            self._judge_short()

    @property
    def _bad(self) -> list[int]:
        return self.repair.stand_in.bad if self.repair.stand_in else []

    @property
    def _good(self) -> list[int]:
        return [mic for mic in self._mics if mic not in self._bad]

    def _clear_windows(self) -> None:
        self._short: list[tuple[int, Complexes, Cells]] = []
        self._long: list[tuple[int, Cells]] = []

    def _judge_short(self) -> None:
        starts, spectra, parts = zip(*self._short, strict=True)
        cells, self._short = joined(parts), []
        if self._bad and (self._take_back(np.hstack(spectra)) or self._rewire_instead(np.hstack(spectra))):
            return
        is_suspect = self._model.misfit(cells, self._good) > SUSPECT
        if is_suspect and self._mend(self._examine(cells), starts[0]):
            return
        # A file's fault is traced back to its onset however late it is noticed, so every second step is enough.
        self._may_rest = not (self._causal or is_suspect or self._bad or self._slips) and self._model.is_mature
        self._long.append((starts[0], cells))
        if sum(cells.frames for _, cells in self._long) >= LONG:
            self._judge_long()

    def _judge_long(self) -> None:
        starts, parts = zip(*self._long, strict=True)
        cells, self._long = joined(parts), []
        examination = self._examine(cells)
        if self._mend(examination, starts[0]):
            return
        may_have_slipped = examination.misfit - examination.slip.cost > LEAST_GAIN
        if (may_have_slipped or examination.misfit > GROSS or self._bad) and self._mend_by_timing(examination):
            return
        if examination.misfit > GROSS and self._model.is_mature:
            self._warn_unexplained()
        elif not self._bad and not (may_have_slipped and self._model.is_mature):
            self._timing_tries = 0
            self._model.learn(cells, self._good)

    def _examine(self, cells: Cells) -> Examination:
        return Examination(self._array, self._model, cells, self._good)

    def _mend(self, examination: Examination, window_start: int) -> bool:
        if (cure := examination.proven_cure()) is None:
            return False
        if cure.fault == "bad":
            self._leave_out(cure.mics)
            return True
        change = self._change(self._onset_of(cure.repair), cure.fault, cure.mics, self.repair.then(cure.repair))
        if cure.fault == "slipped":
            self._add_slip(replace(change, amount=cure.amount), cure.mics, window_start)
        else:
            self._add(replace(change, amount=cure.amount))
        return True

    def _leave_out(self, mics: list[int]) -> None:
        good = self._good
        onset = self._change_point(self._straying(mics, good))
        bad = sorted(self._bad + mics)
        self._add(self._change(onset, "bad", mics, self._standing_in(bad, onset)))

    def _standing_in(self, bad: list[int], onset: int) -> Repair:
        """Return the repair with a stand-in for `bad`, fitted to the sound before `onset`."""
        healthy = self.repair.applied(self._history, min(self._history.start, onset - self._model.frame), onset)
        good = [mic for mic in self._mics if mic not in bad]
        return replace(self.repair, stand_in=fit_stand_in(self._array, healthy, self._sample_rate, bad, good))

    def _take_back(self, spectra: Complexes) -> bool:
        """Use a bad microphone again, if it fits the others once more."""
        for mic in self._bad:
            mics = sorted([*self._good, mic])
            cells = self._model.cells(spectra, mics)
            if self._model.relatedness(cells, mics, mic) > RELATED and self._model.misfit(cells, mics) < SUSPECT:
                onset = self._change_point(-self._straying([mic], mics))
                still_bad = [other for other in self._bad if other != mic]
                repair = self._standing_in(still_bad, onset) if still_bad else self.repair.without_stand_in()
                self._add(self._change(onset, "recovered", [mic], repair))
                return True
        return False

    def _rewire_instead(self, spectra: Complexes) -> bool:
        """A window that holds a fault's onset can make any fault look like noise, so look again just after."""
        if self._now - self._since > TIMING_S[0] * self._sample_rate:
            return False
        cells = self._model.cells(spectra, self._mics)
        cure = Examination(self._array, self._model, cells, self._mics).proven_cure() if cells.frames else None
        if cure is None or cure.fault == "bad":
            return False
        repair = self.repair.without_stand_in().then(cure.repair)
        if not self._causal:
            self.changes.pop()
        self._add(replace(self._change(self._since, cure.fault, cure.mics, repair), amount=cure.amount))
        return True

    def _mend_by_timing(self, examination: Examination) -> bool:
        """Look for a slip in the reverberation of whole seconds.

        That shows one that is longer than a frame, and so looks like noise, and one so slight that it looks like a
        talker who has moved.
        """
        if self._timing_tries == len(TIMING_S):
            return False
        start = self._now - int(TIMING_S[self._timing_tries] * self._sample_rate)
        if start < self._since:
            return False
        self._timing_tries, wired = self._timing_tries + 1, self.repair.without_stand_in()
        samples = wired.applied(self._history, start, self._now)[:, self._mics]
        timing = find_timing(Array(self._array.positions[self._mics]), samples, self._sample_rate)
        delay, late = np.zeros(len(self._array)), (timing.delay_s * self._sample_rate).round()
        delay[self._mics] = late - max(late, key=late.tolist().count)
        is_slight = examination.misfit < GROSS and not self._bad
        if not delay.any() or (is_slight and np.ptp(delay - examination.slip.repair.delay) > 0):
            return False  # a slight slip needs both opinions
        slip, mics = replace(Repair.none(len(delay)), delay=delay), np.flatnonzero(delay).tolist()
        change = self._change(self._since if self._bad else self._onset_of(slip), "slipped", mics, wired.then(slip))
        if self._bad and not self._causal:
            self.changes.pop()
        self._add_slip(replace(change, amount=max(delay, key=abs)), mics, start)
        self._timing_tries = 0
        return True

    def _add_slip(self, change: Change, mics: list[int], window_start: int) -> None:
        """Record a slip, or take it as one more point on the line of a drift."""
        slips, measured_at = self._slips, (window_start + self._now) // 2
        if slips and slips[-1][1].channels == change.channels:
            is_drifting, is_soon = len(slips) >= DRIFT_SLIPS, measured_at - slips[-1][0] < self._sample_rate
            is_gradual = is_soon or abs(change.amount) < (1 + is_drifting) * GRADUAL_S * self._sample_rate
            is_onward = is_drifting or change.amount * slips[-1][1].amount > 0
            slips = slips if is_gradual and is_onward else []
        else:
            slips = []
        slips = [*slips, (measured_at, change)]
        if len(slips) < DRIFT_SLIPS:
            self._add(change)
        else:
            self._add_drift(slips, mics)
        self._slips = slips

    def _add_drift(self, slips: list[tuple[int, Change]], mics: list[int]) -> None:
        """Lay a line through the slips' delays. It takes the place of the slips, or of the line before."""
        mic, first, repair = mics[0], slips[0][1], self.repair
        delays = [change.repair.delay[mic] + change.repair.drift[mic] * sample for sample, change in slips]
        drift, delay = np.polyfit([sample for sample, _ in slips], delays, 1)
        in_group = np.isin(np.arange(len(self._array)), mics)
        line = replace(
            repair,
            delay=repair.delay + in_group * (delay - repair.delay[mic]),
            drift=repair.drift + in_group * (drift - repair.drift[mic]),
        )
        if len(slips) > DRIFT_SLIPS:
            self.changes[-1] = replace(self.changes[-1], repair=line)
            self._clear_windows()
            return
        if not self._causal:
            del self.changes[1 - DRIFT_SLIPS :]
        # It began where the line meets the delay from before the first slip.
        earliest = self.changes[-1].sample if self.changes and not self._causal else 0
        onset = int(np.clip((delays[0] - first.amount - delay) / drift, earliest, first.sample))
        self._add(replace(self._change(onset, "drifting", mics, line), amount=1e6 * drift))

    def _warn_unexplained(self) -> None:
        if not self.changes or self.changes[-1].event != "unexplained":
            onset = self._change_point(self._model.surprise(self._recent(self.repair), self._good, GROSS / 2))
            self._add(self._change(onset, "unexplained", [], self.repair))

    def _change(self, sample: int, event: Event, mics: list[int], repair: Repair) -> Change:
        channels = sorted(channels_of(self._array)[signal] for signal in repair.source[mics])
        return Change(sample, event, channels, repair, noticed=self._now if self._causal else None)

    def _add(self, change: Change) -> None:
        self._retract_unexplained()
        self.changes.append(change)
        self._since, self._slips = max(self._since, change.sample), []
        self._clear_windows()

    def _retract_unexplained(self) -> None:
        """In a file, a late explanation takes the place of the warning that there was none."""
        recent = [change.event for change in self.changes[-1:] if change.sample >= self._earliest]
        if recent == ["unexplained"] and not self._causal:
            self.changes.pop()

    @property
    def _earliest(self) -> int:
        """The sample from which an onset is looked for."""
        return max(self._since, self._now - int(0.8 * HISTORY_S * self._sample_rate))

    def _recent(self, repair: Repair, mics: list[int] | None = None) -> Cells:
        """Return every cell since `_earliest`. Even a pause has diffuse noise, which shows when a fault began."""
        samples = repair.without_stand_in().applied(self._history, self._earliest, self._now)
        return self._model.cells(self._model.spectra(samples), mics or self._good, above_floor=False)

    def _straying(self, suspects: list[int], mics: list[int]) -> Floats:
        cells = self._recent(self.repair, mics)
        return np.max([self._model.straying(cells, mics, mic, STRAYING) for mic in suspects], axis=0)

    def _onset_of(self, cure: Repair) -> int:
        def surprise(repair: Repair) -> Floats:
            return self._model.surprise(self._recent(repair), self._good)

        return self._change_point(surprise(self.repair) - surprise(self.repair.then(cure)))

    def _change_point(self, evidence: Floats) -> int:
        """evidence: each recent frame's log-likelihood ratio for the new state."""
        return self._earliest + self._model.frame * int(np.argmin(np.cumsum(np.r_[0, evidence[:-1]])))
