"""A sweep file, and the scenes that it stands for."""

import json
import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import product
from os import PathLike
from os.path import isdir, isfile
from pathlib import Path
from typing import Any

from pydantic import Field

from audioloc.errors import InputError, suggest
from audioloc.pipeline.methods import BASELINES, find_method, method_names
from audioloc.simulation.draws import Keys, replace_ranges, sounds_in
from audioloc.simulation.room import Room, build_room, find_audio, find_file
from audioloc.simulation.schema import MAX_SEED, RoomTable, Table, blaming, checked, inner_table
from audioloc.simulation.sounds import duration_s
from audioloc.simulation.template import RANDOM_FORM, Drawn, Template
from audioloc.support.text import brief, printable, read_toml

MAX_SCENES = 20_000
LEFT_OUT = "none"

# Setting a key removes those that say the same thing another way.
_POLAR = ("azimuth", "distance", "height", "speed")
RIVALS = {
    "rt60": ("materials",),
    "materials": ("rt60",),
    "at": ("path", *_POLAR),
    "path": ("at", *_POLAR),
    "azimuth": ("at", "path"),
    "turns": ("start", "stop"),
}


class SweepTable(Table):
    room: str | dict[str, Any] = Field(description="a room file, a shipped room's name, or a [room] table")
    methods: list[str] = Field(["auto"], min_length=1, description='a list of names, such as ["auto", "NormMUSIC"]')
    trials: int = Field(1, ge=1, le=MAX_SCENES, description=f"a whole number from 1 to {MAX_SCENES}")
    separate: bool = Field(False, description="true or false")
    causal: bool = Field(False, description="true or false")
    seed: int | None = Field(None, ge=0, le=MAX_SEED, description="a whole number from 0 up")
    random: list[Drawn] = Field([], description=RANDOM_FORM)
    voices: list[str] = Field([], description="a list of sound files or folders")
    vary: dict[str, Any] = Field({}, description="a [vary] table, with lines such as rt60 = [0.2, 0.4]")


@dataclass(frozen=True)
class Scene:
    settings: dict[str, Any]
    """The value of each varied key."""
    trial: int
    """From 1."""
    room: Room


@dataclass(frozen=True)
class Sweep:
    name: str
    table: SweepTable
    methods: list[str]
    vary: dict[str, list[Any]]
    room: Keys
    home: Path
    """Where the room's paths start."""
    voices: list[Path]
    """The files to draw from."""
    inputs: list[Path]
    """The sweep's file, and the room's."""

    def scenes(self) -> Iterator[Scene]:
        """Yield every trial of every combination. A trial has the same draws in all combinations."""
        for values in product(*self.vary.values()):
            settings = dict(zip(self.vary, values, strict=True))
            with blaming(f"{self.name}, with {describe(settings)}" if settings else self.name):
                placed = {key: self._placed(key, value) for key, value in settings.items()}
                keys = _with(self.room, placed)
                if not Template(keys, self.home).varies:
                    build_room(keys, self.home)  # a room that is given whole must be possible as it stands
                template = Template(keys, self.home, self.table.random, self.voices)
                # A varied key is set again after the drawing, unless it says what to draw from.
                fixed = {key: value for key, value in placed.items() if not _is_drawn_from(value)}
                for trial in range(1, self.table.trials + 1):
                    yield Scene(settings, trial, template.draw(trial, partial(_with, settings=fixed))[0])

    def _placed(self, key: str, value: Any) -> Any:
        """A file that the sweep names lies beside the sweep, wherever the room's file is."""
        if key.endswith((".audio", ".geometry")) and isinstance(value, str):
            beside = self.inputs[0].parent / value
            if isfile(beside) or (key.endswith(".audio") and isdir(beside)):  # noqa: PTH112, PTH113
                return str(beside.resolve())
        return value


