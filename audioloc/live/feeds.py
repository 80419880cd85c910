"""What other programs get of a live run: lines of JSON, the voices, and ODAS's stream."""

import json
import math
from pathlib import Path
from typing import Self

from audioloc.live.capture import Capture
from audioloc.live.odas import OdasOutlet
from audioloc.live.slots import RESERVED_S, Slots
from audioloc.live.voices import VoiceOutlet
from audioloc.pipeline.updates import Update
from audioloc.separation.base import Speech


class Feeds:
    """Gives each source one slot in all three. Leaving `with` waits for the readers to take what is left."""

    def __init__(
        self, capture: Capture, slots: int, voices: Path | None, odas: tuple[str, int] | None, fixed_slots: int = 0
    ) -> None:
        self._capture, self._slots = capture, Slots(slots, fixed_slots)
        rate = capture.source.sample_rate
        self.voices = VoiceOutlet(voices, rate, self._slots, capture.may_wait) if voices else None
        self._odas = OdasOutlet(odas, self._slots, capture.may_wait) if odas else None
        self._outlets = [outlet for outlet in (self.voices, self._odas) if outlet]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        self.finish()
        for outlet in self._outlets if kind is None else ():
            outlet.wait()

    def see(self, update: Update) -> str:
        """Take an update, and return it as `live --json` prints it."""
        self._slots.see(update)
        if self._odas:
            self._odas.see(update.time_s)
        sources = [
            {
                "source": int(b.source),
                "azimuth_deg": None if math.isnan(b.azimuth_deg) else round(float(b.azimuth_deg), 1) % 360,
                "elevation_deg": None if math.isnan(b.elevation_deg) else round(float(b.elevation_deg), 1) + 0,
                "confidence": round(float(b.confidence), 2),
                "kind": b.kind,
                "slot": self._slots.of(b.source),
                "name": b.name,
            }
            for b in update.sources
        ]
        time_s = round(float(update.time_s), 3)
        unix_s = round(round(self._capture.source.started_unix_s, 3) + time_s, 3)
        return json.dumps({"time_s": time_s, "unix_s": unix_s, "sources": sources})

    def hear(self, speech: Speech) -> None:
        """Take the separated sound that goes with the updates so far."""
        if self.voices:
            self.voices.hear(speech)

    def finish(self) -> None:
        """End the outputs, without waiting for their readers."""
        for outlet in self._outlets:
            outlet.finish()

    @property
    def warnings(self) -> list[str]:
        """What has gone wrong so far."""
        found = [warning for outlet in self._outlets for warning in outlet.warnings]
        if self._outlets and self._slots.ran_out:
            found.append(
                f"The slots ran out: a source is left out until one of the {len(self._slots.holders)} has been silent "
                f"for {RESERVED_S:g} s. Raise --slots."
            )
        return found
