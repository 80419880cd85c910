"""What microphones make of a wave: bare or directional capsules, Ambisonics, and a rigid sphere.

Responses are relative to the pressure that the wave would have at the array's centre, in the sign convention of
np.fft.rfft. `sofa.Measured` is one more model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import legvander

from audioloc.support.aliases import Complexes, Floats

SPEED_OF_SOUND = 343.0  # metres per second
PATTERNS = {  # the omnidirectional share of each
    "omni": 1.0,
    "subcardioid": 0.7,
    "cardioid": 0.5,
    "supercardioid": 0.37,
    "hypercardioid": 0.25,
    "figure-8": 0.0,
}
AMBISONICS = {  # a row per channel: its gain for the pressure, and for the x, y and z of the direction
    "ambix": np.eye(4)[[0, 2, 3, 1]],  # W, Y, Z, X
    "n3d": np.diag([1, 3**0.5, 3**0.5, 3**0.5])[[0, 2, 3, 1]],  # the same, with dipoles of the power of W
    "fuma": np.diag([0.5**0.5, 1, 1, 1]),  # W, X, Y, Z
}


class Model(Protocol):
    """frequencies: (bins,), hertz."""

    def response(self, directions: Floats, frequencies: Floats) -> Complexes:
        """Return (bins, directions, mics) for plane waves from unit vectors (directions, 3)."""

    def diffuse(self, frequencies: Floats) -> Complexes | Floats:
        """Return (bins, mics, mics): the mean of the response's outer product over the sphere."""

    def of(self, mics: Sequence[int]) -> "Model":
        """Return the model of these microphones alone."""


@dataclass(frozen=True, eq=False)
class Capsules:
    """First-order capsules in free space. Ambisonic channels are such capsules, all in one place."""

    positions: Floats
    """(mics, 3), metres from the centre."""
    gains: Floats
    """(mics, 4): a wave from the unit vector u is heard with the gain `gains @ [1, *u]`."""

    def response(self, directions: Floats, frequencies: Floats) -> Complexes:
        gains = self.gains[:, 0] + directions @ self.gains[:, 1:].T
        return gains * phasors(directions @ self.positions.T, frequencies)

    def from_points(self, points: Floats, frequencies: Floats) -> Complexes:
        """As `response`, for spherical waves from (points, 3), in metres from the centre."""
        rays = points[:, None] - self.positions
        metres, to_centre = np.sqrt(np.vecdot(rays, rays) + 1e-6), np.sqrt(np.vecdot(points, points) + 1e-6)[:, None]
        gains = (self.gains[:, 0] + np.vecdot(rays, self.gains[:, 1:]) / metres) * to_centre / metres
        return gains.astype(np.float32) * phasors(to_centre - metres, frequencies)

    def diffuse(self, frequencies: Floats) -> Complexes:
        from scipy.special import spherical_jn

        gaps = self.positions[:, None] - self.positions
        metres = np.linalg.norm(gaps, axis=2)
        x = 2 * np.pi * frequencies[:, None, None] * metres / SPEED_OF_SOUND
        j0, j1, j2 = (spherical_jn(order, x) for order in range(3))
        omni, dipoles = self.gains[:, 0], self.gains[:, 1:]
        along = np.vecdot(gaps, dipoles[:, None]) / np.maximum(metres, 1e-12)  # the row's dipole, along each gap
        mixed = along * omni - along.T * omni[:, None]
        return np.outer(omni, omni) * j0 + 1j * mixed * j1 + dipoles @ dipoles.T * (j0 + j2) / 3 + along * along.T * j2

    def of(self, mics: Sequence[int]) -> "Capsules":
        positions = self.positions[list(mics)]
        return Capsules(positions - positions.mean(axis=0), self.gains[list(mics)])


@dataclass(frozen=True, eq=False)
class Sphere:
    """Microphones flush with a rigid sphere, by Rayleigh's series in Legendre polynomials."""

    normals: Floats
    """(mics, 3), unit vectors."""
    radius: float
    _known: dict[bytes, Complexes] = field(default_factory=dict, repr=False)

    def response(self, directions: Floats, frequencies: Floats) -> Complexes:
        return self._series(self._modes(frequencies), directions)

    def diffuse(self, frequencies: Floats) -> Floats:
        modes = self._modes(frequencies)
        return self._series(abs(modes) ** 2 / (2 * np.arange(modes.shape[1]) + 1), self.normals).real

    def of(self, mics: Sequence[int]) -> "Sphere":
        return replace(self, normals=self.normals[list(mics)])

    def _series(self, weights: Complexes | Floats, directions: Floats) -> Complexes:
        legendre = legvander((directions @ self.normals.T).ravel(), weights.shape[1] - 1).astype(weights.real.dtype)
        return np.reshape(np.dot(weights, legendre.T), (len(weights), len(directions), len(self.normals)))

    def _modes(self, frequencies: Floats) -> Complexes:
        """Return each order's weight, (bins, orders). They are kept: a stage asks for the same bins again and again."""
        if (modes := self._known.get(key := frequencies.tobytes())) is None:
            from scipy.special import spherical_jn, spherical_yn

            x = np.maximum(2 * np.pi * frequencies[:, None] * self.radius / SPEED_OF_SOUND, 1e-5)
            needed = x + 4 * np.cbrt(x) + 3  # higher orders add nothing, and would overflow
            orders = np.arange(int(needed.max()) + 1)
            n = np.minimum(orders, needed.astype(int))
            slope = spherical_jn(n, x, derivative=True) - 1j * spherical_yn(n, x, derivative=True)
            if len(self._known) > 64:
                self._known.clear()
            modes = self._known[key] = (orders == n) * (2 * n + 1) * 1j ** (n - 1) / (x**2 * slope)
        return modes


def phasors(leads_m: Floats, frequencies: Floats) -> Complexes:
    """Return (bins, ...) in single precision, for waves that arrive early by these metres of path."""
    phase = np.multiply.outer(2 * np.pi * frequencies / SPEED_OF_SOUND, leads_m, dtype=np.float32)
    waves = np.empty(phase.shape, np.complex64)
    waves.real, waves.imag = np.cos(phase), np.sin(phase)
    return waves