def load_sweep(name: str | PathLike[str]) -> Sweep:
    """Read a sweep file, or a shipped one by its name."""
    path = find_file(name, "sweep")
    data = read_toml(path)
    with blaming(path):
        if "source" in data and "room" not in data:
            raise InputError(f"this is a room, not a sweep. Write a sweep file with room = {brief(path.name)}.")
        table = checked(SweepTable, data)
        with blaming("room"):
            file = find_file(table.room, "room", path.parent) if isinstance(table.room, str) else path
            room = read_toml(file) if isinstance(table.room, str) else dict(table.room)
        vary = dict(_flatten(table.vary))
        for key, values in vary.items():
            _check_varied(key, values)
        if (count := table.trials * math.prod(map(len, vary.values()))) > MAX_SCENES:
            raise InputError(f"that makes {count} scenes, over the limit of {MAX_SCENES}. Lower trials, or vary less.")
        if table.voices and "voices" not in table.random:
            raise InputError('voices are used only when they are drawn. Add random = ["voices"].')
        with blaming("voices"):
            voices = list(dict.fromkeys(voice for name in table.voices for voice in _voices(name, path.parent)))
        room |= {} if table.seed is None else {"seed": table.seed}
        return Sweep(path.name, table, _methods(table), vary, room, file.parent, voices, [path, file])


def label(value: Any) -> str:
    """Return a varied key's value as text."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label(value)[:80]}" for key, value in settings.items())


def _voices(name: str, home: Path) -> list[Path]:
    """Return the file of that name, or those below the folder."""
    if isdir(home / name):  # noqa: PTH112
        return [file for speaker in sounds_in((home / name).resolve()) for file in speaker]
    voice = find_audio(name, home).resolve()
    duration_s(voice)  # refuses a file that is no sound
    return [voice]


def _is_drawn_from(value: Any) -> bool:
    """Whether a value holds a range, or is a folder of sounds."""
    is_folder = isinstance(value, str) and Path(value).is_absolute() and isdir(value)  # noqa: PTH112
    return is_folder or replace_ranges([value], min) != [value]


def _methods(table: SweepTable) -> list[str]:
    known = {name.lower(): name for name in (*method_names(), *BASELINES)}
    for name in table.methods:
        if name.lower() not in known and ":" not in name:
            raise InputError(f"methods: {brief(name)} is unknown. Choose from: {', '.join(known.values())}.")
    methods = list(dict.fromkeys(known.get(name.lower(), name) for name in table.methods))
    for name in set(methods) - set(BASELINES):
        find_method(name)  # a package's method that does not load is refused before any work
    if "AuxIVA" in methods and not table.separate:
        raise InputError("methods: AuxIVA gives voices and no directions. Add separate = true, or leave it out.")
    return methods


def _flatten(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as tables within tables."""
    for key, value in vary.items():
        yield from _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _check_varied(key: str, values: Any) -> None:
    if key in SweepTable.model_fields and key != "seed":
        raise InputError(f"vary: {key} is no key of a room. Move it to the top of the file, above [vary].")
    owner: type[Table] | None = RoomTable
    for step in key.split("."):
        if owner and step in owner.model_fields:
            owner = inner_table(owner.model_fields[step].annotation)
        elif not (step.isdecimal() and len(step) < 6):
            hint = suggest(step, owner.model_fields) if owner else "Remove its last part."
            raise InputError(f"vary: a room has no key {printable(key)}. {hint}")
    if not isinstance(values, list) or not values:
        raise InputError(f"vary: {key} needs a list of the values to try, such as [{label(values or 1)[:40]}].")
    if len(set(map(label, values))) < len(values):
        raise InputError(f"vary: {key} has a value twice. Remove one; trials says how often each is run.")


def _with(room: Keys, settings: Mapping[str, Any]) -> Keys:
    room = deepcopy(room)
    for key, value in settings.items():
        _put(room, key.split("."), value)
    return room


def _put(within: Any, steps: list[str], value: Any) -> None:
    """Set a dotted key. A number picks from a list, counting from 1; without one, all of a list's tables are set."""
    step, *rest = steps
    if isinstance(within, list) and step.isdecimal():
        if not 1 <= int(step) <= len(within):
            raise InputError(f"there is no number {step} there. Count from 1 to {len(within)}.")
        if rest:
            _put(within[int(step) - 1], rest, value)
        else:
            within[int(step) - 1] = deepcopy(value)
    elif isinstance(within, list):
        for item in within:
            _put(item, steps, value)
    elif not isinstance(within, dict) or step.isdecimal():
        raise InputError(f"the room has nothing there that holds {step}. Add it to the room first.")
    elif value == LEFT_OUT and not rest:
        within.pop(step, None)
    else:
        for rival in RIVALS.get(step, ()):
            within.pop(rival, None)
        if rest:
            _put(within.setdefault(step, {}), rest, value)
        else:
            within[step] = deepcopy(value)
