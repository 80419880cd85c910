"""From a room file to a room that can be rendered: files found, routes built, and all that is impossible refused."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.simulation.motion import Mount, Route, way_gone
from audioloc.simulation.people import draw_turns
from audioloc.simulation.placing import aim_mouth, place_array, place_emitter
from audioloc.simulation.schema import (
    MAX_SECONDS,
    NoiseTable,
    RoomTable,
    SourceTable,
    blaming,
    checked,
)
from audioloc.simulation.sounds import Part, duration_s
from audioloc.simulation.walls import Walls, build_walls
from audioloc.support import shipped
from audioloc.support.text import printable

MAX_SAMPLES = 250_000_000  # of all microphones and sources together: 1 GB
MAX_WAY_M = 2000.0  # of all sources together, where there are reflections to follow them

# Each use has a random stream of its own, so that changing one key of a room leaves the rest of its sound alone.
TAIL, DIFFUSE, SENSOR, GAINS, DRY, PHASES, PLACES, MANNER, TURNS = range(9)


@dataclass(frozen=True, eq=False)
class Emitter:
    """A talker or a point of noise."""

    route: Route
    part: Part
    level_db: float
    """A talker's level at 1 m, against the others; a noise's level at the first microphone, against the speech."""
    gaze: Route | None = None
    """The azimuth that a talker's mouth faces, in degrees; None radiates equally all round."""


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


def build_room(data: Mapping[str, Any], home: Path) -> Room:
    """Return the room that the keys describe. Paths start from `home`."""
    table = checked(RoomTable, data)
    walls = build_walls(table)
    mount = place_array(table, home, walls.size, random_stream(table, PLACES))
    tables: dict[str, SourceTable | NoiseTable] = {f"source.{n}": row for n, row in enumerate(_talkers(table), 1)}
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
    for number, (key, row) in enumerate(tables.items()):
        if parts[key].turns[0][0] >= seconds:
            begin = "turns" if row.turns else "start"
            raise InputError(f"{key}.{begin} lies beyond the end, at {seconds:g} s. Lower it, or raise seconds.")
        rng = random_stream(table, MANNER, number)
        route = place_emitter(key, row, mount, walls.size, seconds, rng)
        if isinstance(row, SourceTable):
            emitters.append(Emitter(route, parts[key], row.level_db, aim_mouth(key, row, route, mount, seconds, rng)))
        else:
            emitters.append(Emitter(route, parts[key], -row.snr_db))
    span = np.array([0, seconds])
    way = sum(np.ptp(way_gone(emitter.route, emitter.gaze, mount, span)) for emitter in emitters)
    if walls.rt60.any() and way > MAX_WAY_M:
        raise InputError(
            f"the paths add up to {way:.0f} m, and reflections can follow {MAX_WAY_M:g} m at most. "
            "Shorten each path or turn, or lower seconds."
        )
    named = [home / table.array.geometry] if isinstance(table.array.geometry, str) else []
    named += [Path(mount.array.hearing["responses"])] if "responses" in mount.array.hearing else []
    inputs = [path for path in (*named, *(part.audio for part in parts.values())) if path and isfile(path)]  # noqa: PTH113
    return Room(walls, mount, emitters[: len(table.source)], emitters[len(table.source) :], seconds, table, inputs)


def random_stream(table: RoomTable, *use: int) -> np.random.Generator:
    return np.random.default_rng([table.seed, *use])


def _talkers(table: RoomTable) -> list[SourceTable]:
    """Return the sources, with a conversation's turns dealt to those who have no times of their own."""
    talkers = list(table.source)
    if table.conversation is None:
        return talkers
    free = [n for n, row in enumerate(talkers) if not row.model_fields_set & {"turns", "start", "stop"}]
    if table.seconds is None or not free:
        raise InputError(
            "conversation needs seconds, and a [[source]] without turns, start or stop. Add what is missing."
        )
    dealt = draw_turns(table.conversation, len(free), table.seconds, random_stream(table, TURNS))
    if not all(dealt):
        raise InputError(
            "the conversation ends before everyone has spoken. Raise seconds, or lower conversation.turn_s."
        )
    for n, turns in zip(free, dealt, strict=True):
        talkers[n] = talkers[n].model_copy(update={"turns": turns, "loop": True})
    return talkers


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
    pitch, tempo = (table.pitch, table.tempo) if isinstance(table, SourceTable) else (0.0, 1.0)
    return Part(audio, length_s, table.offset, table.loop, turns, pitch, tempo)


def _natural_length(parts: list[Part], walls: Walls) -> float:
    seconds = max(part.end_s for part in parts) + max(0.1, float(walls.rt60.max()))
    if seconds > MAX_SECONDS:
        raise InputError(f"seconds is missing, and the talkers go on for over {MAX_SECONDS:g} s. Set seconds.")
    return seconds
