"""What `track` and `separate` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from audioloc.audio.recording import Recording
from audioloc.audio.spool import Spool
from audioloc.geometry.array import Array
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Kind


@dataclass(frozen=True, eq=False)
class Source:
    """One talker, or another sound. The four arrays have a row for every 0.1 s in which it sounds."""

    id: int
    time_s: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    """NaN for a line array."""
    confidence: Floats
    spool: Spool | None = field(default=None, repr=False)
    """Where the voice waits, for the writers. Not public: use `audio`."""
    kind: Kind = "speech"
    """A talker is "speech", and anything else "sound"."""

    @property
    def audio(self) -> Floats | None:
        """The separated voice, (samples,), read from disk on each use; None after `track`."""
        return None if self.spool is None else self.spool.read()


@dataclass(frozen=True, eq=False)
class Result:
    """The sources of one recording."""

    sources: list[Source]
    array: Array
    """The microphones that were used."""
    sample_rate: int
    duration_s: float
    method: str
    settings: Mapping[str, Any]
    """`separate`, `causal` and `sources`, as asked for, and `band_hz` if it was."""
    warnings: list[str]
    recording: Recording = field(repr=False)
    """The input, for the writers. Not public."""

    @property
    def talkers(self) -> list[Source]:
        """The sources that are speech."""
        return [source for source in self.sources if source.kind == "speech"]

    def save(self, folder: str | PathLike[str], *, force: bool = False, report: bool = True) -> Path:
        """Write the result folder and return its path. `force` replaces earlier results there."""
        from audioloc.output.folder import write_result

        return write_result(self, Path(folder), force=force, report=report)
