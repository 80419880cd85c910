"""Makes evidence of a tracker's sightings: it listens in the direction of each, and describes what it hears."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.identity.beams import FRAMES, Heard, Listener
from audioloc.identity.classifier import RowClassifier
from audioloc.identity.clues import context_clues, sound_clues
from audioloc.identity.rows import ROW, Rows, joined
from audioloc.identity.spectra import Spectra, analyse
from audioloc.identity.voices.builtin import voice_sums
from audioloc.identity.voices.excerpts import Excerpts
from audioloc.support.aliases import Floats
from audioloc.support.lanes import TINY
from audioloc.support.weights import sigmoid
from audioloc.tracking.base import Sighting
from audioloc.tracking.motion import CONTEXT

SURE = 5.0  # log-odds that stand for certainty


class Described(NamedTuple):
    """The measured sightings of some intervals, before any network has seen them."""

    rows: Rows
    clues: Floats
    """(rows, clues)."""
    heard: Heard
    sound: tuple[Spectra, Floats] | None = None
    """As `voice_sums` takes it, if there are any rows."""


class Observer:
    """Takes the intervals in turn, each (samples, mics), with what the tracker saw in each.

    rank: the array's. excerpts: gathers each tracklet's sound for a trained voice model, if one is in use.
    """

    def __init__(
        self, listener: Listener, rank: int, first_interval: int = 0, excerpts: Excerpts | None = None
    ) -> None:
        self._listener, self._rank, self._excerpts = listener, rank, excerpts
        self._recent: Rows = np.zeros(0, ROW)
        self.intervals = first_interval
        """The number of the next one."""

    def observe(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> Rows:
        """Return a row for each sighting."""
        numbered = enumerate(sightings, self.intervals)
        unmeasured = [(n, seen) for n, some in numbered for seen in some if seen.confirmed and not seen.evidence]
        rows, clues, heard, sound = self.describe(intervals, sightings)
        if sound:
            rows["voice"] = voice_sums(*sound)
            speech, direct = self._classifier.log_odds(rows["tracklet"], clues, alive=self._recent["tracklet"]).T
            rows["speech"] = np.where(rows["steady"], -SURE, speech)  # the beam of steady noise holds what else sounds
            rows["direct"] = np.where(rows["steady"], 1, sigmoid(direct))
            rows["support"] = rows["direct"] * np.maximum(rows["llr"] - CHANCE_LLR, 0)
        if self._excerpts:
            self._excerpts.add(rows, heard, self.intervals)
        return joined(rows, _rows_of(unmeasured)) if unmeasured else rows

    def describe(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> Described:
        """Do the part of `observe` that needs no fitted weights, as the row classifier's recipe must."""
        measured = [[seen for seen in some if seen.evidence] for some in sightings]
        found = [(n, seen) for n, some in enumerate(measured, self.intervals) for seen in some]
        heard, rows = self._listener.hear(intervals, measured), _rows_of(found)
        earlier = self._recent[self._recent["interval"] >= self.intervals - CONTEXT]
        self.intervals += len(intervals)
        if not found:
            return Described(rows, np.zeros((0, 0)), heard)
        for name in "slowness", "variance", "llr", "relative_llr", "steady", "shared":
            rows[name] = [getattr(seen.evidence, name) for _, seen in found]
        power = heard.own.sum(axis=2) + TINY
        spectra, purity = analyse(heard.own), np.minimum(power / (heard.whole + TINY), 1)
        rows["power"] = power[:, FRAMES:].mean(axis=1)
        columns = sound_clues(spectra, purity) | context_clues(earlier, rows, spectra, self._rank)
        self._recent = joined(earlier, rows)
        return Described(rows, np.column_stack([*columns.values()]), heard, (spectra, purity))

    @cached_property
    def _classifier(self) -> RowClassifier:
        return RowClassifier()


def _rows_of(sightings: list[tuple[int, Sighting]]) -> Rows:
    """Return rows with what every tracker gives. sightings: each with its interval."""
    rows = np.zeros(len(sightings), ROW)
    if sightings:
        rows["interval"] = [interval for interval, _ in sightings]
        rows["tracklet"] = [seen.source for _, seen in sightings]
        rows["direction"] = [seen.direction for _, seen in sightings]
        rows["confidence"] = [seen.confidence for _, seen in sightings]
        rows["measured"] = [seen.evidence is not None for _, seen in sightings]
        rows["speech"] = [SURE if seen.kind == "speech" else -SURE for _, seen in sightings]
    return rows
