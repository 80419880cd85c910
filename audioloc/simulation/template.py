"""A room file as the template of many scenes. `simulate`, data sets, sweeps and recipes all draw theirs here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from os.path import isdir
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from audioloc.errors import InputError
from audioloc.simulation.draws import Keys, draw_audio, draw_paths, draw_places, draw_voices, replace_ranges, sounds_in
from audioloc.simulation.room import Room, build_room, find_file
from audioloc.simulation.schema import RoomTable, Table, blaming, checked, plain
from audioloc.support import shipped
from audioloc.support.text import read_toml

DRAWS = 100

Drawn = Literal["voices", "places", "paths"]
RANDOM_FORM = 'a list of "voices", "places", "paths"'


class DrawingTable(Table):
    """The keys of a room file that steer the drawing."""

    random: list[Drawn] = Field([], description=RANDOM_FORM)
    talkers: int | None = Field(None, ge=1, description="a whole number from 1 up")


@dataclass(frozen=True)
class Template:
    keys: Keys
    """Those of a room file. Any number may be a range, and any `audio` a folder."""
    home: Path
    """Where its paths start."""
    random: Sequence[Drawn] = ()
    """What is drawn besides that which the keys ask for."""
    voices: Sequence[Path] = ()
    """The files that `random` draws from; by default the shipped voices."""
    inputs: Sequence[Path] = ()
    """Its own file, if it has one."""
    _folders: dict[Path, list[list[Path]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Drawing again is the cure for an impossible room, and must not hide a mistake or cut a range short.
        for end in (min, max):
            checked(RoomTable, _split(replace_ranges(self.keys, end))[0])

    @property
    def seed(self) -> int:
        return int(replace_ranges(self.keys, min).get("seed", 0))

    @property
    def varies(self) -> bool:
        """Whether its scenes differ in more than their seed."""
        keys, drawing = _split(replace_ranges(self.keys, min))
        return bool(keys != self.keys or drawing.random or self.random or self._pools(keys))

    def draw(self, number: int, fix: Callable[[Keys], Keys] = dict) -> tuple[Room, dict[str, Any]]:
        """Return scene `number`, and each drawn value by its dotted key. Both depend on the seed and the number alone.

        fix: sets the keys that must not be drawn.
        """
        faults: list[str] = []
        for attempt in range(DRAWS):
            keys: Keys = {}
            try:
                keys = fix(self._drawn(np.random.default_rng([self.seed, number, attempt])))
                room = build_room(keys, self.home)
            except InputError as error:
                faults.append(str(error))
                continue
            room.inputs.extend(self.inputs)
            count = {"talkers": len(keys["source"])} if "talkers" in self.keys else {}
            return room, count | dict(_changes(self.keys, keys))
        if keys and len(set(faults)) == 1:  # no draw has any bearing on it, as with a missing file
            raise InputError(faults[0])
        raise InputError(
            f"{DRAWS} random draws gave no possible room. Raise size, narrow the ranges, or shorten random. "
            f"Last: {faults[-1]}"
        )

    def _drawn(self, rng: np.random.Generator) -> Keys:
        # A stream for each kind of draw, so that asking for one more leaves the others as they were.
        noise, voices, places, paths, numbers, files = rng.spawn(6)

        def uniform(low: float, high: float) -> float:
            if isinstance(low, int) and isinstance(high, int):
                return int(numbers.integers(low, high, endpoint=True))
            return min(max(round(numbers.uniform(low, high), 4), low), high)

        keys, drawing = _split(replace_ranges(self.keys, uniform))
        random = {*self.random, *drawing.random}
        pools = self._pools(keys)
        if "voices" in random:
            pooled = [id(emitter) for emitters in pools.values() for emitter in emitters]
            others = [source for source in keys["source"] if id(source) not in pooled]
            draw_voices(others, self.voices or list(shipped.voices().values()), voices)
        for folder, emitters in pools.items():
            draw_audio(emitters, self._folders[folder], files)
        if "places" in random:
            draw_places(keys, places)
        if "paths" in random:
            draw_paths(keys, paths)
        return keys | {"seed": int(noise.integers(2**31))}

    def _pools(self, keys: Keys) -> dict[Path, list[Keys]]:
        """Return the sources and noises whose audio is a folder, by that folder. Each is searched once."""
        pools: dict[Path, list[Keys]] = {}
        for emitter in (*keys["source"], *keys.get("noise", [])):
            if emitter.get("audio") and isdir(self.home / emitter["audio"]):  # noqa: PTH112 (Path.is_dir may raise)
                pools.setdefault((self.home / emitter["audio"]).resolve(), []).append(emitter)
        for folder in pools.keys() - self._folders.keys():
            self._folders[folder] = sounds_in(folder)
        return pools


def load_template(
    room: str | PathLike[str] | Mapping[str, Any],
    *,
    seed: int | None = None,
    voices: str | PathLike[str] | None = None,
    noises: str | PathLike[str] | None = None,
) -> Template:
    """Read a file, a shipped name, or a mapping whose paths start from the current folder.

    seed: takes the place of the room's own. voices, noises: folders, in place of every source's or noise's `audio`.
    """
    path = None if isinstance(room, Mapping) else find_file(room, "room")
    keys = plain(room) if path is None else read_toml(path)
    with blaming(path or "room"):
        if "methods" in keys and "room" in keys:
            raise InputError("this is a sweep, not a room. Run it with `audioloc experiment`.")
        keys |= {} if seed is None else {"seed": plain(seed)}
        template = Template(keys, path.parent if path else Path(), inputs=[path] if path else [])
        for kind, folder in ("source", voices), ("noise", noises):
            if folder is not None:
                _play_from(Path(folder), kind, keys)
        return template


def load_room(room: str | PathLike[str] | Mapping[str, Any], *, seed: int | None = None) -> Room:
    """Return the room that `load_template` reads; of one that varies, the first scene."""
    return first_room(load_template(room, seed=seed))


def first_room(template: Template) -> Room:
    with blaming(template.inputs[0] if template.inputs else "room"):
        if template.varies:
            return template.draw(1)[0]
        room = build_room(template.keys, template.home)
    room.inputs.extend(template.inputs)
    return room


def _play_from(folder: Path, kind: str, keys: Keys) -> None:
    if not keys.get(kind):
        raise InputError(f"there is no [[{kind}]] to play these sounds. Add one to the room.")
    sounds_in(folder)
    for emitter in keys[kind]:
        emitter["audio"] = str(folder.resolve())
        emitter.pop("offset", None)  # it was a place in another file


def _split(keys: Keys) -> tuple[Keys, DrawingTable]:
    """Return the keys of the room itself, with as many sources as `talkers` says, and those of the drawing."""
    room = dict(keys)
    drawing = checked(DrawingTable, {key: room.pop(key) for key in DrawingTable.model_fields if key in room})
    if drawing.talkers and isinstance(room.get("source"), list):
        if drawing.talkers > len(room["source"]):
            raise InputError(f"talkers goes beyond the {len(room['source'])} [[source]] tables. Lower it, or add some.")
        room["source"] = room["source"][: drawing.talkers]
    return room, drawing


def _changes(given: Any, drawn: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield what was drawn. Lists count from 1, and a path, whose length varies, is one value."""
    if isinstance(drawn, dict):
        for name, value in drawn.items():
            yield from _changes((given or {}).get(name), value, f"{key}.{name}".removeprefix("."))
    elif isinstance(drawn, list) and isinstance(given, list) and not key.endswith(".path"):
        for number, (before, value) in enumerate(zip(given, drawn, strict=False), 1):
            yield from _changes(before, value, f"{key}.{number}")
    elif given != drawn:
        yield key, drawn
