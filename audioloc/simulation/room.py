"""From a room file to a room that can be rendered: files found, routes built, and all that is impossible refused."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.geometry.array import Array
from audioloc.simulation.motion import Mount, Route
from audioloc.simulation.schema import (
    MAX_SECONDS,
    ArrayTable,
    EmitterTable,
    NoiseTable,
    RoomTable,
    SourceTable,
    checked,
)
from audioloc.simulation.sounds import Part, duration_s
from audioloc.simulation.walls import Walls, build_walls
from audioloc.support import shipped
from audioloc.support.aliases import Floats
from audioloc.support.text import printable, read_toml

MAX_SAMPLES = 250_000_000  # of all microphones and sources together: 1 GB
MAX_SPEED = 30.0  # metres per second
MAX_WAY_M = 2000.0  # of all sources together, where there are reflections to follow them
CLEARANCE_M = 0.05  # between a source and a microphone


@dataclass(frozen=True, eq=False)
class Emitter:
    """A talker or a point of noise."""

    route: Route
    part: Part
    level_db: float
    """A talker's level at 1 m, against the others; a noise's level at the first microphone, against the speech."""


@dataclass(frozen=True, eq=False)
class Room:
    walls: Walls
    mount: Mount
    talkers: list[Emitter]
    noises: list[Emitter]
    seconds: float
    table: RoomTable
    """The keys as they were given."""
    inputs: list[Path]
    """The files that it was made from."""


def load_room(room: str | PathLike[str] | Mapping[str, Any], *, seed: int | None = None) -> Room:
    """Return the room of a file, of a shipped name, or of a mapping whose paths start from the current folder."""
    path = None if isinstance(room, Mapping) else find_file(room, "room")
    data = dict(room) if isinstance(room, Mapping) else read_toml(find_file(room, "room"))
    with blaming(path or "room"):
        if "methods" in data and "room" in data:
            raise InputError("this is a sweep, not a room. Run it with `audioloc experiment`.")
        built = build_room(data if seed is None else data | {"seed": seed}, path.parent if path else Path())
    built.inputs.extend([path] if path else [])
    return built


def find_file(name: str | PathLike[str], kind: str, home: Path = Path()) -> Path:
    """Return the room or sweep file of that path from `home`, or else the shipped one of that name."""
    known = {path.stem: path for path in sorted(shipped.folder("rooms").glob("*.toml"))}
    stem = str(name).removesuffix(".toml")
    if isfile(home / name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return home / name
    if stem in known:
        return known[stem]
    fitting = ", ".join(name for name in known if name.startswith("sweep-") == (kind == "sweep"))
    raise InputError(f"there is no {kind} file {printable(str(home / name))}. Give a path, or one of: {fitting}.")


def find_audio(name: str, home: Path) -> Path:
    """Return the sound file of that path from `home`, or else the shipped voice of that name."""
    if isfile(home / name):  # noqa: PTH113
        return home / name
    voices = shipped.voices()
    if voice := voices.get(name.removesuffix(".flac")):
        return voice
    raise InputError(
        f"there is no file {printable(str(home / name))}. Paths start from the folder of the file that names them. "
        f"Or use a shipped voice. {suggest(name, voices)}"
    )


@contextmanager
def blaming(place: str | Path) -> Iterator[None]:
    """Put the name of a file or a key before any InputError raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(place))}: {error}") from None


