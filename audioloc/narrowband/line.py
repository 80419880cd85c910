"""The response of a uniform line of sensors."""

import numpy as np
from numpy.typing import ArrayLike

from audioloc.support.aliases import Complexes


def line_response(angles_deg: ArrayLike, sensors: int, spacing: ArrayLike = 0.5) -> Complexes:
    """Return a(θ)[i] = exp(jκ i sin θ) with κ = 2π·spacing, as (..., sensors) for angles (...)."""
    phase = 2 * np.pi * np.asarray(spacing) * np.sin(np.radians(angles_deg))
    return np.exp(1j * phase[..., None] * np.arange(sensors))


def line_derivative(angles_deg: ArrayLike, sensors: int, spacing: ArrayLike = 0.5) -> Complexes:
    """Return b(θ) = da/dθ, per radian."""
    slope = 2 * np.pi * np.asarray(spacing) * np.cos(np.radians(angles_deg))
    return 1j * slope[..., None] * np.arange(sensors) * line_response(angles_deg, sensors, spacing)


def hermitian(matrices: Complexes) -> Complexes:
    """Return the conjugate transposes of (..., rows, columns)."""
    return matrices.conj().swapaxes(-1, -2)
