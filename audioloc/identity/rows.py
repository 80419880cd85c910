"""What identity is decided from: a row for each source in each interval, of some 180 bytes."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from audioloc.geometry.array import Array
from audioloc.identity.features import TIMBRE, Describer, Trend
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
NOISE_GAIN = 10.0  # nats more that noise gains by chance, since neighbouring cells of it are alike
LOW_SHARE = 0.1  # of speech's power that lies below 3.75 kHz, even around an s
MOST_TRENDS = 64  # tracklets that are remembered, the latest heard
STEADY_ODDS = -3.0  # log-odds of speech for steady noise, whose beam holds mostly what else sounds


class Observer:
    """Adds what the sources sound like to a tracker's evidence of where they are."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self._describer, self._weights = Describer(array, sample_rate), fitted()
        self._trends: dict[int, Trend] = {}
        self.intervals = 0

    def step(self, samples: Floats, sightings: list[Sighting]) -> Rows:
        """Take the next interval, (samples, mics), and return a row for each sighting with evidence."""
        sightings = [seen for seen in sightings if seen.evidence]
        features, rows = self._describer.step(samples, sightings), np.zeros(len(sightings), ROW)
        for k, seen in enumerate(sightings):
            e = seen.evidence
            assert e is not None
            rows[k] = (
                self.intervals,
                seen.source,
                e.slowness,
                e.variance,
                e.gain,
                e.steady,
                e.shared,
                0,
                e.standing,
                0,
                0,
            )
        if sightings:
            clues = [
                self._trend(seen.source).step(*own)
                for seen, *own in zip(sightings, features.manner, features.power, strict=True)
            ]
            rows["speech"] = np.where(rows["steady"], STEADY_ODDS, self._weights.speech_odds(np.array(clues)))
            # The network hears the low bins alone, which say nothing of a sound that lies above them.
            rows["speech"] += 2 * np.log(np.minimum(features.low / LOW_SHARE, 1))
            rows["voice"], rows["power"] = features.voice, features.power
            chance = CHANCE_GAIN + NOISE_GAIN * expit(-rows["speech"]) * ~rows["steady"]
            rows["credit"] *= np.maximum(rows["gain"] - chance, 0)
        self.intervals += 1
        return rows

    def _trend(self, label: int) -> Trend:
        self._trends[label] = trend = self._trends.pop(label, None) or Trend()
        if len(self._trends) > MOST_TRENDS:
            del self._trends[next(iter(self._trends))]
        return trend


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
