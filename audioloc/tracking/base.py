"""What a tracker is given and what it returns."""

from dataclasses import dataclass
from typing import Literal, Protocol

from audioloc.support.aliases import Floats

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
    contrast: float
    """The share of its cells that stand out from stationary noise."""


@dataclass(frozen=True, slots=True)
class Sighting:
    """One source in one interval."""

    source: int
    """The tracker's own label; the pipeline numbers sources for the user."""
    direction: Floats
    """(3,): the unit vector towards the source, from all that was heard so far."""
    confidence: float
    """From 0 to 1."""
    confirmed: bool = True
    """False while the source may yet prove to be noise or an echo: only hindsight looks at those."""
    evidence: Evidence | None = None
    """None between a talker's words. A tracker that never gives any has its rows kept as they are."""
    kind: Kind = "speech"
    """As far as was heard so far."""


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
