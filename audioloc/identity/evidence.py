"""What was heard in a span of a recording, apart from what is decided about it."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.identity.rows import ROW, Rows, joined
from audioloc.support.text import printable

FORMAT = 1
IDS_PER_INTERVAL = 100  # far more tracklets than can begin in one interval


@dataclass(frozen=True, eq=False)
class Evidence:
    """Plain data: it holds no sound, and no decision on who is who.

    A tracklet's id is 100 times the interval in which it begins, plus its rank among those that begin there. So an id
    does not depend on what was observed before it, and the ids of two spans cannot clash.
    """

    rows: Rows
    """In order of time."""
    start: int
    stop: int
    """The span's first interval, and the one after its last."""

    @classmethod
    def of(cls, rows: Rows, start: int, stop: int) -> "Evidence":
        """Return that of an observer's rows, which bear the tracker's labels. Rows before `start` are left out."""
        rows = rows[rows["interval"] >= start]
        measured = rows["measured"]
        _, firsts, members = np.unique(rows["tracklet"][measured], return_index=True, return_inverse=True)
        begins = rows["interval"][measured][firsts]
        order = np.argsort(begins, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - begins[order].searchsorted(begins[order])
        rows["tracklet"][measured] = (IDS_PER_INTERVAL * begins + ranks)[members]
        return cls(rows, start, stop)

    @classmethod
    def join(cls, spans: Sequence["Evidence"]) -> "Evidence":
        """Return that of spans which follow each other. A path through a seam is two tracklets."""
        if any(before.stop != after.start for before, after in pairwise(spans)):
            raise ValueError("The spans must follow each other without a gap.")
        return cls(joined(*(span.rows for span in spans)), spans[0].start, spans[-1].stop)

    def save(self, path: Path) -> None:
        """Write an .npz file with an array for each column."""
        columns: dict[str, Any] = {name: self.rows[name] for name in ROW.names or ()}
        np.savez(path, format=FORMAT, span=[self.start, self.stop], **columns)

    @classmethod
    def load(cls, path: Path) -> "Evidence":
        try:
            with np.load(path, allow_pickle=False) as stored:
                if stored["format"] > FORMAT:
                    raise InputError(f"{printable(path)} was written by a later audioloc. Update this one to open it.")
                rows = np.zeros(len(stored["interval"]), ROW)
                for name in ROW.names or ():
                    rows[name] = stored[name]
                start, stop = stored["span"].tolist()
                return cls(rows, start, stop)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{printable(path)} is damaged ({printable(error)[:80]}). Copy it again; or remove it, after which "
                "the result opens, but its count cannot be changed."
            ) from None
