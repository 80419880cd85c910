"""Directions as unit vectors (..., 3) from the array to the talker, and as angles in degrees.

Azimuth runs counter-clockwise from +x, in [0, 360); elevation is up from the xy plane.
A wide array also hears how near a talker is, and its vectors are the shorter for it: see `to_points`.
Close microphones hear no direction. A vector there stands for the talker's channel: see `channel_vectors`.
"""

import numpy as np
from numpy.typing import ArrayLike

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.models import Capsules
from audioloc.support.aliases import Floats

GOLDEN_ANGLE_DEG = 137.5078  # any number of its multiples lie well apart on the circle


def normalise(vectors: Floats) -> Floats:
    """Scale (..., 3) to length 1."""
    return vectors / np.sqrt(np.vecdot(vectors, vectors)[..., None] + 1e-36)


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Floats:
    """Return (..., 3). An unknown (NaN) elevation counts as 0."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(np.nan_to_num(elevation_deg)))
    level = np.cos(elevation)
    return np.stack([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)], axis=-1)


def angles(directions: Floats) -> tuple[Floats, Floats]:
    """Return azimuth and elevation."""
    x, y, z = np.moveaxis(directions, -1, 0)
    # The second modulo catches a tiny negative angle, which the first rounds up to 360.
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def angle_between(a: Floats, b: Floats) -> Floats:
    """Return the angle between vectors of any length, in degrees."""
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


def channel_vectors(channels: ArrayLike) -> Floats:
    """Return the vectors (..., 3) that stand for these channels of close microphones."""
    return unit_vectors(np.multiply(channels, GOLDEN_ANGLE_DEG))


def nearest_mic(array: Array, vectors: Floats) -> int:
    """Return the close microphone that most of these (rows, 3) `channel_vectors` stand for."""
    return int(np.bincount((vectors @ channel_vectors(channels_of(array)).T).argmax(axis=1)).argmax())


def to_points(array: Array, directions: Floats) -> Floats:
    """Return the places (..., 3), in metres in the array's own frame, that a wide array's vectors stand for.

    A talker at p from the centre has the vector p / sqrt(|p|² + focus²). Among the microphones that is a position,
    and far from them a direction: so one tracker serves both, and a unit vector still means a plane wave.
    """
    return (
        array.centre
        + array.focus_m * directions / np.sqrt(np.maximum(1 - np.vecdot(directions, directions), 1e-8))[..., None]
    )


def from_points(array: Array, points: Floats) -> Floats:
    """Undo `to_points`."""
    offsets = points - array.centre
    return offsets / np.sqrt(np.vecdot(offsets, offsets) + array.focus_m**2)[..., None]


def positions_of(array: Array, directions: Floats) -> Floats | None:
    """Return `to_points`, or None if the array cannot tell positions, or the tracker gave plain directions."""
    return to_points(array, directions) if array.locates and np.vecdot(directions, directions).min() < 0.999 else None


def drawn_places(array: Array) -> Floats:
    """Return (mics, 3) from the centroid, for drawings. Capsules in one place are put where they face."""
    return (
        array.model.gains[:, 1:] if isinstance(array.model, Capsules) and not array.distances.any() else array.centred
    )


def degrees_apart(a: Floats, b: Floats) -> Floats:
    """As `angle_between` for unit vectors; of shorter ones, their difference in length counts too."""
    first, second = np.linalg.norm(a, axis=-1), np.linalg.norm(b, axis=-1)
    return np.hypot(angle_between(a, b) * np.sqrt(first * second), np.degrees(first - second))


def blended(directions: Floats) -> Floats:
    """Return the mean of (rows, 3), as long as they are on average."""
    return normalise(directions.mean(axis=0)) * np.linalg.norm(directions, axis=1).mean()


def to_front(array: Array, directions: Floats) -> Floats:
    """Return the directions on the array's front side that sound the same as the given ones."""
    if array.front is None:
        return directions
    along = directions @ array.axes.T @ array.axes
    if array.focus_m:
        return along + np.linalg.norm(directions - along, axis=-1, keepdims=True) * array.front
    return _lifted(array.front, along)


def _lifted(front: Floats, along: Floats) -> Floats:
    """Return unit vectors with these parts at right angles to `front`, as far as they can have them."""
    squared = np.vecdot(along, along)[..., None]
    longest = np.maximum(squared, 1)
    return (along + np.sqrt(longest - squared) * front) / np.sqrt(longest)


def reported_angles(array: Array, directions: Floats) -> tuple[Floats, Floats]:
    """Return azimuth and elevation as results give them: on the front side, and NaN where a line cannot tell."""
    if array.close:
        return np.full(directions.shape[:-1], np.nan), np.full(directions.shape[:-1], np.nan)
    azimuth, elevation = angles(to_front(array, directions))
    # A line that climbs does measure elevation; leaving it out would lose all that an upright one knows.
    if array.rank == 1 and array.front is not None and max(abs(array.axes[0, 2]), abs(array.front[2])) < 0.02:
        elevation = np.full_like(elevation, np.nan)
    return azimuth, elevation


def to_slowness(array: Array, directions: Floats) -> Floats:
    """Return what the array measures of directions (..., 3): their parts along its axes, then zeros.

    In these coordinates noise is nearly even and there is no pole, whatever the array's shape and attitude.
    A wide array also measures the part across its axes, which comes next.
    """
    if array.focus_m:
        return to_front(array, directions) @ _basis(array).T
    slowness = np.zeros(directions.shape)
    slowness[..., : array.rank] = directions @ array.axes.T
    return slowness


def from_slowness(array: Array, slowness: Floats) -> Floats:
    """Return the unit vectors, on the array's front side, nearest to the slowness vectors (..., 3)."""
    if array.focus_m:
        return to_front(array, slowness @ _basis(array)) / np.maximum(
            np.linalg.norm(slowness, axis=-1, keepdims=True), 1
        )
    along = slowness[..., : array.rank] @ array.axes
    return normalise(along) if array.front is None else _lifted(array.front, along)


def _basis(array: Array) -> Floats:
    return array.axes if array.front is None else np.vstack([array.axes, array.front, np.zeros(3)])[:3]
