"""What a stream says of each interval."""

from dataclasses import dataclass, field

from audioloc.support.aliases import Floats
from audioloc.tracking.base import Kind


@dataclass(frozen=True)
class Bearing:
    """Where one source is. The elevation is NaN for a line array."""

    source: int
    azimuth_deg: float
    elevation_deg: float
    confidence: float
    kind: Kind = "speech"
    """A talker is "speech", and anything else "sound". It may change as more is heard."""
    vector: Floats | None = field(default=None, repr=False, compare=False)
    """As the tracker has it: for a wide array it also says how near the source is. Not public."""
    name: str | None = None
    """That of one of the `people`, once it is sure enough."""


@dataclass(frozen=True)
class Update:
    """The talkers who sound at `time_s`, the end of an interval of 0.1 s."""

    time_s: float
    sources: list[Bearing]
