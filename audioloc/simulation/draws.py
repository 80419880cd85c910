"""A room's numbers, voices, places and paths, drawn at random. Each `draw_` changes the keys of a room in place."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.directions import angle_between
from audioloc.simulation.close import CLOSE
from audioloc.simulation.motion import Route
from audioloc.simulation.sounds import SOUND_FILE, duration_s
from audioloc.support.aliases import Floats
from audioloc.support.text import brief, printable

Keys = dict[str, Any]

WALL_M = 0.4  # the least distance to a wall
NEAR_M, FAR_M = 0.8, 2.5  # from the array, along the floor
APART_DEG = 20.0  # between seated talkers
TRIES = 200
WHOLE_NUMBERS = ("talkers", "sample_rate", "seed")


def replace_ranges(value: Any, choose: Callable[[Any, Any], float], key: str = "") -> Any:
    """Return a copy of a room's keys with `choose(min, max)` for each range. It gets integers where one is due."""
    if isinstance(value, list):
        return [replace_ranges(item, choose, f"{key}.{number}") for number, item in enumerate(value, 1)]
    if not isinstance(value, dict):
        return value
    if not key or not value.keys() & {"min", "max"}:
        return {name: replace_ranges(item, choose, f"{key}.{name}".removeprefix(".")) for name, item in value.items()}
    low, high = value.get("min", ""), value.get("max", "")
    whole = key in WHOLE_NUMBERS
    kinds = (int,) if whole else (int, float)
    if len(value) != 2 or not all(type(end) in kinds and abs(end) < 1e18 for end in (low, high)) or low > high:
        raise InputError(
            f"{printable(key)} is no range. Give it two {'whole ' * whole}numbers, the lower as min: "
            f"{{min = 1, max = 3}}; found {brief(value)}."
        )
    return choose(low, high) if whole else choose(float(low), float(high))


def sounds_in(folder: Path) -> list[list[Path]]:
    """Return the sound files below a folder, by speaker: each of its own folders is one, and each of its own files."""
    speakers: dict[str, list[Path]] = {}
    for home, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(home, name) for name in files if SOUND_FILE.fullmatch(name)):
            speakers.setdefault(path.relative_to(folder).parts[0], []).append(path)
    if not speakers:
        raise InputError(f"there is no sound file below {printable(folder)}. Name a folder with WAV or FLAC files.")
    return [sorted(speakers[name], key=Path.as_posix) for name in sorted(speakers)]


def draw_voices(sources: list[Keys], voices: Sequence[Path], rng: np.random.Generator) -> None:
    """Give each source another voice, as far as they go round, from a random point and in a loop."""
    for source, choice in zip(sources, np.resize(rng.permutation(len(voices)), len(sources)), strict=True):
        voice = voices[int(choice)]
        source.update(audio=str(voice), offset=math.floor(100 * rng.uniform(0, duration_s(voice))) / 100, loop=True)


def draw_audio(emitters: list[Keys], speakers: list[list[Path]], rng: np.random.Generator) -> None:
    """As `draw_voices`, from one file of each speaker. An `offset` or a `loop` that the room gives stays."""
    given: list[Keys] = [{key: emitter[key] for key in ("offset", "loop") if key in emitter} for emitter in emitters]
    draw_voices(emitters, [files[rng.integers(len(files))] for files in speakers], rng)
    for emitter, keys in zip(emitters, given, strict=True):
        emitter.update(keys)


def draw_places(room: Keys, rng: np.random.Generator) -> None:
    """Move and turn an array that stands still, and reseat the talkers who are placed by `at`. Heights stay."""
    array, floor = room["array"], np.array(room["size"][:2])
    if "at" in array:
        array["at"] = [*(floor * rng.uniform(0.3, 0.7, 2)).round(3).tolist(), array["at"][2]]
    if not isinstance(array.get("turn"), list) and array["geometry"] != CLOSE:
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
    if "at" not in array and "path" not in array:  # close microphones go where their talkers are
        return np.array(room["size"][:2]) / 2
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
