"""The methods by name: how each tracks, and how it separates."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

from audioloc.errors import InputError, suggest
from audioloc.geometry.array import Array
from audioloc.separation.base import Separator
from audioloc.separation.default import DefaultSeparator
from audioloc.separation.kalman_ar import KalmanArSeparator
from audioloc.tracking.amend import amend_tracker
from audioloc.tracking.base import Tracker
from audioloc.tracking.default import DefaultTracker
from audioloc.tracking.ekf import ekf_tracker
from audioloc.tracking.kalman_ar import kalman_ar_tracker

MOST_SOURCES = 32


@dataclass(frozen=True)
class Method:
    """Two constructors. Either raises InputError if the method cannot serve the array or the count."""

    tracker: Callable[[Array, int, int | None], Tracker]
    """Takes the array, the sample rate, and the number of talkers if it is known."""
    separator: Callable[[Array, bool], Separator] = DefaultSeparator
    """Takes the array, and whether it must be causal."""


METHODS = {
    "auto": Method(DefaultTracker),
    "amend": Method(amend_tracker),
    "ekf": Method(ekf_tracker),
    "kalman-ar": Method(kalman_ar_tracker, KalmanArSeparator),
}


def find_method(name: str, sources: int | None = None) -> Method:
    """Return the method of that name, after checking the count that it will be given."""
    if sources is not None and not (isinstance(sources, Integral) and 1 <= int(sources) <= MOST_SOURCES):
        raise InputError(
            f"The number of sources must be a whole number from 1 to {MOST_SOURCES}, not {sources!r}. "
            "Leave it out to have the talkers counted."
        )
    if (method := METHODS.get(str(name).lower())) is None:
        raise InputError(f"There is no method {name!r}. {suggest(str(name), METHODS)}")
    return method
