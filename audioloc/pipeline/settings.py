"""What the user asked for."""

from dataclasses import dataclass
from numbers import Integral

from audioloc.errors import InputError
from audioloc.pipeline.methods import find_method

MOST_SOURCES = 32


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `track`, `separate` and `Stream`. Making one checks them."""

    method: str = "auto"
    separate: bool = False
    causal: bool = False
    sources: int | None = None
    """The number of talkers, if it is known."""

    def __post_init__(self) -> None:
        count = self.sources
        if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= MOST_SOURCES):
            raise InputError(
                f"The number of sources must be a whole number from 1 to {MOST_SOURCES}, not {count!r}. "
                "Leave it out to have the talkers counted."
            )
        find_method(self.method)
