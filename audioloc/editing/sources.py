"""Edits of the tracks alone. Each function takes the sources by number, and changes that mapping."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.editing.words import Move
from audioloc.errors import InputError
from audioloc.geometry.directions import angle_between, unit_vectors
from audioloc.result import Source
from audioloc.support.aliases import Bools, Ints

SAME_ROW_DEG = 12.0  # a track that is drawn anew keeps its rows within this
GONE = 0  # in the place of a source's number

Sources = dict[int, Source]


def numbered(sources: Sources, number: int) -> Source:
    if number not in sources:
        known = ", ".join(map(str, sources)) or "none"
        raise InputError(f"There is no source {number}. The result's numbers are now: {known}.")
    return sources[number]


def move(sources: Sources, wanted: Move, new_number: int) -> None:
    """Give a stretch of one source to another, or to `new_number`."""
    source, target = numbered(sources, wanted.source), wanted.target or new_number
    if target == source.id:
        raise InputError(f"--move gives a stretch of source {target} to itself. Name another source, or new.")
    if wanted.start_s >= wanted.end_s:
        raise InputError(
            f"--move: {wanted.start_s:g} is not before {wanted.end_s:g}. Give the start, and then the end."
        )
    moved = (source.time_s > wanted.start_s - 1e-3) & (source.time_s < wanted.end_s + 1e-3)
    if not moved.any():
        nearest = source.time_s[abs(source.time_s - wanted.start_s).argmin()]
        raise InputError(
            f"Source {source.id} does not sound from {wanted.start_s:g} to {wanted.end_s:g} s. The nearest time at "
            f"which it does is {nearest:g} s; labels.txt lists its turns."
        )
    stretch = replace(_rows(source, moved), id=target, name=None)
    sources[target] = _union([numbered(sources, target), stretch]) if wanted.target else stretch
    if moved.all():
        del sources[source.id]
    else:
        sources[source.id] = _rows(source, ~moved)


def merge(sources: Sources, numbers: set[int]) -> None:
    """The lowest number stays, with the first name that any has. A talker and a sound make a talker."""
    parts = [numbered(sources, number) for number in sorted(numbers)]
    name = next((part.name for part in parts if part.name), None)
    kind = "speech" if any(part.kind == "speech" for part in parts) else parts[0].kind
    for part in parts[1:]:
        del sources[part.id]
    sources[parts[0].id] = replace(_union(parts), name=name, kind=kind)


def ticks(source: Source) -> Ints:
    """Return its rows' times as whole numbers."""
    return np.floor(source.time_s * INTERVALS_PER_S + 0.6).astype(int)


def successors(old: Source, sources: Sequence[Source]) -> Ints:
    """Return, for each row of an old source, the number of the new one that has it, or GONE.

    That is the one with a row of the same time in the nearest direction; failing that, one that it was merged into.
    """
    found, nearest = np.full(len(old.time_s), GONE), np.full(len(old.time_s), SAME_ROW_DEG)
    times, directions = ticks(old), unit_vectors(np.nan_to_num(old.azimuth_deg), old.elevation_deg)
    for new in sorted(sources, key=lambda new: new.id != old.id):  # its own number wins a tie
        rows = ticks(new).searchsorted(times).clip(max=len(new.time_s) - 1)
        new_directions = unit_vectors(np.nan_to_num(new.azimuth_deg[rows]), new.elevation_deg[rows])
        # Without angles, a row's confidence tells it from another's.
        gaps = angle_between(directions, new_directions) + abs(old.confidence - new.confidence[rows])
        is_better = (ticks(new)[rows] == times) & (gaps < nearest)
        found[is_better], nearest[is_better] = new.id, gaps[is_better]
    kept = np.flatnonzero(found != GONE)
    if len(kept) > len(found) / 2:  # the rest lost to a surer row of the same time, or to a new drawing's edges
        nearest_kept = kept[np.searchsorted((times[kept][1:] + times[kept][:-1]) / 2, times)]
        found = found[nearest_kept]
    return found


def _rows(source: Source, chosen: Bools | Ints) -> Source:
    return replace(
        source,
        time_s=source.time_s[chosen],
        azimuth_deg=source.azimuth_deg[chosen],
        elevation_deg=source.elevation_deg[chosen],
        confidence=source.confidence[chosen],
        position_m=None if source.position_m is None else source.position_m[chosen],
        corrected=True,
    )


def _union(parts: Sequence[Source]) -> Source:
    """Return the first with the rows of all. Of two at one time, the surer stays."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("time_s", "azimuth_deg", "elevation_deg", "confidence", "position_m")
        if all(getattr(part, name) is not None for part in parts)
    }
    every = replace(replace(parts[0], position_m=None), **columns)
    order = np.lexsort([-every.confidence, ticks(every)])
    return _rows(every, order[np.unique(ticks(every)[order], return_index=True)[1]])
