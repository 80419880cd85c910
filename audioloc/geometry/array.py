"""A microphone array: where the microphones are, and which directions it can tell apart."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from audioloc.errors import InputError, suggest
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

FLATNESS = 0.02  # an extent under this share of the largest one resolves nothing
MAX_MICROPHONES = 64
MAX_CHANNELS = 1024
MAX_WIDTH = 2.0  # metres
MIN_GAP = 0.0005  # metres; no capsule is this small
MAX_DELAY_S = 10.0
MAX_DRIFT_PPM = 1000.0  # ten times that of a poor crystal
UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
NEEDS_GEOMETRY = (
    "This needs the array's geometry: a preset (`audioloc arrays` lists them), a shorthand such as circle:6:4.3cm, or "
    "a file. To make one, record 20 s of speech from several sides, and run `audioloc check AUDIO --out array.toml`, "
    "or `audioloc.calibrate` in Python."
)


class Array:
    """Microphone positions, (mics, 3) or (mics, 2), in `unit`: m, cm or mm. They are kept in metres.

    channels: the channel that carries each microphone, counted from 0; None means all of them, in order.
    front: the side on which a line or a flat array reports what it hears.
    polarity: 1 for each microphone, or -1 for one that is wired upside down.
    delay_s: how late each microphone's channel is, at the start of the recording.
    drift_ppm: how fast each channel's clock runs, and so how many microseconds later it gets with every second.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        channels: Sequence[int] | None = None,
        unit: str = "m",
        front: ArrayLike | None = None,
        polarity: Sequence[int] | None = None,
        delay_s: ArrayLike | None = None,
        drift_ppm: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        self.positions: Floats = _checked_positions(positions, unit)
        self.channels = None if channels is None else _checked_channels(channels, len(self))
        self.polarity = (1,) * len(self) if polarity is None else _checked_polarity(polarity, len(self))
        self.delay_s = _checked_timing("delay_s", delay_s, len(self), MAX_DELAY_S, "seconds")
        self.drift_ppm = _checked_timing("drift_ppm", drift_ppm, len(self), MAX_DRIFT_PPM, "parts per million")
        self.name = name
        self.estimated = False
        """It was estimated from sound, so its turn and mirror image are a convention."""
        self.caveats: tuple[str, ...] = ()
        """The warnings that go with an estimate. Not public."""
        _, extent, axes = np.linalg.svd(self.centred)
        self.rank = int((extent > FLATNESS * extent[0]).sum())
        """1 for a line, 2 for a flat array, 3 for a solid one."""
        self.axes: Floats = _steady(axes[: self.rank])
        """(rank, 3): orthonormal directions along which the array extends."""
        self.front: Floats | None = _front(self.axes, front)
        """Unit vector at right angles to `axes`; None for a solid array."""

    @classmethod
    def load(cls, array: "str | PathLike[str] | Array | ArrayLike") -> "Array":
        """Return the array named by a preset, a shorthand or a geometry file."""
        from audioloc.geometry.files import load_array

        if isinstance(array, Array):
            return array
        if array is None or (isinstance(array, str) and is_auto(array)):
            raise InputError(NEEDS_GEOMETRY)
        return load_array(array) if isinstance(array, str | PathLike) else cls(array)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        shape = ("line", "flat", "solid")[self.rank - 1]
        return f"<Array {self.name!r}: {len(self)} microphones, {shape}, {100 * self.distances.max():.1f} cm wide>"

    @property
    def centred(self) -> Floats:
        """(mics, 3): the positions as seen from their centroid."""
        return self.positions - self.positions.mean(axis=0)

    @property
    def distances(self) -> Floats:
        """(mics, mics): metres between each pair."""
        return np.linalg.norm(self.positions[:, None] - self.positions, axis=2)


def is_auto(array: object) -> bool:
    """Whether this asks for the geometry to be estimated."""
    return isinstance(array, str) and array.strip().lower() == "auto"


def channels_of(array: Array) -> list[int]:
    """Return the channel of each microphone, whether or not the array has a map."""
    return list(array.channels or range(len(array)))


def subarray(array: Array, mics: Sequence[int]) -> Array:
    """Return the array of these microphones alone, on the channels that they had."""
    if list(mics) == list(range(len(array))):
        return array
    positions = array.positions[list(mics)]
    part = Array(
        positions,
        channels=[channels_of(array)[mic] for mic in mics],
        front=array.front if Array(positions).rank == array.rank else None,
        polarity=[array.polarity[mic] for mic in mics],
        delay_s=[array.delay_s[mic] for mic in mics],
        drift_ppm=[array.drift_ppm[mic] for mic in mics],
        name=array.name,
    )
    part.estimated, part.caveats = array.estimated, array.caveats
    return part


