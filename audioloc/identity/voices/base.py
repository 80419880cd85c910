"""What a voice model is, and what it gives."""

from typing import NamedTuple, Protocol

from audioloc.support.aliases import Floats

RATE = 16000
BUILTIN = "builtin"


class VoiceModel(Protocol):
    name: str
    """As the user gave it."""
    fingerprint: str
    """Stands for its weights. Vectors can be compared only where this is the same."""
    spread: float
    """One less the usual cosine between different speakers. Distances are measured in it, so any model will do."""

    def embed(self, sound: Floats) -> Floats:
        """Return a unit vector for (samples,) of one speaker at RATE, at any level and at least 0.5 s long."""


class Embedding(NamedTuple):
    """The voice of an excerpt of one tracklet."""

    tracklet: int
    middle: int
    """The interval in the middle of the excerpt."""
    ready: int
    """The interval from which a stream knows of it."""
    seconds: float
    vector: Floats
    """Of length 1."""
