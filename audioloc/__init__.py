"""Who spoke from where, and one clean WAV per talker, from a microphone array.

The public surface is `__all__`, `audioloc.extend` and `audioloc.narrowband`; every other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from audioloc.errors import InputError
from audioloc.version import __version__

if TYPE_CHECKING:
    from audioloc.calibration.estimate import calibrate
    from audioloc.geometry.array import Array
    from audioloc.output.stored import load
    from audioloc.pipeline import separate, track
    from audioloc.pipeline.stream import Stream
    from audioloc.result import Result, Source
    from audioloc.scoring import score
    from audioloc.simulation import simulate

__all__ = [
    "Array",
    "InputError",
    "Result",
    "Source",
    "Stream",
    "__version__",
    "calibrate",
    "load",
    "score",
    "separate",
    "simulate",
    "track",
]

# Loaded on first use, so that `audioloc --help` waits for neither NumPy nor numba.
_HOMES = {
    "Array": "geometry.array",
    "Result": "result",
    "Source": "result",
    "Stream": "pipeline",
    "calibrate": "calibration.estimate",
    "load": "output.stored",
    "score": "scoring",
    "separate": "pipeline",
    "simulate": "simulation",
    "track": "pipeline",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"audioloc.{_HOMES[name]}"), name)
    if name in ("extend", "narrowband"):
        return import_module(f"audioloc.{name}")
    raise AttributeError(f"module 'audioloc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "extend", "narrowband"]
