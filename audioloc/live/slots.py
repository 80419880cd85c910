"""A fixed number of places for sources that come and go, as a stream of PCM and ODAS's format need."""

import math
from dataclasses import dataclass

from audioloc.pipeline.updates import Bearing, Update

RESERVED_S = 10.0  # a talker's slot is safe through a pause this long


@dataclass
class Holder:
    """The source in a slot, and when and where it was last heard."""

    source: int
    heard_s: float
    bearing: Bearing | None = None
    """None while the stream has given its voice, but not yet its direction."""


class Slots:
    """A source keeps its slot, until all are taken and another needs one.

    The newcomer then gets that of the source that has been silent longest, if for RESERVED_S; failing that, a talker
    gets that of another sound. Otherwise the newcomer goes without, and asks again whenever it sounds.

    fixed: so many sources, from number 1 on, have the first slots for good.
    """

    def __init__(self, count: int, fixed: int = 0) -> None:
        self.holders: list[Holder | None] = [Holder(slot + 1, 0.0) if slot < fixed else None for slot in range(count)]
        self.fixed = fixed
        self.ran_out = False
        self._time_s = 0.0

    def of(self, source: int) -> int | None:
        """Return the slot that a source holds, from 0."""
        return next((slot for slot, held in enumerate(self.holders) if held and held.source == source), None)

    def reserve(self, source: int) -> int | None:
        """As `of`, but give the source a slot that was never used, if it has none."""
        if self.of(source) is None and None in self.holders:
            self.holders[self.holders.index(None)] = Holder(source, self._time_s)
        return self.of(source)

    def see(self, update: Update) -> None:
        """Take the sources that sound now."""
        self._time_s = update.time_s
        for bearing in sorted(update.sources, key=lambda b: (self.of(b.source) is None, b.kind != "speech")):
            if (slot := self.reserve(bearing.source)) is None and (slot := self._yielded_to(bearing)) is None:
                self.ran_out = self.fixed < len(self.holders)  # else nobody but the fixed is wanted
            else:
                self.holders[slot] = Holder(bearing.source, update.time_s, bearing)

    def _yielded_to(self, newcomer: Bearing) -> int | None:
        def claim(held: Holder | None) -> float:
            assert held is not None
            outranked = newcomer.kind == "speech" and held.bearing is not None and held.bearing.kind != "speech"
            return held.heard_s if outranked or self._time_s - held.heard_s >= RESERVED_S else math.inf

        claims = [(claim(held), slot) for slot, held in enumerate(self.holders) if slot >= self.fixed]
        weakest, slot = min(claims, default=(math.inf, 0))
        return slot if weakest < math.inf else None
