"""Where talkers and microphones are at any moment, in the room's frame: metres and seconds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from audioloc.geometry.array import Array
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.support.aliases import Floats

HEAD_RADIUS_M = 0.09


@dataclass(frozen=True, eq=False)
class Route:
    """Straight legs between waypoints, (waypoints, 1 + coordinates) with time first; at rest before and after."""

    waypoints: Floats

    @classmethod
    def fixed(cls, place: ArrayLike) -> "Route":
        return cls(np.append(0.0, np.asarray(place, float))[None])

    @property
    def times(self) -> Floats:
        return self.waypoints[:, 0]

    @property
    def places(self) -> Floats:
        return self.waypoints[:, 1:]

    @property
    def legs(self) -> Floats:
        """(waypoints - 1,): the length of each leg."""
        return np.linalg.norm(np.diff(self.places, axis=0), axis=1)

    def at(self, time_s: ArrayLike) -> Floats:
        """Return (..., coordinates)."""
        return np.stack([np.interp(np.asarray(time_s, float), self.times, axis) for axis in self.places.T], axis=-1)

    def covered(self, time_s: Floats) -> Floats:
        """Return the way gone by each time."""
        return np.interp(time_s, self.times, np.append(0, np.cumsum(self.legs)))


@dataclass(frozen=True, eq=False)
class Mount:
    """An array in a room: the route of its centroid, and its turn about the vertical in degrees."""

    array: Array
    route: Route
    turn: Route
    misplacement: Floats | float = 0.0
    """(mics, 3): how far each microphone truly is from its place in `array`."""

    def microphones(self, time_s: Floats) -> Floats:
        """Return (times, mics, 3)."""
        return self.route.at(time_s)[:, None] + turned(self.array.centred + self.misplacement, self.turn.at(time_s))

    def covered(self, time_s: Floats) -> Floats:
        """Return the way that a microphone has gone by each time, at most."""
        radius = np.linalg.norm(self.array.centred[:, :2], axis=1).max()
        radius = max(radius, HEAD_RADIUS_M) if self.array.hearing else radius  # a capsule's gain turns with it
        return self.route.covered(time_s) + radius * np.radians(self.turn.covered(time_s))


def way_gone(route: Route, gaze: Route | None, mount: Mount, time_s: Floats) -> Floats:
    """Return the metres by which a source, its mouth and the microphones have moved by each time, all added up."""
    turning = HEAD_RADIUS_M * np.radians(gaze.covered(time_s)) if gaze else 0
    return route.covered(time_s) + mount.covered(time_s) + turning


def turned(vectors: Floats, degrees: Floats) -> Floats:
    """Turn (..., 3) counter-clockwise about +z."""
    level = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * np.radians(degrees))
    return np.stack([level.real, level.imag, np.broadcast_to(vectors[..., 2], level.shape)], axis=-1)


def flight_time(source: Route, listener: Floats, time_s: Floats) -> Floats:
    """Return how long the sound that reaches `listener` (..., 3) at `time_s` (...) has been on its way.

    It left the source where the source was then, which is what makes the Doppler shift exact.
    """
    flight = np.zeros(listener.shape[:-1])
    for _ in range(4):  # each pass shrinks the error by the Mach number
        flight = np.linalg.norm(source.at(time_s - flight) - listener, axis=-1) / SPEED_OF_SOUND
    return flight