def _numbers(value: Any) -> Floats:
    """Return finite real numbers as an array, and anything else as an empty one."""
    try:
        numbers = np.array(value)
    except (ValueError, TypeError, OverflowError):
        return np.empty(0)
    return numbers.astype(float) if numbers.dtype.kind in "iuf" and (abs(numbers) < 1e12).all() else np.empty(0)


def _checked_positions(positions: Any, unit: str) -> Floats:
    if not isinstance(unit, str) or unit.strip().lower() not in UNITS:
        raise InputError(f"The unit {brief(unit)} is unknown. {suggest('', UNITS)}")
    if isinstance(positions, list | tuple):  # z may be left out row by row
        positions = [[*row, 0] if isinstance(row, list | tuple) and len(row) == 2 else row for row in positions]
    points = _numbers(positions)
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
    if width > MAX_WIDTH + 1e-9:
        raise InputError(
            f"The array is {width:.4g} m wide, over the limit of {MAX_WIDTH:g} m. If the numbers are not metres, "
            'say so: unit = "cm" or unit = "mm" in TOML, a header such as "x (cm)" in a table, 5cm in a shorthand.'
        )
    close = np.argwhere(np.triu(distances < MIN_GAP, 1))
    if len(close):
        raise InputError(
            f"Microphones {close[0, 0]} and {close[0, 1]} (counted from 0) are at the same place, under "
            f"{1000 * MIN_GAP:g} mm apart. Give each its own position, and check the unit."
        )
    points.flags.writeable = False
    return points


def _checked_channels(channels: Any, mics: int) -> tuple[int, ...]:
    numbers = _numbers(channels)
    if numbers.shape != (mics,) or (numbers % 1).any() or numbers.min() < 0 or numbers.max() >= MAX_CHANNELS:
        raise InputError(
            f"channels must be {mics} whole numbers from 0 to {MAX_CHANNELS - 1}, one per microphone, "
            f"not {brief(channels)}."
        )
    if len(set(numbers)) < mics:
        raise InputError(f"channels names a channel twice: {brief(channels)}. Give each microphone its own.")
    return tuple(int(number) for number in numbers)


def _checked_polarity(polarity: Any, mics: int) -> tuple[int, ...]:
    signs = _numbers(polarity)
    if signs.shape != (mics,) or (abs(signs) != 1).any():
        raise InputError(f"polarity must be 1 or -1 for each of the {mics} microphones, not {brief(polarity)}.")
    return tuple(int(sign) for sign in signs)


def _checked_timing(key: str, values: Any, mics: int, largest: float, unit: str) -> tuple[float, ...]:
    numbers = np.zeros(mics) if values is None else _numbers(values)
    if numbers.shape != (mics,) or abs(numbers).max() > largest:
        raise InputError(
            f"{key} must be {mics} numbers, one per microphone, in {unit} from {-largest:g} to {largest:g}, "
            f"not {brief(values)}."
        )
    return tuple((numbers + 0.0).tolist())


def _steady(axes: Floats) -> Floats:
    """Return the basis of the same span that lies nearest to x, y, z.

    A round array's principal axes swing with the last bit of its positions, and results must not.
    """
    rest, basis = axes.T @ axes, []
    for _ in axes:
        lengths = np.linalg.norm(rest, axis=1)
        first = np.argmax(lengths > 0.55)  # at least one is 1/√3 long
        basis.append(rest[first] / lengths[first])
        rest = rest - np.outer(rest @ basis[-1], basis[-1])
    return np.array(basis)


def _front(axes: Floats, given: Any) -> Floats | None:
    x, y, z = np.eye(3)
    sides = [z, y, x] if len(axes) == 2 else [y, x]
    if given is not None:
        vector = _numbers(given)
        if vector.shape not in ((2,), (3,)) or np.linalg.norm(vector) < 1e-12:
            raise InputError(f"front must be a direction such as [0, 0, 1], not {brief(given)}.")
        sides = [np.pad(vector, (0, 3 - len(vector))) / np.linalg.norm(vector)]
    if len(axes) == 3:
        return None
    for side in sides:
        across = side - side @ axes.T @ axes
        if np.linalg.norm(across) > 0.1:
            return across / np.linalg.norm(across)
    raise InputError(f"front = {brief(given)} lies along the array. Point it away, to the side where the talkers are.")
