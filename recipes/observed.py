"""Scenes after tracking, with each row set against the truth. They are kept in a folder, since they take long."""

import os
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from audioloc.detection.stage import WaveDetector
from audioloc.identity.rows import Rows
from audioloc.support.aliases import Bools, Floats, Ints
from audioloc.tracking.base import Sighting
from audioloc.tracking.motion import distances
from audioloc.tracking.tracklets import TrackletTracker
from recipes.corpus import RATE
from recipes.scenes import STEP, Scene

BATCH = 20  # intervals
NEAR, FAR = 0.2, 0.3  # slowness from the truth: a source's own row lies within the first, an echo beyond the second
NOBODY = -1

Outcome = TypeVar("Outcome")
Batch = tuple[list[Floats], list[list[Sighting]]]


@dataclass(frozen=True)
class RowTruth:
    source: Ints
    """Whose direct sound each row is, or NOBODY."""
    known: Bools
    """False where that cannot be told."""


def kept(path: Path, make: Callable[[], Outcome]) -> Outcome:
    """Return what an earlier run left at `path`, or else make it and leave it there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_bytes(pickle.dumps(make()))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def on_all_cores(function: Callable[[Any], Outcome], jobs: Iterable[Any]) -> list[Outcome]:
    with ProcessPoolExecutor(int(os.environ.get("RECIPE_JOBS", 0)) or None) as pool:
        return list(pool.map(function, jobs))


def tracked(scene: Scene) -> list[Batch]:
    """Track it blind. Return its intervals and their sightings, some at a time."""
    intervals = np.split(scene.mix, len(scene.mix) // STEP)
    detector, tracker = WaveDetector(scene.array, RATE), TrackletTracker(scene.array)
    batches = [intervals[first : first + BATCH] for first in range(0, len(intervals), BATCH)]
    return [(batch, [tracker.step(found) for found in detector.detect(batch)]) for batch in batches]


def row_truth(scene: Scene, rows: Rows) -> RowTruth:
    """A row is a source's if that sounds, or just did, and no stronger row of the interval lies as near to it."""
    places, times = np.ascontiguousarray(rows["slowness"]), rows["interval"]
    sounds = np.any([scene.active[:, (times + step).clip(0)] for step in (-1, 0, 1)], axis=0)
    misses = np.array([distances(places, path[times], scene.array.rank) for path in scene.slowness])
    misses = np.where(sounds, misses, np.maximum(misses, NEAR))  # a murmur or a breath may be heard, or may not
    nearest, miss = misses.argmin(axis=0), misses.min(axis=0)
    is_near = miss < NEAR
    strongest = np.zeros(scene.active.shape)
    np.maximum.at(strongest, (nearest, times), rows["llr"] * (is_near & ~rows["steady"]))
    is_own = is_near & (rows["steady"] | (rows["llr"] >= strongest[nearest, times]))
    return RowTruth(np.where(is_own, nearest, NOBODY), (is_near | (miss > FAR)) & ~rows["shared"])
