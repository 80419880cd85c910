"""The methods by name: how each tracks, and how it separates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, Self

from audioloc.detection.stage import WaveDetector
from audioloc.errors import InputError, suggest
from audioloc.extend import registry
from audioloc.extend.adapters import CheckedSeparator, checked_tracker
from audioloc.geometry.array import Array
from audioloc.separation import FrameByFrame, Separator, StreamSeparator
from audioloc.tracking.tracklets import TrackletTracker


def _later(module: str, name: str) -> Callable[..., Any]:
    """Return a constructor that is imported when it is called: a short run should not load what it does not use."""
    return lambda *given, **keys: getattr(import_module(f"audioloc.{module}"), name)(*given, **keys)


_FILE_SEPARATOR = _later("separation.default", "file_separator")
_STREAM_SEPARATOR = _later("separation.default", "stream_separator")


@dataclass(frozen=True)
class Method:
    """Constructors. Each raises InputError if the method cannot serve the array or the count."""

    tracker: Callable[..., Any]
    """Takes the array, the sample rate, and the number of talkers if it is known; and `band_hz=`, if it can."""
    separator: Callable[[Array], Separator] = _FILE_SEPARATOR
    stream_separator: Callable[[Array], StreamSeparator] = _STREAM_SEPARATOR
    needs_plane_waves: bool = False
    """Its model is that of bare microphones far from the talker, as its paper's is."""
    detector: Callable[..., Any] | None = None
    """Takes the array, the sample rate and the band. The tracker then steps on its detections, and not on sound."""
    way: Callable[..., Any] | None = None
    """Takes the recording, the settings and the progress, and returns the Result by none of the usual stages."""

    def with_separator(self, new: Callable[[Array, bool], Separator]) -> Self:
        """Return it with one separator for files and streams. `new` takes the array, and whether it must be causal."""
        return replace(
            self,
            separator=lambda array: new(array, False),
            stream_separator=lambda array: FrameByFrame(new(array, True)),
        )


_AMEND, _KALMAN_AR = _later("published.amend", "amend_tracker"), partial(_later, "published.kalman_ar")
METHODS = {
    "auto": Method(lambda array, sample_rate, sources: TrackletTracker(array), detector=WaveDetector),
    "amend": Method(_AMEND, needs_plane_waves=True),
    "amend-lms": Method(partial(_AMEND, rule="lms"), needs_plane_waves=True),
    "amend-nlms": Method(partial(_AMEND, rule="nlms"), needs_plane_waves=True),
    "ekf": Method(_later("published.ekf", "ekf_tracker"), needs_plane_waves=True),
    "kalman-ar": Method(_KALMAN_AR("kalman_ar_tracker"), needs_plane_waves=True).with_separator(
        _KALMAN_AR("KalmanArSeparator")
    ),
}


def _baseline(name: str) -> Method:
    def tracker(*given: Any, **keys: Any) -> None:
        raise InputError(f"{name} hears a whole recording. Use it with `track` or `separate`, or use --method auto.")

    return Method(tracker, way=partial(_later("pipeline.baselines", "run_baseline"), name))


BASELINES = ("NormMUSIC", "SRP", "AuxIVA")
METHODS |= {name.lower(): _baseline(name) for name in BASELINES}


def find_method(name: str) -> Method:
    """Return the method of that name, in any case, or the one that `module:name` points to."""
    if (method := METHODS.get(str(name).lower())) is not None:
        return method
    if (outside := registry.find(str(name))) is None:
        raise InputError(f"There is no method {name!r}. {suggest(str(name), method_names())}")
    method = METHODS["auto"] if outside.tracker is None else Method(checked_tracker(outside.tracker))
    return method.with_separator(partial(CheckedSeparator, outside.separator)) if outside.separator else method


def method_names() -> list[str]:
    """Return audioloc's own, and then those from outside."""
    return [*METHODS, *registry.names()]
