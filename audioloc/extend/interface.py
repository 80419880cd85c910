"""What a method of one's own is made of. The stages' own interfaces ask for more, and may change; these do not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from audioloc.geometry import steering
from audioloc.geometry.array import Array
from audioloc.separation.base import Scene
from audioloc.support.aliases import Complexes, Floats
from audioloc.tracking.base import Sighting


class Tracker(Protocol):
    """Follows sources through a recording or a stream, with bounded state."""

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next 0.1 s, (samples, mics), and return a `Sighting(source, direction, confidence)` for each."""


class Separator(Protocol):
    """Splits consecutive runs of STFT frames into voices: runs of many seconds from a file, short ones if causal."""

    window_s: float
    hop_s: float
    """The STFT that it wants."""

    def process(self, spectra: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        """Turn (frames, bins, mics) into (frames, bins, sources), each as heard at microphone 0.

        frequencies: (bins,), hertz. scene: the sources, and where each is in every frame.
        """


@dataclass(frozen=True, kw_only=True)
class Method:
    """Two constructors; audioloc's own stands in for one that is left out. Either may raise InputError."""

    tracker: Callable[..., Tracker] | None = None
    """Takes the array, the sample rate, and the number of talkers or None; and `band_hz=`, if it serves --band."""
    separator: Callable[[Array, bool], Separator] | None = None
    """Takes the array, and whether it must be causal."""


def steering_vectors(array: Array, directions: Floats, frequencies: Floats) -> Complexes:
    """Return the array's response to plane waves, (bins, directions, mics), in the sign convention of np.fft.rfft.

    directions: (directions, 3), unit vectors towards the sources. frequencies: (bins,), hertz.
    """
    return steering.response(array, directions, frequencies)
