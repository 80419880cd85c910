"""A microphone before each talker, as in a podcast, in the place of an array."""

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise, unit_vectors
from audioloc.simulation.schema import RoomTable
from audioloc.support.aliases import Floats

CLOSE = "close"
MICROPHONE_M = 0.2


def is_close(table: RoomTable) -> bool:
    return table.array.geometry == CLOSE


def close_array(table: RoomTable) -> Array:
    """Return the microphones at their places in the room. Each points at its talker's mouth."""
    if stray := table.array.model_fields_set & {"at", "path", "turn"}:
        raise InputError(f'array.{min(stray)} does not go with geometry = "{CLOSE}": the talkers place it. Remove it.')
    for number, source in enumerate(table.source, 1):
        if source.at is None:
            raise InputError(f'source.{number} needs `at`: with geometry = "{CLOSE}" everyone has a seat.')
    mouths = np.array([source.at for source in table.source], float)
    positions, facing = [], []
    for source, mouth in zip(table.source, mouths, strict=True):
        if source.microphone != 0:
            ahead = unit_vectors(source.facing) if isinstance(source.facing, float) else _towards(mouth, mouths)
            positions.append(mouth + (source.microphone or MICROPHONE_M) * ahead)
            facing.append(-ahead)
    if len(positions) < 2:
        raise InputError(f'geometry = "{CLOSE}" needs two talkers with a microphone. Add a [[source]].')
    pattern = table.array.pattern
    return Array(positions, unit="m", facing=None if pattern is None else facing, pattern=pattern, name=CLOSE)


def refuse_stray_keys(table: RoomTable) -> None:
    """Refuse the keys of close microphones in a room that has an array."""
    stray = [f"source.{n}.microphone" for n, source in enumerate(table.source, 1) if source.microphone is not None]
    if stray := stray + ["array.pattern"] * (table.array.pattern is not None):
        raise InputError(f'{stray[0]} goes with geometry = "{CLOSE}". Remove it, or set that.')


def _towards(mouth: Floats, mouths: Floats) -> Floats:
    """Return the level direction to the middle of the group; +x for one who sits there."""
    level = (mouths.mean(axis=0) - mouth) * [1, 1, 0]
    return normalise(level) if np.linalg.norm(level) > 1e-6 else unit_vectors(0.0)
