"""What a tracker is given and what it returns."""

from dataclasses import dataclass
from typing import Literal, Protocol, TypeVar

from audioloc.detection.mixture import CHANCE_LLR
from audioloc.support.aliases import Floats

Gain = TypeVar("Gain", float, Floats)

Kind = Literal["speech", "sound"]
"""A talker, or any other source."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """What one interval alone says of a source. Hindsight draws the final tracks from these."""

    slowness: Floats
    """(3,): the direction as measured, in the array's own frame (see `to_slowness`)."""
    variance: float
    """Of each coordinate of the slowness."""
    gain: float
    """Log-likelihood gained over diffuse sound, in nats."""
    standing: float
    """The gain as a share of the strongest one of the moment. An echo never stands first."""
    steady: bool = False
    """It is the source of the steady noise."""
    shared: bool = False
    """Another source passes so close that this stands for both."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """One source in one interval."""

    source: int
    """The tracker's own label; the pipeline numbers sources for the user.

    With evidence it is a tracklet's, and `identity` decides whose that is. Without, it is taken to be one source's.
    """
    direction: Floats
    """(3,): the unit vector towards the source, from all that was heard so far."""
    confidence: float
    """From 0 to 1."""
    confirmed: bool = True
    """False leaves a sighting without evidence out of the result."""
    evidence: Evidence | None = None
    """A tracker that gives none has its sightings kept as they are."""
    kind: Kind = "speech"
    """As far as was heard so far."""


def confidence(gain: Gain) -> Gain:
    """Map a gain in log-likelihood onto 0 to 1; what chance can earn gives a half."""
    return gain / (gain + CHANCE_LLR)


class Tracker(Protocol):
    """Follows talkers through a recording, blind, with bounded state and no look at the future."""

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next interval, (samples, mics), and return the sources that sound in it."""


@dataclass(frozen=True)
class Track:
    """One talker through a whole recording, with a row for each interval in which they sound."""

    id: int
    time_s: Floats
    """(rows,), rising."""
    directions: Floats
    """(rows, 3), unit vectors."""
    confidence: Floats
    """(rows,), from 0 to 1."""
    kind: Kind = "speech"