def build_room(data: Mapping[str, Any], home: Path) -> Room:
    """Return the room that the keys describe. Paths start from `home`."""
    table = checked(RoomTable, data)
    walls = build_walls(table)
    mount = _mount(table.array, home, walls.size)
    tables: dict[str, SourceTable | NoiseTable] = {f"source.{n}": row for n, row in enumerate(table.source, 1)}
    tables |= {f"noise.{n}": row for n, row in enumerate(table.noise, 1)}
    parts = {key: _part(key, row, home) for key, row in tables.items()}
    seconds = table.seconds or _natural_length([parts[key] for key in parts if key.startswith("source")], walls)
    if seconds * table.sample_rate * (len(mount.array) + 2 * len(parts)) > MAX_SAMPLES:
        fitting = MAX_SAMPLES // (table.sample_rate * (len(mount.array) + 2 * len(parts)))
        raise InputError(
            f"seconds = {seconds:g} is too long to hold in memory with this many microphones and sources. "
            f"Lower seconds to {fitting}, or lower sample_rate."
        )
    emitters = []
    for key, row in tables.items():
        if parts[key].turns[0][0] >= seconds:
            begin = "turns" if row.turns else "start"
            raise InputError(f"{key}.{begin} lies beyond the end, at {seconds:g} s. Lower it, or raise seconds.")
        level_db = row.level_db if isinstance(row, SourceTable) else -row.snr_db
        emitters.append(Emitter(_emitter_route(key, row, mount, walls.size, seconds), parts[key], level_db))
    span = np.array([0, seconds])
    way = sum(np.ptp(emitter.route.covered(span) + mount.covered(span)) for emitter in emitters)
    if walls.rt60.any() and way > MAX_WAY_M:
        raise InputError(
            f"the paths add up to {way:.0f} m, and reflections can follow {MAX_WAY_M:g} m at most. "
            "Shorten each path or turn, or lower seconds."
        )
    named = [home / table.array.geometry] if isinstance(table.array.geometry, str) else []
    inputs = [path for path in (*named, *(part.audio for part in parts.values())) if path and isfile(path)]  # noqa: PTH113
    return Room(walls, mount, emitters[: len(table.source)], emitters[len(table.source) :], seconds, table, inputs)


def _mount(table: ArrayTable, home: Path, size: Floats) -> Mount:
    with blaming("array.geometry"):
        if isinstance(table.geometry, str):
            beside = home / table.geometry
            given = Array.load(beside if isfile(beside) else table.geometry)  # noqa: PTH113
        else:
            given = Array(table.geometry)
    array = Array(given.positions, front=given.front, name=given.name)  # the mixture holds the microphones alone
    key = f"array.{_one_of('array', table, 'at', 'path')}"
    route = _route(key, table.path) if table.path else Route.fixed(table.at or [])
    turn = _timed("array.turn", table.turn) if isinstance(table.turn, list) else Route.fixed(table.turn)
    if (turn.legs > 720 * np.diff(turn.times)).any():
        raise InputError("array.turn is faster than 720 degrees a second. Put its times further apart.")
    mount = Mount(array, route, turn)
    times = np.union1d(route.times, np.linspace(turn.times[0], turn.times[-1], 1000))
    _check_inside(key, "a microphone", mount.microphones(times).reshape(-1, 3), size)
    return mount


def _emitter_route(key: str, table: EmitterTable, mount: Mount, size: Floats, seconds: float) -> Route:
    way = _one_of(key, table, "at", "path", "azimuth")
    if way != "azimuth" and (stray := table.model_fields_set & {"distance", "height", "speed"}):
        raise InputError(f"{key}.{min(stray)} goes with azimuth, not with {way}. Remove it, or use azimuth.")
    if table.azimuth is not None:
        if abs(table.speed) > min(MAX_SPEED, 6 * table.distance):
            raise InputError(f"{key}.speed must be at most {min(MAX_SPEED, 6 * table.distance):g} at that distance.")
        route, way = _orbit(table, table.azimuth, mount.route.at(0), seconds), "distance or height"
    else:
        route = _route(f"{key}.path", table.path) if table.path else Route.fixed(table.at or [])
    _check_inside(f"{key}.{way}", "the source", route.places, size)
    _check_clear(f"{key}.{way}", route, mount, seconds)
    return route


