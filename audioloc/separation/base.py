"""What a separator is given and what it returns."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from audioloc.geometry.directions import normalise
from audioloc.support.aliases import Complexes, Floats

if TYPE_CHECKING:
    from audioloc.frontend.pose import Pose

SPEECH_HZ = 8000.0  # above it there is little to learn from, and the air leaves little reverberation
UNKNOWN = 0  # in place of the number of a talker whom the tracker has not heard yet


@dataclass(frozen=True)
class Scene:
    """Where the talkers are during a run of STFT frames."""

    sources: tuple[int, ...]
    """The talkers' numbers. Talkers join and leave from one run to the next; there may be none."""
    directions: Floats
    """(sources, frames, 3), unit vectors; for a wide array, shorter as the talker is nearer."""
    activity: Floats
    """(sources, frames): 1 while the tracker hears the talker, else 0. A hint: it misses quiet speech."""
    not_speech: frozenset[int] = frozenset()
    """Those of the `sources` that are known to be another sound, such as music. A stream names none."""
    voice_mics: tuple[int, ...] = ()
    """For a file, the array's microphone at which the default separator gives each voice. Not public."""


def seen_from(pose: "Pose | None", scene: Scene, time_s: Floats) -> Scene:
    """Return a scene along the array's axes, if it lay along the world's. In a turn, every sitter walks."""
    if pose is None or not scene.sources:
        return scene
    to_world = pose.rotation_at(time_s).as_matrix()
    return replace(scene, directions=np.einsum("tij,kti->ktj", to_world, scene.directions))


def path_at(time_s: Floats, heard_s: Floats, directions: Floats) -> Floats:
    """Interpolate a track's rows to (frames, 3). Lengths are interpolated apart, since they say how near it is."""
    vectors = np.stack([np.interp(time_s, heard_s, coordinate) for coordinate in directions.T], axis=1)
    lengths = np.interp(time_s, heard_s, np.linalg.norm(directions, axis=1))
    return normalise(vectors) * lengths[:, None]


@dataclass(frozen=True)
class Speech:
    """Separated sound for the `length` input samples from `start`: (length,) float32 for each talker heard lately."""

    start: int
    length: int
    voices: dict[int, Floats]


def joined_speech(pieces: list[Speech]) -> Speech:
    """Return one or more pieces that follow each other as one."""
    start, length = pieces[0].start, sum(piece.length for piece in pieces)
    sources = sorted({source for piece in pieces for source in piece.voices})
    voices: dict[int, Floats] = {source: np.zeros(length, np.float32) for source in sources}
    for piece in pieces:
        for source, voice in piece.voices.items():
            voices[source][piece.start - start :][: piece.length] = voice
    return Speech(start, length, voices)


class Separator(Protocol):
    """Splits consecutive runs of frames into voices, with bounded state.

    A separator for files gets runs of many seconds and may look at all of a run. A causal one gets a frame at a time.
    """

    window_s: float
    hop_s: float
    """The STFT that it wants."""
    mics: list[int]
    """The indices of the microphones that it wants, in ascending order. Its spectra hold these alone."""

    def dereverberate(self, spectra: Complexes, frequencies: Floats) -> Any:
        """Do the part that needs no tracks on spectra (frames, bins, mics). `process` gets the outcome as `dry`.

        frequencies: (bins,), hertz, up to half the sample rate; the same in every call.
        For files it works a run ahead of `process`, on another thread: the two must not share state.
        """

    def process(self, spectra: Complexes, dry: Any, frequencies: Floats, scene: Scene) -> Complexes:
        """Return each source as heard at microphone 0, (frames, bins, sources).

        A file's runs in which nobody speaks are left out.
        """


class StreamSeparator(Protocol):
    """A causal separator that learns from the frames that are held back, and from revised tracks."""

    window_s: float
    hop_s: float
    mics: list[int]
    """As a Separator's."""

    def start(self, frequencies: Floats, behind: int) -> int:
        """Get ready to speak up to `behind` frames late. Return how many frames each scene is to cover."""

    def follow(self, scene: Scene) -> None:
        """Take the scene of the latest frames, as it is now believed. Its last frame holds until the next call."""

    def listen(self, frame: Complexes) -> None:
        """Take the next frame, (bins, mics)."""

    def speak(self) -> dict[int, Complexes]:
        """Return the voices, each (bins,), of the oldest frame that it has not spoken yet."""
