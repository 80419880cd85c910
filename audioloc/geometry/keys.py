"""The keys of an array, each checked by itself."""

from typing import Any

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.geometry.models import PATTERNS
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

MAX_MICROPHONES = 64
MAX_CHANNELS = 1024
MAX_WIDTH = 2.0  # metres, unless the unit is stated: so centimetres that are typed as metres are caught
MAX_STATED_WIDTH = 15.0  # across more, sound takes half of the separator's window
MIN_GAP = 0.0005  # metres; no capsule is this small
MAX_DELAY_S = 10.0
MAX_DRIFT_PPM = 1000.0  # ten times that of a poor crystal
UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
OTHER_NAMES = {"omnidirectional": "omni", "wide-cardioid": "subcardioid", "bidirectional": "figure-8"}
OTHER_NAMES |= dict.fromkeys(["figure8", "figure-eight", "figure-of-8", "figure-of-eight"], "figure-8")


class _Unstated(str):
    """A default that can be told from the same word, given."""


UNSTATED: str = _Unstated("m")


def numbers_of(value: Any) -> Floats:
    """Return finite real numbers as an array, and anything else as an empty one."""
    try:
        numbers = np.array(value)
    except (ValueError, TypeError, OverflowError):
        return np.empty(0)
    return numbers.astype(float) if numbers.dtype.kind in "iuf" and (abs(numbers) < 1e12).all() else np.empty(0)


def checked_positions(positions: Any, unit: str, *, may_coincide: bool = False) -> Floats:
    if not isinstance(unit, str) or unit.strip().lower() not in UNITS:
        raise InputError(f"The unit {brief(unit)} is unknown. {suggest('', UNITS)}")
    if isinstance(positions, list | tuple):  # z may be left out row by row
        positions = [[*row, 0] if isinstance(row, list | tuple) and len(row) == 2 else row for row in positions]
    points = numbers_of(positions)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        if points.ndim == 2 and len(points) in (2, 3) and points.shape[1] > 3:
            raise InputError(f"The positions have shape {points.shape}. Transpose them: a row is one microphone.")
        raise InputError(
            f"The positions must be finite numbers, a row [x, y, z] or [x, y] per microphone, not {brief(positions)}."
        )
    if not 2 <= len(points) <= MAX_MICROPHONES:
        raise InputError(f"An array needs 2 to {MAX_MICROPHONES} microphones, not {len(points)}. List that many.")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) * UNITS[unit.strip().lower()]
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    width = distances.max()
    if width > (limit := MAX_WIDTH if unit is UNSTATED else MAX_STATED_WIDTH) + 1e-9:
        raise InputError(
            f"The array is {width:.4g} m wide, over the limit of {limit:g} m. If the numbers are not metres, "
            'say so: unit = "cm" or unit = "mm" in TOML, a header such as "x (cm)" in a table, 5cm in a shorthand.'
            + ' If they are, say that in the same way: unit = "m".'
            * bool(width <= MAX_STATED_WIDTH)
        )
    close = np.argwhere(np.triu(distances < MIN_GAP, 1))
    if len(close) and not may_coincide:
        raise InputError(
            f"Microphones {close[0, 0]} and {close[0, 1]} (counted from 0) are at the same place, under "
            f"{1000 * MIN_GAP:g} mm apart. Give each its own position, and check the unit. "
            "Directional capsules may share a place, and need `facing`."
        )
    points.flags.writeable = False
    return points


def checked_channels(channels: Any, mics: int) -> tuple[int, ...]:
    numbers = numbers_of(channels)
    if numbers.shape != (mics,) or (numbers % 1).any() or numbers.min() < 0 or numbers.max() >= MAX_CHANNELS:
        raise InputError(
            f"channels must be {mics} whole numbers from 0 to {MAX_CHANNELS - 1}, one per microphone, "
            f"not {brief(channels)}."
        )
    if len(set(numbers)) < mics:
        raise InputError(f"channels names a channel twice: {brief(channels)}. Give each microphone its own.")
    return tuple(int(number) for number in numbers)


def checked_playback(playback: Any, channels: list[int]) -> tuple[int, ...]:
    """channels: the microphones'."""
    numbers = np.atleast_1d(numbers_of(playback))
    if isinstance(playback, list | tuple) and not playback:
        return ()
    if numbers.shape not in ((1,), (2,)) or (numbers % 1).any() or numbers.min() < 0 or numbers.max() >= MAX_CHANNELS:
        raise InputError(f"playback must be one or two channels, counted from 0, such as [5], not {brief(playback)}.")
    if len({*numbers, *channels}) < len(numbers) + len(channels):
        raise InputError(
            f"playback = {brief(playback)} names a channel twice, or a microphone's. Name the channels that carry "
            "what the device plays, and the microphones' in `channels`."
        )
    return tuple(int(number) for number in numbers)


def checked_polarity(polarity: Any, mics: int) -> tuple[int, ...]:
    signs = numbers_of(polarity)
    if signs.shape != (mics,) or (abs(signs) != 1).any():
        raise InputError(f"polarity must be 1 or -1 for each of the {mics} microphones, not {brief(polarity)}.")
    return tuple(int(sign) for sign in signs)


def checked_timing(key: str, values: Any, mics: int, largest: float, unit: str) -> tuple[float, ...]:
    numbers = np.zeros(mics) if values is None else numbers_of(values)
    if numbers.shape != (mics,) or abs(numbers).max() > largest:
        raise InputError(
            f"{key} must be {mics} numbers, one per microphone, in {unit} from {-largest:g} to {largest:g}, "
            f"not {brief(values)}."
        )
    return tuple((numbers + 0.0).tolist())


def checked_choice(key: str, value: Any, choices: Any) -> str:
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise InputError(f"{key} = {brief(value)} is unknown. {suggest(str(value), choices)}")
    return value.strip().lower()


def checked_facing(facing: Any, mics: int) -> Floats:
    """Return (mics, 3) unit vectors."""
    vectors = numbers_of(facing)
    if vectors.shape not in ((mics, 2), (mics, 3)) or np.linalg.norm(vectors, axis=1).min() < 1e-12:
        raise InputError(
            f"facing must be a direction such as [1, 1, 0] for each of the {mics} microphones, not {brief(facing)}."
        )
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))) / np.linalg.norm(vectors, axis=1, keepdims=True)


def checked_patterns(pattern: Any, mics: int) -> Floats:
    """Return each capsule's omnidirectional share."""
    each = pattern if isinstance(pattern, list | tuple) else [pattern] * mics
    if len(each) != mics:
        raise InputError(f"pattern has {len(each)} entries for {mics} capsules. Give one for all, or one for each.")
    return np.array([_checked_pattern(one) for one in each])


def _checked_pattern(pattern: Any) -> float:
    if isinstance(pattern, str):
        name = pattern.strip().lower().replace(" ", "-").replace("_", "-")
        return PATTERNS[checked_choice("pattern", OTHER_NAMES.get(name, name), PATTERNS)]
    if (share := numbers_of(pattern)).shape != () or not 0 <= share <= 1:
        raise InputError(f'pattern must be a name such as "cardioid", or a share from 0 to 1, not {brief(pattern)}.')
    return float(share)