def _orbit(table: EmitterTable, azimuth: float, centre: Floats, seconds: float) -> Route:
    """Return a walk around `centre`, in legs of 2 degrees."""
    swept = table.speed * seconds / table.distance
    times = np.linspace(0, seconds, 1 + int(np.ceil(abs(np.degrees(swept)) / 2)))
    angle = np.radians(azimuth) + swept * times / seconds
    x, y = centre[0] + table.distance * np.cos(angle), centre[1] + table.distance * np.sin(angle)
    return Route(np.column_stack([times, x, y, np.full_like(x, table.height)]))


def _one_of(key: str, table: ArrayTable | EmitterTable, *names: str) -> str:
    given = [name for name in names if getattr(table, name) is not None]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise InputError(f"{key} needs exactly one of {', '.join(names)} to place it; it has {found}.")
    return given[0]


def _timed(key: str, rows: list[list[float]]) -> Route:
    route = Route(np.array(rows, float))
    if len(late := np.flatnonzero(np.diff(route.times) <= 0)):
        before, after = route.times[late[0] : late[0] + 2]
        raise InputError(
            f"{key} goes from time {before:g} to time {after:g}. Each row starts with its time, and times must rise."
        )
    return route


def _route(key: str, rows: list[list[float]]) -> Route:
    route = _timed(key, rows)
    if (route.legs > MAX_SPEED * np.diff(route.times)).any():
        raise InputError(f"{key} is faster than {MAX_SPEED:g} m/s. Put its times further apart.")
    return route


def _check_inside(key: str, what: str, places: Floats, size: Floats) -> None:
    if len(outside := np.argwhere((places <= 0) | (places >= size))):
        row, axis = outside[0]
        raise InputError(
            f"{key} puts {what} outside the walls, at {'xyz'[axis]} = {places[row, axis]:g}. "
            f"Keep {'xyz'[axis]} between 0 and {size[axis]:g}, or raise size."
        )


def _check_clear(key: str, route: Route, mount: Mount, seconds: float) -> None:
    corners = np.concatenate([[0, seconds], route.times, mount.route.times, mount.turn.times]).clip(0, seconds)
    times = np.union1d(corners, np.arange(0, seconds, 0.1) if mount.turn.legs.any() else [])
    gaps = route.at(times)[:, None] - mount.microphones(times)
    legs = np.diff(gaps, axis=0)
    nearest = (-(gaps[:-1] * legs).sum(axis=-1) / np.maximum((legs**2).sum(axis=-1), 1e-18)).clip(0, 1)
    if np.linalg.norm(gaps[:-1] + nearest[..., None] * legs, axis=-1).min() < CLEARANCE_M:
        raise InputError(f"{key} comes within {CLEARANCE_M * 100:g} cm of a microphone. Move it away from the array.")


def _part(key: str, table: SourceTable | NoiseTable, home: Path) -> Part:
    with blaming(f"{key}.audio"):
        audio = None if table.audio is None else find_audio(table.audio, home)
        length_s = duration_s(audio) if audio else np.inf
    if table.offset >= length_s:
        raise InputError(f"{key}.offset lies beyond the end of its audio. Lower it to under {length_s:.2f}.")
    if table.turns and table.model_fields_set & {"start", "stop"}:
        raise InputError(f"{key} has turns as well as start or stop. Keep turns alone.")
    turns = [
        (start, stop) for start, stop in table.turns or [[table.start, np.inf if table.stop is None else table.stop]]
    ]
    if turns[0][0] < 0 or any(start >= stop for start, stop in turns) or (np.diff(np.ravel(turns)) < 0).any():
        raise InputError(
            f"{key}.turns must be rows of start and stop that rise from 0 and do not overlap."
            if table.turns
            else f"{key}.stop must be later than its start."
        )
    return Part(audio, length_s, table.offset, table.loop, turns)


def _natural_length(parts: list[Part], walls: Walls) -> float:
    seconds = max(part.end_s for part in parts) + max(0.1, float(walls.rt60.max()))
    if seconds > MAX_SECONDS:
        raise InputError(f"seconds is missing, and the talkers go on for over {MAX_SECONDS:g} s. Set seconds.")
    return seconds
