"""Regular arrays in a few characters: line:4:5cm, circle:6:4.3cm and 2l:4:4cm."""

import re

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.geometry.array import Array
from audioloc.geometry.keys import MAX_MICROPHONES, UNSTATED
from audioloc.support.aliases import Floats
from audioloc.support.text import brief, to_number


def line(count: int, spacing: float) -> Floats:
    """Along +x, around the origin."""
    return np.outer(spacing * (np.arange(count) - (count - 1) / 2), [1, 0, 0])


def circle(count: int, radius: float) -> Floats:
    """Counter-clockwise from +x."""
    angle = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1).round(15)


def two_l(count: int, spacing: float) -> Floats:
    """The corner, then arms along +x, +y and +z. Each arm's count includes the corner."""
    return np.vstack([np.zeros(3), *(np.outer(spacing * np.arange(1, count), axis) for axis in np.eye(3))])


SHAPES = {"line": line, "circle": circle, "2l": two_l}


def parse_shorthand(text: str) -> Array:
    """Return the array that shape:count:size describes. A size without a unit is in metres."""
    shape, _, rest = "".join(text.lower().split()).partition(":")
    if shape not in SHAPES:
        raise InputError(f"The shape in {brief(text)} is unknown. {suggest(shape, SHAPES)}")
    match = re.fullmatch(r"(\d{1,18}):([^cm]+)(m|cm|mm)?", rest)
    size = to_number(match[2]) if match else None
    if not match or size is None or not 0 < size < 1e9:
        measure = "radius" if shape == "circle" else "spacing"
        raise InputError(f"{brief(text)} is no array. Write {shape}:COUNT:{measure.upper()}, such as {shape}:4:5cm.")
    if not 2 <= (count := int(match[1])) <= MAX_MICROPHONES:
        raise InputError(f"{brief(text)}: an array needs 2 to {MAX_MICROPHONES} microphones. Change the count.")
    return Array(SHAPES[shape](count, size), unit=match[3] or UNSTATED, name=f"{shape}:{rest}")
