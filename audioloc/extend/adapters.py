"""A method from outside behind the stages' own interfaces. What it returns is checked, so a slip is named at once."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from numbers import Integral
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.extend import interface
from audioloc.geometry.array import Array
from audioloc.separation.base import Scene
from audioloc.support.aliases import Complexes, Floats
from audioloc.support.text import brief
from audioloc.tracking.base import Sighting


def checked_tracker(new: Callable[..., interface.Tracker]) -> Callable[..., "_Tracker"]:
    """Return a constructor with the same signature, which tells whether it takes a band."""

    @wraps(new, updated=())
    def make(*arguments: Any, **options: Any) -> _Tracker:
        return _Tracker(new(*arguments, **options))

    return make


class _Tracker:
    def __init__(self, own: interface.Tracker) -> None:
        self._own = own

    def step(self, samples: Floats) -> list[Sighting]:
        seen = self._own.step(samples.copy())  # other stages read the same samples
        if not (isinstance(seen, list | tuple) and all(map(_is_sound, seen))):
            raise InputError(
                f"{type(self._own).__name__}.step returned {brief(seen)}. It must return a list of Sighting, each "
                "with a whole number, a direction (x, y, z), and a confidence from 0 to 1."
            )
        if len({one.source for one in seen}) < len(seen):
            raise InputError(f"{type(self._own).__name__}.step returned a source twice. Give each its own number.")
        return [replace(one, direction=np.divide(one.direction, np.linalg.norm(one.direction))) for one in seen]


def _is_sound(seen: object) -> bool:
    return (
        isinstance(seen, Sighting)
        and isinstance(seen.source, Integral)
        and np.shape(seen.direction) == (3,)
        and 0 < float(np.linalg.norm(seen.direction)) < np.inf
        and 0 <= seen.confidence <= 1
    )


class CheckedSeparator:
    """It gets every microphone, and the spectra as they are."""

    def __init__(self, new: Callable[[Array, bool], interface.Separator], array: Array, causal: bool) -> None:
        self._own = new(array, causal)
        self.window_s, self.hop_s, self.mics = self._own.window_s, self._own.hop_s, list(range(len(array)))

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Complexes:
        return spectra

    def process(self, spectra: Complexes, dry: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        shape = (*spectra.shape[:2], len(scene.sources))
        voices = np.asarray(self._own.process(spectra, frequencies, scene) if scene.sources else np.zeros(shape))
        if voices.shape != shape or not np.isfinite(voices).all():
            raise InputError(
                f"{type(self._own).__name__}.process returned shape {voices.shape}. It must return finite numbers of "
                f"shape (frames, bins, sources), here {shape}."
            )
        return voices.astype(np.complex64, copy=False)
