"""What a tracker is given and what it returns."""

from dataclasses import dataclass
from typing import Literal, Protocol

from audioloc.support.aliases import Floats

Kind = Literal["speech", "sound"]
"""A talker, or any other source."""


@dataclass(frozen=True, slots=True)
class Measurement:
    """What one interval alone says of a source, before any filtering."""

    slowness: Floats
    """(3,): the direction as measured, in the array's own frame (see `to_slowness`)."""
    variance: float
    """Of each coordinate of the slowness."""
    llr: float
    """The log-likelihood ratio of this wave against diffuse sound, in nats."""
    relative_llr: float
    """`llr` over the greatest of the moment, from 0 to 1. An echo is seldom the greatest."""
    steady: bool = False
    """It is the source of the steady noise."""
    shared: bool = False
    """Another source passes so close that this one measurement stands for both."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """One source in one interval."""

    source: int
    """The tracker's own label; the pipeline numbers sources for the user.

    With `evidence` it labels a tracklet, and `identity` decides whose that is. Without, it labels one whole source.
    """
    direction: Floats
    """(3,): the unit vector towards the source, from all that was heard so far."""
    confidence: float
    """From 0 to 1."""
    confirmed: bool = True
    """False leaves a sighting without evidence out of the result."""
    evidence: Measurement | None = None
    """A tracker that gives none has its sightings kept as they are."""
    kind: Kind = "speech"
    """As far as was heard so far."""
    name: str | None = None
    """That of a known person."""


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
    name: str | None = None
