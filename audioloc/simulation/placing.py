"""Puts the array and the sources in the room, and refuses places and speeds that are impossible."""

from os.path import isfile
from pathlib import Path

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array, changed
from audioloc.geometry.files import array_from_keys
from audioloc.simulation.close import close_array, is_close, refuse_stray_keys
from audioloc.simulation.motion import Mount, Route
from audioloc.simulation.people import gaze, restless
from audioloc.simulation.schema import ArrayTable, EmitterTable, RoomTable, SourceTable, blaming
from audioloc.support.aliases import Floats

MAX_SPEED = 30.0  # metres per second
CLEARANCE_M = 0.05  # between a source and a microphone


def place_array(room: RoomTable, home: Path, size: Floats, rng: np.random.Generator) -> Mount:
    table = room.array
    if is_close(room):
        array = close_array(room)
        key, route = "source.microphone", Route.fixed(array.centre)
    else:
        refuse_stray_keys(room)
        # The mixture holds the microphones alone, well wired.
        wiring = dict.fromkeys(["channels", "playback", "polarity", "delay_s", "drift_ppm"])
        array = changed(_geometry(table, home), **wiring)
        key = f"array.{_one_of('array', table, 'at', 'path')}"
        route = _route(key, table.path) if table.path else Route.fixed(table.at or [])
    turn = _timed("array.turn", table.turn) if isinstance(table.turn, list) else Route.fixed(table.turn)
    if (turn.legs > 720 * np.diff(turn.times)).any():
        raise InputError("array.turn is faster than 720 degrees a second. Put its times further apart.")
    mount = Mount(array, route, turn, rng.normal(0, table.position_error_mm / 1000, (len(array), 3)))
    times = np.union1d(route.times, np.linspace(turn.times[0], turn.times[-1], 1000))
    _check_inside(key, "a microphone", mount.microphones(times).reshape(-1, 3), size)
    return mount


def place_emitter(
    key: str, table: EmitterTable, mount: Mount, size: Floats, seconds: float, rng: np.random.Generator
) -> Route:
    way = _one_of(key, table, "at", "path", "azimuth")
    if way != "azimuth" and (stray := table.model_fields_set & {"distance", "height", "speed"}):
        raise InputError(f"{key}.{min(stray)} goes with azimuth, not with {way}. Remove it, or use azimuth.")
    if table.azimuth is not None:
        if abs(table.speed) > min(MAX_SPEED, 6 * table.distance):
            raise InputError(f"{key}.speed must be at most {min(MAX_SPEED, 6 * table.distance):g} at that distance.")
        route, way = _orbit(table, table.azimuth, mount.route.at(0), seconds), "distance or height"
    else:
        route = _route(f"{key}.path", table.path) if table.path else Route.fixed(table.at or [])
    if isinstance(table, SourceTable):
        route = restless(route, table, mount, seconds, rng)
    _check_inside(f"{key}.{way}", "the source", route.places, size)
    _check_clear(f"{key}.{way}", route, mount, seconds)
    return route


def aim_mouth(
    key: str, table: SourceTable, route: Route, mount: Mount, seconds: float, rng: np.random.Generator
) -> Route | None:
    if table.facing is None and not table.head_turn:
        return None
    aim = None
    if isinstance(table.facing, list | float):
        aim = _timed(f"{key}.facing", table.facing) if isinstance(table.facing, list) else Route.fixed(table.facing)
    return gaze(aim, table, route, mount, seconds, rng)


def _geometry(table: ArrayTable, home: Path) -> Array:
    with blaming("array.geometry"):
        if isinstance(table.geometry, str):
            beside = home / table.geometry
            return Array.load(beside if isfile(beside) else table.geometry)  # noqa: PTH113
        if isinstance(table.geometry, dict):
            return array_from_keys(table.geometry, home=home)
        return Array(table.geometry)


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
