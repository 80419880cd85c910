"""From whatever names an array to the array, and back to TOML."""

import json
import os
import re
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.geometry import formats
from audioloc.geometry.array import Array, changed
from audioloc.geometry.keys import MAX_WIDTH
from audioloc.geometry.presets import PRESETS
from audioloc.geometry.shorthands import parse_shorthand
from audioloc.support.text import brief, printable, read_bytes, read_json, read_text, read_toml

KEYS = (
    "positions",
    "channels",
    "playback",
    "unit",
    "front",
    "polarity",
    "delay_s",
    "drift_ppm",
    "name",
    "ambisonics",
    "facing",
    "pattern",
    "body",
    "responses",
    "close",
)

READERS: dict[str, Callable[[Path], Any]] = {
    ".toml": read_toml,
    ".json": lambda path: formats.from_json(read_json(path)),
    ".npy": formats.read_npy,
    ".xml": formats.read_acoular,
    ".cfg": formats.read_odas,
    ".csv": formats.read_columns,
    ".tsv": formats.read_columns,
    ".sofa": lambda path: {"responses": path.name},
}


def load_array(name: str | os.PathLike[str]) -> Array:
    """Return the array of a preset, a shorthand or a file. A preset wins over a file of its name."""
    text = os.fspath(name)
    if isinstance(name, str) and text.strip().lower() == "close":
        return Array(close=True, name="close")
    if isinstance(name, str) and (preset := PRESETS.get(text.strip().lower().replace("_", "-"))):
        return copy(preset.array)
    if isinstance(name, str) and not os.path.isfile(text):  # noqa: PTH113 (Path.is_file raises on a very long name)
        if re.match(r"\s*\w{2,}\s*:[^/\\]*$", text):
            return parse_shorthand(text)
        if not re.search(r"[./\\]", text):
            raise InputError(
                f"{brief(text)} is no preset and no file. {suggest(text, PRESETS)} "
                "`audioloc arrays` lists the presets and the shorthands."
            )
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    try:
        return array_from_keys(READERS[_format_of(path)](path), name=path.name, home=path.parent)
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith(printable(path)) else f"{printable(path)}: {message}") from None


def array_from_keys(keys: dict[str, Any], name: str = "", home: Path = Path()) -> Array:
    """Return the array that the keys of an array file describe. home: where the file that it names is sought."""
    for key in keys:
        if key not in KEYS:
            raise InputError(f"The key {brief(key)} is unknown. {suggest(key, KEYS)}")
    if not keys.keys() & {"positions", "ambisonics", "responses", "close"}:
        raise InputError("The positions are missing. Add a line such as positions = [[-0.03, 0], [0.03, 0]].")
    if not isinstance(keys.get("name", ""), str):
        raise InputError('name must be text, such as name = "table".')
    arguments: dict[str, Any] = {"name": name} | keys
    if isinstance(responses := keys.get("responses"), str):
        arguments["responses"] = home / os.path.expanduser(responses)  # noqa: PTH111
    return Array(**arguments)


def stored_array(keys: dict[str, Any]) -> Array:
    """Return the array of a summary.json. A result must open where the SOFA file is gone, or a sphere lost capsules."""
    keys = {key: value for key, value in keys.items() if key in KEYS}
    try:
        return Array(**keys)
    except InputError:
        return Array(**{key: value for key, value in keys.items() if key not in ("responses", "body")})


def _format_of(path: Path) -> str:
    """Go by the file's ending, and where that says nothing, by its content."""
    if path.suffix.lower() in READERS:
        return path.suffix.lower()
    if read_bytes(path).startswith(b"\x93NUMPY"):
        return ".npy"
    text = read_text(path).lstrip()
    if re.search(r"(?im)^[ \t]*+(positions|ambisonics|responses|close)[ \t]*+=", text):
        return ".toml"
    if re.search(r"\bmics\s*+[=:]\s*+\(", text):
        return ".cfg"
    return {"<": ".xml", "[": ".json", "{": ".json"}.get(text[:1], ".csv")


def array_toml(array: Array, responses: str | None = None) -> str:
    """Return the text of an array file, in metres. responses: another name for its SOFA file."""

    def row(numbers: Any) -> str:
        return f"[{', '.join(repr(round(float(number), 12) + 0.0) for number in numbers)}]"

    lines = ["positions = [", *(f"  {row(position)}," for position in array.positions), "]"]
    if "ambisonics" in array.hearing or array.takes_all:
        lines = []
    if array.distances.max() > MAX_WIDTH:
        lines.append('unit = "m"')
    for key, value in (array.hearing | ({"responses": responses} if responses else {})).items():
        text = f"[{', '.join(map(row, value))}]" if key == "facing" else json.dumps(value, ensure_ascii=False)
        lines.append(f"{key} = {text}")
    if array.channels is not None:
        lines.append(f"channels = {list(array.channels)}")
    if array.playback:
        lines.append(f"playback = {list(array.playback)}")
    if min(array.polarity) < 0:
        lines.append(f"polarity = {list(array.polarity)}")
    lines += [f"{key} = {row(getattr(array, key))}" for key in ("delay_s", "drift_ppm") if any(getattr(array, key))]
    if array.front is not None and not np.allclose(
        array.front, np.asarray(changed(array, body=None, front=None).front)
    ):
        lines.append(f"front = {row(array.front)}")
    return "\n".join(lines) + "\n"
