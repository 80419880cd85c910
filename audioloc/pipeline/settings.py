"""What the user asked for."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from os import PathLike
from typing import Any

from audioloc.errors import InputError
from audioloc.identity.people import People, people_for
from audioloc.identity.voices.choice import open_voice_model
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.sectors import checked_sectors
from audioloc.support.text import brief

MOST_SOURCES = 32
LONGEST_DELAY_S = 10.0  # beyond it little is gained, and the sound that is held back grows large


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `track`, `separate` and `Stream`. Making one checks them."""

    method: str = "auto"
    separate: bool = False
    causal: bool = False
    sources: int | None = None
    """The number of talkers, if it is known."""
    band_hz: tuple[float, float] | None = None
    """Where to listen for directions, if not in the band of speech."""
    delay_s: float | None = None
    """How far a stream may look ahead."""
    voice_model: str | PathLike[str] | None = None
    """As `open_voice_model` takes it. Making the settings puts the name of the model in its place."""
    people: str | PathLike[str] | None = None
    """The file of those whom to name."""
    listen: Any = None
    ignore: Any = None
    """As `checked_sectors` takes them. Making the settings puts a tuple of sectors in the place of each."""

    def __post_init__(self) -> None:
        count = self.sources
        if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= MOST_SOURCES):
            raise InputError(
                f"The number of sources must be a whole number from 1 to {MOST_SOURCES}, not {count!r}. "
                "Leave it out to have the talkers counted."
            )
        if self.band_hz is not None:
            object.__setattr__(self, "band_hz", _checked_band(self.band_hz))
        if self.delay_s is not None:
            object.__setattr__(self, "delay_s", _checked_delay(self.delay_s, self.causal))
        for name in "listen", "ignore":
            object.__setattr__(self, name, checked_sectors(getattr(self, name), name))
        if count and self.ignore:
            raise InputError("--sources would count the ignored talkers too. Leave out --sources, or --ignore.")
        if find_method(self.method).way and (self.listen or self.ignore):
            raise InputError(f"The method {self.method} has no sectors. Leave out --listen and --ignore, or --method.")
        object.__setattr__(self, "voice_model", open_voice_model(self.voice_model).name)
        _ = self.known_people  # which raises if the file is damaged, or of another model

    @cached_property
    def known_people(self) -> People | None:
        return people_for(self.people, open_voice_model(self.voice_model))

    def asked(self) -> dict[str, Any]:
        """Return the mapping that a Result holds."""
        always = {"separate": self.separate, "causal": self.causal, "sources": self.sources}
        optional: dict[str, Any] = {"band_hz": self.band_hz, "delay_s": self.delay_s}
        optional |= {name: tuple(map(str, getattr(self, name))) or None for name in ("listen", "ignore")}
        return always | {name: value for name, value in optional.items() if value is not None}


def _checked_delay(delay: Any, causal: bool) -> float:
    if isinstance(delay, bool) or not (isinstance(delay, Real) and 0 <= float(delay) <= LONGEST_DELAY_S):
        raise InputError(
            f"The delay must be from 0 to {LONGEST_DELAY_S:g} seconds, not {brief(delay)}. "
            "Give it as --delay 0.5, or delay_s=0.5."
        )
    if not causal:
        raise InputError("A delay is for the causal path; a file is heard whole. Add --causal, or leave out --delay.")
    return float(delay)


def _checked_band(band: Any) -> tuple[float, float]:
    try:
        low, high = map(float, [band] if isinstance(band, str) else band)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise InputError(
            f"The band must be two frequencies in hertz, the lower first, not {brief(band)}. "
            "Give it as --band 2000:9000, or band_hz=(2000, 9000)."
        )
    return low, high
