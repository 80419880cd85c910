"""What identity is decided from: a row for each source in each interval, of some 180 bytes."""

import numpy as np
from numpy.typing import NDArray

from audioloc.geometry.array import Array
from audioloc.identity.beams import Beams, Heard
from audioloc.identity.features import TIMBRE, Trend, describe
from audioloc.identity.voices import fitted
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.tracking.base import CHANCE_GAIN, Evidence, Sighting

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
        self._waiting: list[tuple[int, int, Evidence]] = []
        self._heard: list[Heard] = []
        self.intervals = 0

    def step(self, samples: Floats, sightings: list[Sighting]) -> Rows:
        """Take the next interval, (samples, mics), and return a row for each sighting with evidence."""
        self.listen(samples, sightings)
        return self.take()

    def listen(self, samples: Floats, sightings: list[Sighting]) -> None:
        """As `step`, but leave the rows for `take`: many intervals at once cost less."""
        self._heard.append(self._beams.step(samples, [seen for seen in sightings if seen.evidence]))
        self._waiting += [(self.intervals, seen.source, seen.evidence) for seen in sightings if seen.evidence]
        self.intervals += 1

    def take(self) -> Rows:
        """Return the rows of the intervals since the last call."""
        waiting, heard, self._waiting, self._heard = self._waiting, self._heard, [], []
        rows = np.zeros(len(waiting), ROW)
        if not waiting:
            return rows
        rows["interval"], rows["label"], evidence = zip(*waiting, strict=True)
        for name in "slowness", "variance", "gain", "steady", "shared":
            rows[name] = [getattr(each, name) for each in evidence]
        features = describe(*map(np.concatenate, zip(*heard, strict=True)))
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
