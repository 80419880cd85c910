"""What identity is decided from: a row for each source in each interval, of some 180 bytes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from audioloc.geometry.array import Array
from audioloc.identity.beams import Beams
from audioloc.identity.features import TIMBRE, Trend, describe
from audioloc.identity.voices import fitted
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.tracking.base import CHANCE_GAIN, Sighting

Rows = NDArray[np.void]
ROW = np.dtype(
    [
        *(("interval", int), ("label", int), ("slowness", float, 3), ("variance", float), ("gain", float)),
        *(("steady", bool), ("shared", bool), ("power", float)),
        ("credit", float),  # the gain beyond chance, times its standing: what speaks for a source of its own
        ("speech", float),  # log-odds
        ("voice", np.float32, 3 + TIMBRE),
    ],
    align=True,
)
CLEAR_CREDIT = 1.0  # nats
NOISE_GAIN = 14.0  # nats more that noise gains by chance, since neighbouring cells of it are alike
LOW_SHARE = 0.1  # of speech's power that lies below 3.75 kHz, even around an s
MOST_TRENDS = 64  # tracklets that are remembered, the latest heard
STEADY_ODDS = -3.0  # log-odds of speech for steady noise, whose beam holds mostly what else sounds


class Observer:
    """Adds what the sources sound like to a tracker's evidence of where they are."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._beams, self._weights = Beams(array, sample_rate), fitted()
        self._trends: dict[int, Trend] = {}
        self.intervals = 0

    def observe(self, intervals: Sequence[Floats], sightings: Sequence[list[Sighting]]) -> Rows:
        """Take the next intervals, each (samples, mics), and return a row for each sighting with evidence in them."""
        heard = self._beams.hear(intervals, [[seen for seen in some if seen.evidence] for some in sightings])
        numbered = enumerate(sightings, self.intervals)
        found = [(n, seen.source, seen.evidence) for n, some in numbered for seen in some if seen.evidence]
        self.intervals += len(intervals)
        rows = np.zeros(len(found), ROW)
        if not found:
            return rows
        rows["interval"], rows["label"], evidence = zip(*found, strict=True)
        for name in "slowness", "variance", "gain", "steady", "shared":
            rows[name] = [getattr(each, name) for each in evidence]
        features = describe(*heard)
        rows["voice"], rows["power"] = features.voice, features.power
        own = zip(rows["label"].tolist(), features.manner, features.power, strict=True)
        clues = np.array([self._trend(label).step(manner, power) for label, manner, power in own])
        rows["speech"] = np.where(rows["steady"], STEADY_ODDS, self._weights.speech_odds(clues))
        # The network hears the low bins alone, which say nothing of a sound that lies above them.
        rows["speech"] += 2 * np.log(np.minimum(features.low / LOW_SHARE, 1))
        luck = CHANCE_GAIN + NOISE_GAIN * chance_of(-rows["speech"]) * ~rows["steady"]
        rows["credit"] = [each.standing for each in evidence] * np.maximum(rows["gain"] - luck, 0)
        return rows

    def _trend(self, label: int) -> Trend:
        self._trends[label] = trend = self._trends.pop(label, None) or Trend()
        if len(self._trends) > MOST_TRENDS:
            del self._trends[next(iter(self._trends))]
        return trend


def chance_of(log_odds: Floats) -> Floats:
    return (1 + np.tanh(log_odds / 2)) / 2


def is_clear(rows: Rows) -> Bools:
    """Return which rows help in telling who is who: the faint are too often strays, and the shared are two people's."""
    return (rows["credit"] > CLEAR_CREDIT) & ~rows["shared"]


def joined(*parts: Rows) -> Rows:
    """Return the rows of all the parts, in order of time."""
    rows = np.frombuffer(b"".join(part.tobytes() for part in parts), ROW)  # concatenate would compare every field
    return rows.take(np.argsort(rows["interval"], kind="stable"))


def nearest(marks: Floats | Ints, times: Floats | Ints) -> Ints:
    """Return, for each time, the index of the nearest of the sorted `marks`."""
    return np.searchsorted((marks[1:] + marks[:-1]) / 2, times)
