"""A talker as hindsight sees one: rows of evidence, and the path through them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.support.kernels import compiled
from audioloc.tracking.history import Rows
from audioloc.tracking.motion import miss_squared
from audioloc.tracking.smoothing import Path, smooth


@dataclass(frozen=True, eq=False)
class Talker:
    """Rows of evidence in order of time, and the path through them."""

    rows: Rows
    path: Path

    @classmethod
    def of(cls, rank: int, *parts: Rows) -> "Talker":
        rows = np.concatenate(parts)
        rows = rows[np.argsort(rows["interval"], kind="stable")]
        return cls(rows, smooth(rows["interval"].astype(np.int64), rows["slowness"], rows["variance"], rank))

    @property
    def times(self) -> Ints:
        return self.path.intervals

    @cached_property
    def ends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The place and the velocity per interval, at the start and at the end."""
        start, later, earlier, end = self.path.at(self.times[[0, 0, -1, -1]] + [0, 8, -8, 0])
        return (start, (later - start) / 8), (end, (end - earlier) / 8)


@compiled()
def distances(a: Floats, b: Floats, rank: int) -> Floats:
    """Return the distance between each row of `a` and the same row of `b`."""
    out = np.empty(len(a))
    for n in range(len(a)):
        out[n] = np.sqrt(max(miss_squared(a[n], b[n], rank), 0))
    return out


def runs(mask: Bools) -> list[tuple[int, int]]:
    """Return the start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def nearest(marks: Floats | Ints, times: Floats | Ints) -> Floats:
    """Return each time's distance from the nearest of the sorted `marks`."""
    after = np.minimum(np.searchsorted(marks, times), len(marks) - 1)
    return np.minimum(np.abs(marks[after] - times), np.abs(marks[np.maximum(after - 1, 0)] - times))
