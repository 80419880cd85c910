"""Other tools' geometry files. Each reader returns the keys of an array file."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.keys import MAX_MICROPHONES, UNITS
from audioloc.support.aliases import Floats
from audioloc.support.table import Table, read_table
from audioloc.support.text import MAX_DEPTH, brief, read_bytes, read_text, to_number

Keys = dict[str, Any]

MAX_LINES = 20_000
_METRES_PER = UNITS | {"in": 0.0254, "inch": 0.0254, "inches": 0.0254}
_METRES_PER |= {
    prefix + word: metres
    for prefix, metres in (("", 1.0), ("centi", 0.01), ("milli", 0.001))
    for word in ("metre", "metres", "meter", "meters")
}
_FILLERS = {"pos", "position", "coord", "coordinate", "mic", "axis"}
_NEEDS_HEADER = 'Put a header above the numbers, such as "name, x (mm), y (mm), z (mm)".'


def read_columns(path: Path) -> Keys:
    """CSV, TSV or plain columns: x, y, and perhaps z, a name and a channel."""
    table = read_table(path, expect=("x", "y", "z"), max_lines=MAX_LINES)
    if not table.rows:
        raise InputError("It holds no positions. Give one row of x, y, z for each microphone.")
    if not table.header:
        return {"positions": _bare_columns(table)}
    axes = [_axis(table, axis) for axis in "xyz"]
    if not any(axes):
        raise InputError(f"Its columns are ambiguous: none of {brief(table.header)} is x, y or z. {_NEEDS_HEADER}")
    if axes[0] is None or axes[1] is None:
        _refuse_strays(table, {axis[0] for axis in axes if axis})
    stated = {axis[1] for axis in axes if axis and axis[1]} | _unit_column(table)
    if len(stated) > 1 and not all(axis[1] for axis in axes if axis):
        raise InputError(f"Its columns are ambiguous: they have different units, and one has none. {_NEEDS_HEADER}")
    positions = np.zeros((len(table.rows), 3))
    for index, axis in enumerate(axes):
        if axis:
            numbers = table.numbers(axis[0], blank=0.0 if index == 2 and _is_blank(table, axis[0]) else None)
            positions[:, index] = np.multiply(numbers, axis[1] or max(stated, default=1.0))
    column = table.find("channel", "channels", "chan", "ch")
    channels = None if column is None else _channels(table.numbers(column))
    return {"positions": positions, "channels": channels} | ({"unit": "m"} if stated else {})


def _is_blank(table: Table, column: int) -> bool:
    return not any(row[column] for row in table.rows)


def _axis(table: Table, axis: str) -> tuple[int, float | None] | None:
    """Return the column of x, y or z, and the metres per unit if its heading says."""
    names = [name for name in table.header if axis in name.split("_")]
    if (column := table.find(*names)) is None:
        return None
    words = [word for word in table.header[column].split("_") if word != axis and word not in _FILLERS]
    if words and (words[:-1] not in ([], ["in"]) or words[-1] not in _METRES_PER):
        raise InputError(f"The unit of the column {brief(table.header[column])} is unknown. Use m, cm, mm or in.")
    return column, _METRES_PER[words[-1]] if words else None


def _unit_column(table: Table) -> set[float]:
    if (column := table.find("unit", "units")) is None:
        return set()
    units = {row[column].lower() for row in table.rows}
    if len(units) > 1 or not units <= _METRES_PER.keys():
        raise InputError(f"The unit column holds {brief(sorted(units))}. Use one of m, cm, mm or in for all rows.")
    return {_METRES_PER[units.pop()]}


def _refuse_strays(table: Table, axes: set[int]) -> None:
    """With x or y missing, another column of measurements may be that one, misspelt."""
    for column, name in enumerate(table.header):
        numbers = [to_number(row[column]) for row in table.rows]
        if column not in axes and None not in numbers and not _counts(numbers):
            raise InputError(f"Its columns are ambiguous: x or y is missing, and {brief(name)} is not one. Rename it.")


def _counts(numbers: list[Any]) -> bool:
    """Whether a column numbers its rows, from 0 or from 1."""
    return numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def _channels(numbers: list[float]) -> list[float] | None:
    if min(numbers) == 1 and _counts(sorted(numbers)):
        raise InputError(
            f"Its channel column is ambiguous: 1 to {len(numbers)} may count from 1, or skip channel 0. "
            'Count from 0; or, if the rows are in channel order, call the column "mic". '
            "To skip channel 0, use `channels` in a TOML file."
        )
    return None if numbers == list(range(len(numbers))) else numbers


def _bare_columns(table: Table) -> Floats:
    numeric = [column for column, cells in enumerate(zip(*table.rows, strict=True)) if _has_number(cells)]
    columns = [table.numbers(column) for column in numeric]
    if len(columns) == 4 and _counts(columns[0]):
        return np.transpose(columns[1:])
    if len(columns) > 3 and len(table.rows) in (2, 3):  # a row per axis, as pyroomacoustics has it
        return np.array(columns)
    if len(columns) not in (2, 3) or _counts(columns[0]):
        raise InputError(f"Its {len(columns)} columns of numbers are ambiguous. {_NEEDS_HEADER}")
    return np.transpose(columns)


def _has_number(cells: tuple[str, ...]) -> bool:
    return any(to_number(cell) is not None for cell in cells)


def from_json(content: Any) -> Keys:
    """The keys of an array file, or bare positions: rows, columns, or objects with x, y and z."""
    keys = dict(content) if isinstance(content, dict) else {"positions": content}
    for alias in ("mics", "microphones"):
        if alias in keys and "positions" not in keys:
            keys["positions"] = keys.pop(alias)
    rows = keys.get("positions")
    if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows):
        keys["positions"] = [[row.get("x"), row.get("y"), row.get("z", 0)] for row in rows]
        if "channels" not in keys and any("channel" in row for row in rows):
            keys["channels"] = [row.get("channel") for row in rows]
    elif isinstance(rows, list) and len(rows) in (2, 3):
        lengths = {len(row) if isinstance(row, list) else 0 for row in rows}
        if len(lengths) == 1 and max(lengths) > 3:
            keys["positions"] = list(zip(*rows, strict=True))
    return keys


def read_npy(path: Path) -> Keys:
    """A NumPy array with a row, or a column, for each microphone."""
    file = io.BytesIO(read_bytes(path))
    npy = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
    except Exception:  # the header is Python source, and its parser fails in many ways
        raise InputError("It is not a NumPy file. Write it with numpy.save.") from None
    if dtype.kind not in "iuf":
        raise InputError("It holds no plain numbers, and pickles are not read. Save an array of floats.")
    if len(shape) != 2 or min(shape) < 2 or min(shape) > 3 or max(shape) > MAX_MICROPHONES:
        raise InputError(f"Its shape is {brief(shape)}. Save (mics, 3) or (3, mics), for 2 to {MAX_MICROPHONES} mics.")
    data = file.read(size := math.prod(shape) * dtype.itemsize)
    if len(data) < size:
        raise InputError("It is cut short. Save it again.")
    return {"positions": _oriented(np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C"))}


def _oriented(matrix: Floats) -> Floats:
    """Return a row per microphone. Up to 3 by 3 both readings have the right shape, so take the one that is level."""
    if max(matrix.shape) > 3:
        return matrix if len(matrix) > 3 else matrix.T
    readings = [reading for reading in (matrix, matrix.T) if _is_array(reading)]
    level = [reading for reading in readings if reading.shape[1] == 2 or np.ptp(reading[:, 2]) < 1e-9]
    choices = level or readings or [matrix]
    if len(choices) > 1 and not np.array_equal(matrix, matrix.T):
        raise InputError(
            f"Its shape {matrix.shape} is ambiguous: the rows or the columns could be the microphones. "
            "Write them as TOML, a row each: positions = [[x, y, z], ...]."
        )
    return choices[0]


def _is_array(positions: Floats) -> bool:
    try:
        Array(positions)
    except InputError:
        return False
    return True


def read_acoular(path: Path) -> Keys:
    """Acoular's XML: a `pos` element for each microphone, in channel order.

    Acoular looks at the sources from behind the array, like a camera, so they are on the -z side of a level one.
    """
    from defusedxml import DefusedXmlException, ElementTree

    # The text is decoded already, so the encoding that it declares no longer holds.
    text = re.sub(r"^<\?xml[^>]*>", "", read_text(path).lstrip())
    rows, depth = [], 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=False):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"It is nested over {MAX_DEPTH} levels deep. Check that it is the right file.")
            if event == "start" and element.tag.rpartition("}")[2].lower() == "pos":
                values = {key.lower(): value.strip() for key, value in element.items()}
                rows.append([to_number(values.get(axis, "")) for axis in "xyz"])
    except DefusedXmlException:
        raise InputError("It declares XML entities, which are not expanded. Write the numbers out.") from None
    except ElementTree.ParseError as error:
        raise InputError(f"It is not valid XML: {error}. Mend it there.") from None
    if not rows or any(None in row for row in rows):
        raise InputError('Each microphone needs an element such as <pos x="0.02" y="0" z="0"/>, in metres.')
    return {"positions": rows, "front": _first_front(rows, [[0, 0, -1]])}


def read_odas(path: Path) -> Keys:
    """An ODAS configuration: `general.mics` with the side that they face, and `mapping.map`, which counts from 1."""
    tokens = re.findall(r'/\*(?:[^*]|\*(?!/))*+(?:\*/)?|(?:#|//).*|"[^"\n]*+"?|[\w.+-]+|[][(){}]', read_text(path))
    config = _libconfig((token for token in tokens if not token.startswith(("#", "/"))), "{", 0)
    try:
        positions = [mic["mu"] for mic in config["general"]["mics"]]
        channels = [channel - 1 for channel in config["mapping"]["map"]] if "mapping" in config else None
    except (KeyError, TypeError):
        raise InputError(
            "It is no ODAS configuration. That needs general: { mics = ({ mu = (x, y, z); }, ...); } "
            "and mapping: { map: (1, 2, ...); }."
        ) from None
    if channels and min(channels) < 0:
        raise InputError("Its mapping.map holds a channel below 1. ODAS counts channels from 1.")
    groups = [config["general"]["mics"], config["general"].get("spatialfilters")]
    return {"positions": positions, "channels": channels, "front": _first_front(positions, [*map(_odas_side, groups)])}


def _odas_side(groups: Any) -> Any:
    """Return the mean `direction` of microphones or filters, less those whose `angle` lets all sound through."""
    try:
        sides = [group["direction"] for group in groups if group.get("angle", [0])[0] < 180]
        return np.sum(np.array(sides, float).reshape(-1, 3), axis=0) / max(len(sides), 1)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        return np.zeros(3)


def _first_front(positions: Any, sides: list[Any]) -> Floats | None:
    """Return the first of these directions that tells a flat array's two sides apart, or a line's."""
    if not _is_array(positions) or (array := Array(positions)).rank == 3:
        return None
    for side in map(np.asarray, sides):
        if array.rank == 1:  # up or down is only where its capsules point: talkers are around it
            side = side * [1, 1, 0]
        if np.linalg.norm(side - side @ array.axes.T @ array.axes) > 0.5:
            return side
    return None


def _libconfig(tokens: Iterator[str], opening: str, depth: int) -> Any:
    """Parse up to the closing bracket. The tokens lack = : ; and commas, which libconfig hardly needs."""
    if depth > MAX_DEPTH:
        raise InputError(f"It is nested over {MAX_DEPTH} levels deep. Check that it is the right file.")
    items: list[Any] = []
    for token in tokens:
        if token in ")]}":
            break
        if token in "([{":
            items.append(_libconfig(tokens, token, depth + 1))
        else:
            items.append(token if (number := to_number(token)) is None else number)
    else:
        if depth:
            raise InputError(f"A {opening} is never closed. The file may be cut short; copy it again.")
    if opening != "{":
        return items
    return {str(name).lower(): value for name, value in zip(items[::2], items[1::2], strict=False)}
