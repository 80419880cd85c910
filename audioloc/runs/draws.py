"""A room's voices, places and paths, drawn at random. Each function changes the keys of a valid room in place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.directions import angle_between
from audioloc.simulation.motion import Route
from audioloc.support.aliases import Floats

Keys = dict[str, Any]

WALL_M = 0.4  # the least distance to a wall
NEAR_M, FAR_M = 0.8, 2.5  # from the array, along the floor
APART_DEG = 20.0  # between seated talkers
TRIES = 200


def draw_voices(room: Keys, lengths_s: Mapping[Path, float], rng: np.random.Generator) -> None:
    """Give each talker another voice, as far as they go round, from a random point and in a loop."""
    voices = list(lengths_s)
    for source, choice in zip(
        room["source"], np.resize(rng.permutation(len(voices)), len(room["source"])), strict=True
    ):
        voice = voices[choice]
        source.update(audio=str(voice), offset=int(100 * rng.uniform(0, lengths_s[voice])) / 100, loop=True)


def draw_places(room: Keys, rng: np.random.Generator) -> None:
    """Move and turn an array that stands still, and reseat the talkers who are placed by `at`. Heights stay."""
    array, floor = room["array"], np.array(room["size"][:2])
    if "at" in array:
        array["at"] = [*(floor * rng.uniform(0.3, 0.7, 2)).round(3).tolist(), array["at"][2]]
    if not isinstance(array.get("turn"), list):
        array["turn"] = round(rng.uniform(0, 360), 1)
    centre = _centre(room)
    taken: list[Floats] = []
    for source in room["source"]:
        if "at" not in source:
            continue
        for place in _spots(floor, centre, rng):
            if all(angle_between(np.append(place - centre, 0), other) >= APART_DEG for other in taken):
                break
        else:
            raise InputError("there is no room to seat the talkers apart")
        source["at"] = [*place.tolist(), source["at"][2]]
        taken.append(np.append(place - centre, 0))


def draw_paths(room: Keys, rng: np.random.Generator) -> None:
    """Give each talker who has a `path` another, as long in time and in way, that keeps clear of the array."""
    centre, floor = _centre(room), np.array(room["size"][:2])
    for source in room["source"]:
        if "path" not in source:
            continue
        given = Route(np.array(source["path"], float))
        way = given.legs.sum()
        spots: list[Floats] = []
        covered = [0.0]
        while len(spots) < 2 or covered[-1] < way:
            clear = (s for s in _spots(floor, centre, rng) if not spots or _passes(spots[-1], s, centre))
            if (spot := next(clear, None)) is None:
                raise InputError("there is no room to walk around the array")
            covered += [covered[-1] + float(np.linalg.norm(spot - spots[-1]))] if spots else []
            spots.append(spot)
        # The old timetable holds, so halts and changes of pace stay where they were.
        turning_s = np.interp(covered[1:-1], given.covered(given.times), given.times)
        times = np.union1d(given.times, turning_s)
        places = Route(np.column_stack([covered, spots])).at(given.covered(times))
        source["path"] = np.column_stack([times, places, given.at(times)[:, 2]]).round(6).tolist()


def _centre(room: Keys) -> Floats:
    array = room["array"]
    return np.array(array["at"][:2] if "at" in array else array["path"][0][1:3], float)


def _spots(floor: Floats, centre: Floats, rng: np.random.Generator) -> Floats:
    """Return (spots, 2), spread evenly over the floor that is neither too near the array nor too far."""
    low, high = np.maximum(centre - FAR_M, WALL_M), np.minimum(centre + FAR_M, floor - WALL_M)
    spots = (low + (high - low) * rng.random((TRIES, 2))).round(3)
    distance = np.linalg.norm(spots - centre, axis=1)
    return spots[(distance >= NEAR_M) & (distance <= FAR_M)]


def _passes(start: Floats, end: Floats, centre: Floats) -> bool:
    leg = end - start
    if leg @ leg < 0.01:
        return False
    nearest = start + np.clip((centre - start) @ leg / (leg @ leg), 0, 1) * leg
    return bool(np.linalg.norm(nearest - centre) >= NEAR_M)
