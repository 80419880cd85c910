"""Adaptive estimates of the operator P in Φ₂ = PᴴΦ₁, whose null space holds the directions.

ΦΦᴴ grows with the fourth power of amplitude, so the default constants assume sources of about unit power.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from audioloc.narrowband.checks import as_snapshots, require, require_resolvable
from audioloc.narrowband.subspace import end_correlations, hankel_layout, null_projector
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import compiled


@dataclass(frozen=True)
class RLS:
    """Ψ ← γΨ + Φ₁Φ₁ᴴ and P ← P + Ψ⁻¹Φ₁Ξ for each snapshot, from Ψ = ωI: the published update."""

    forgetting: float = 0.97
    """γ, per snapshot."""
    regularisation: float = 1.0
    """ω."""

    def __post_init__(self) -> None:
        require(0 < self.forgetting <= 1, f"forgetting must be above 0 and at most 1; got {self.forgetting}.")
        require(self.regularisation >= 0, f"regularisation must be 0 or more; got {self.regularisation}.")


@dataclass(frozen=True)
class BlockRLS(RLS):
    """One RLS step per interval of N snapshots, on their mean Φ̂, with forgetting γᴺ.

    Noise in one snapshot's Φ₁ biases the other updates and pushes close sources apart; the mean removes most of it.
    """

    regularisation: float = 1e-6


@dataclass(frozen=True)
class LMS:
    """P ← P + μΦ₁Ξ for each snapshot."""

    step: float = 1e-4
    """μ."""

    def __post_init__(self) -> None:
        require(self.step > 0, f"step must be above 0; got {self.step}.")


@dataclass(frozen=True)
class NLMS:
    """P ← P + μ̄(Φ₁Φ₁ᴴ + 10⁻⁹I)⁻¹Φ₁Ξ for each snapshot."""

    step: float = 0.9
    """μ̄."""

    def __post_init__(self) -> None:
        require(0 < self.step < 2, f"step must lie between 0 and 2; got {self.step}.")


Rule = RLS | LMS | NLMS
DEFAULT_RULE = RLS()


class NullSpace:
    """The running estimate of P for a fixed number of sources, from P = 0."""

    def __init__(self, sensors: int, sources: int, rule: Rule = DEFAULT_RULE) -> None:
        require_resolvable(sources, sensors)
        self._sensors, self._rule = sensors, rule
        self._operator = np.zeros((sources, sensors - 2 * sources), complex)
        self._gram = np.diag(np.full(sources, rule.regularisation if isinstance(rule, RLS) else 0, complex))

    @property
    def projector(self) -> Complexes:
        """Π, (M − p, M − p): it annuls the response of M − p sensors to each source."""
        return null_projector(self._operator)

    def update(self, snapshots: ArrayLike) -> tuple[Complexes, Floats]:
        """Adapt to an interval's snapshots.

        Returns P after each step, (steps, p, M − 2p), and the a priori error ‖Ξ‖² of each, Ξ = Φ₂ᴴ − Φ₁ᴴP.
        """
        y = as_snapshots(snapshots)
        require(y.shape[1] == self._sensors, f"snapshots must keep {self._sensors} sensors; got {y.shape[1]}.")
        correlations = end_correlations(y)
        # Every rule is Ψ ← keep·Ψ + add·Φ₁Φ₁ᴴ + ridge·I, then P ← P + step·Ψ⁻¹Φ₁Ξ.
        match self._rule:
            case BlockRLS(forgetting):
                correlations = correlations.mean(axis=0, keepdims=True)
                keep, add, ridge, step = forgetting ** len(y), 1.0, 0.0, 1.0
            case RLS(forgetting):
                keep, add, ridge, step = forgetting, 1.0, 0.0, 1.0
            case NLMS(step):
                keep, add, ridge = 0.0, 1.0, 1e-9
            case LMS(step):
                keep, add, ridge = 0.0, 0.0, 1.0
        layout = hankel_layout(self._sensors, len(self._gram))
        operators = np.empty((len(correlations), *self._operator.shape), complex)
        errors = np.zeros(len(correlations))
        weights = float(keep), add, ridge, float(step)
        _adapt(correlations, layout, self._operator, self._gram, *weights, operators, errors)
        require(np.isfinite(errors).all(), "the update diverged; lower its step, or scale the sources to unit power.")
        return operators, errors


@compiled(fastmath={"reassoc", "contract"})
def _adapt(
    correlations: Complexes,
    layout: Ints,
    operator: Complexes,
    gram: Complexes,
    keep: float,
    add: float,
    ridge: float,
    step: float,
    operators: Complexes,
    errors: Floats,
) -> None:
    """Update P (operator) and Ψ (gram) in place, and fill in each step's P and ‖Ξ‖²."""
    p, rest = operator.shape
    rows, columns = layout.shape
    phi = np.empty((rows, columns), np.complex128)
    system = np.empty((p, p + rest), np.complex128)  # [Ψ, Φ₁Ξ]
    for k in range(len(correlations)):
        for i in range(rows):
            for c in range(columns):
                phi[i, c] = correlations[k, layout[i, c]]
        for i in range(p):
            for j in range(p):
                product = 0j
                for c in range(columns):
                    product += phi[i, c] * phi[j, c].conjugate()
                gram[i, j] = system[i, j] = keep * gram[i, j] + add * product + ridge * (i == j)
            for j in range(rest):
                system[i, p + j] = 0
        for j in range(rest):
            for c in range(columns):
                error = phi[p + j, c].conjugate()
                for i in range(p):
                    error -= phi[i, c].conjugate() * operator[i, j]
                errors[k] += error.real**2 + error.imag**2
                for i in range(p):
                    system[i, p + j] += phi[i, c] * error
        _solve_by_qr(system)
        for i in range(p):
            for j in range(rest):
                operator[i, j] += step * system[i, p + j]
                operators[k, i, j] = operator[i, j]


@compiled()
def _solve_by_qr(system: Complexes) -> None:
    """Turn the right side of [Ψ, X] into Ψ⁻¹X, by Givens rotations and back-substitution."""
    p, width = system.shape
    for i in range(p):
        for below in range(i + 1, p):
            top, bottom = system[i, i], system[below, i]
            length = np.sqrt(top.real**2 + top.imag**2 + bottom.real**2 + bottom.imag**2)
            if length > 0:
                cosine, sine = top * (1 / length), bottom * (1 / length)
                for j in range(i, width):
                    top, bottom = system[i, j], system[below, j]
                    system[i, j] = cosine.conjugate() * top + sine.conjugate() * bottom
                    system[below, j] = cosine * bottom - sine * top
    for i in range(p - 1, -1, -1):
        inverse = 1 / system[i, i] if abs(system[i, i]) > 1e-150 else 0j  # silence teaches nothing
        for j in range(p, width):
            for later in range(i + 1, p):
                system[i, j] -= system[i, later] * system[later, j]
            system[i, j] *= inverse
