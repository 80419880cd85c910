"""Checks on what callers hand to the estimators."""

import numpy as np
from numpy.typing import ArrayLike

from audioloc.errors import InputError, suggest
from audioloc.support.aliases import Complexes


def require(condition: object, message: str) -> None:
    """Raise InputError unless the condition holds."""
    if not condition:
        raise InputError(message)


def require_choice(name: str, value: str, *known: str) -> None:
    """Raise InputError unless the value is one of those known."""
    if value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")


def as_snapshots(snapshots: ArrayLike) -> Complexes:
    """Return (samples, sensors) as contiguous complex128."""
    y = np.ascontiguousarray(snapshots, dtype=complex)
    require(y.ndim == 2 and y.size, f"snapshots must be (samples, sensors) and not empty; got shape {y.shape}.")
    require(np.isfinite(y).all(), "snapshots hold NaN or infinity; remove those rows.")
    return y


def require_resolvable(sources: int, sensors: int) -> None:
    """The Hankel methods need fewer sources than half the sensors."""
    require(sources >= 1, f"sources must be at least 1; got {sources}.")
    require(2 * sources < sensors, f"{sources} source(s) need {2 * sources + 1} sensors or more; got {sensors}.")
