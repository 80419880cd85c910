"""The Luenberger observer that carries a direction from one interval to the next."""

from dataclasses import dataclass

import numpy as np

from audioloc.narrowband.checks import require
from audioloc.support.aliases import Floats


@dataclass(frozen=True)
class Observer:
    """An observer of the state x = [θ, θ′, θ″], with poles r·exp(±jφ) and r₃: predict x ← Fx, correct x ← x + ℓΔ."""

    radius: float = 0.75
    """r."""
    angle_deg: float = 12.0
    """φ."""
    real_pole: float = 0.75
    """r₃."""
    interval_s: float = 1.0
    """T."""
    published_gain: bool = False
    """Correct with ℓ = g. That is stable too, but only ℓ = F⁻¹g gives the poles asked for."""

    def __post_init__(self) -> None:
        largest = max(abs(self.radius), abs(self.real_pole))
        require(largest < 1, f"the poles must lie inside the unit circle; got one of size {largest}.")
        require(self.interval_s > 0, f"interval_s must be above 0; got {self.interval_s}.")

    @property
    def transition(self) -> Floats:
        """F, (3, 3): constant acceleration."""
        t = self.interval_s
        return np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])

    @property
    def gain(self) -> Floats:
        """ℓ, (3,)."""
        r, r3, t = self.radius, self.real_pole, self.interval_s
        pair_sum = 2 * r * np.cos(np.radians(self.angle_deg))
        a1, a2, a3 = -(pair_sum + r3), r**2 + pair_sum * r3, -(r**2) * r3
        g = np.array([3 + a1, (5 + 3 * a1 + a2 - a3) / (2 * t), (1 + a1 + a2 + a3) / t**2])
        return g if self.published_gain else np.linalg.solve(self.transition, g)


DEFAULT_OBSERVER = Observer()
