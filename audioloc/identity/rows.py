"""What identity is decided from: a row for each source in each interval, of some 190 bytes."""

import numpy as np
from numpy.typing import NDArray

from audioloc.identity.features import TIMBRE
from audioloc.support.aliases import Bools, Floats, Ints

Rows = NDArray[np.void]
ROW = np.dtype(
    [
        *(("interval", int), ("label", int), ("slowness", float, 3), ("variance", float), ("gain", float)),
        *(("standing", float), ("steady", bool), ("shared", bool), ("power", float)),
        ("credit", float),  # the gain beyond chance, times the chance that it is neither an echo nor noise
        ("speech", float),  # log-odds
        ("voice", np.float32, 3 + TIMBRE),
    ],
    align=True,
)
CLEAR_CREDIT = 1.0  # nats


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
