"""The causal path, which `Stream`, `--causal` and `live` share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from audioloc.audio.blocks import checked_rate
from audioloc.detection.intervals import INTERVALS_PER_S, Intervals
from audioloc.errors import InputError
from audioloc.frontend.chain import FrontEnd
from audioloc.geometry.array import Array, subarray
from audioloc.geometry.directions import reported_angles
from audioloc.identity.causal import CausalIdentifier
from audioloc.identity.numbering import Numbering
from audioloc.identity.rows import Rows
from audioloc.identity.score import Score
from audioloc.identity.voices.base import BUILTIN
from audioloc.identity.voices.excerpts import Embedding
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.observation import Stages
from audioloc.pipeline.settings import Settings
from audioloc.pipeline.warm_up import warm_up_sound
from audioloc.separation import CausalVoices, Speech
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Kind, Sighting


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


class Stream:
    """Tracks, and if asked separates, sound as it arrives. Nothing depends on later sound or on how blocks are cut.

    array: an Array, or whatever `Array.load` takes. sources: the number of talkers, if it is known.
    delay_s: how much later the updates and the voices may come. What is heard meanwhile makes both better.
    voice_model, people: as `track` takes them.
    All compilation happens here, before the first block.
    """

    def __init__(
        self,
        array: Array | str | PathLike[str],
        sample_rate: int,
        *,
        method: str = "auto",
        separate: bool = False,
        sources: int | None = None,
        band_hz: tuple[float, float] | None = None,
        delay_s: float | None = None,
        voice_model: str | PathLike[str] | None = None,
        people: str | PathLike[str] | None = None,
    ) -> None:
        self._given, self._sample_rate = Array.load(array), checked_rate(sample_rate)
        self.settings = Settings(
            method=method,
            separate=separate,
            causal=True,
            sources=sources,
            band_hz=band_hz,
            delay_s=delay_s,
            voice_model=voice_model,
            people=people,
        )
        self._method, self._delay_s = find_method(method), self.settings.delay_s or 0.0
        self.front = FrontEnd(self._given, self._sample_rate, INTERVALS_PER_S)
        """Not public."""
        self._intervals = Intervals(self._sample_rate)
        self._numbering, self._elapsed = Numbering(), 0
        self.intervals = 0
        """Heard so far. Not public."""
        self.on_evidence: Callable[[Rows, list[Embedding], int], None] = lambda rows, embeddings, first_interval: None
        """Is given the evidence as it comes, and the interval from which it counts. Not public."""
        self._closed = self._undecided = False
        self._warm_up(separate)
        self._voices = CausalVoices(self._sample_rate, self._delay_s) if separate else None
        self._use(list(range(len(self._given))))

    @property
    def warnings(self) -> list[str]:
        """What seems wrong with the sound or the wiring so far."""
        return self.front.warnings()

    @property
    def stages(self) -> Stages:
        """Those at work. Not public."""
        return self._stages

    def push(self, block: ArrayLike) -> list[Update]:
        """Take (samples, channels), of any length, and return an update for each 0.1 s that is `delay_s` old."""
        if self._closed:
            raise InputError("This Stream is closed. Make a new one for more sound.")
        return self._take(self.front.push(block))

    def _take(self, pieces: Iterator[Floats]) -> list[Update]:
        updates = []
        for piece, interval in chain.from_iterable(map(self._intervals.split, pieces)):
            if self._voices:
                self._voices.push(self.front.without_offset(piece))
            if interval is not None:
                updates += self._step(interval)
        return updates

    def read(self) -> Speech:
        """Take the separated sound that is ready. It trails the input by under `delay_s` + 0.1 s, and waits here."""
        if not self._voices:
            raise InputError("This Stream only tracks. Make it with separate=True to read voices.")
        return self._voices.take()

    def close(self) -> list[Update]:
        """End the sound, so that `read` gives the rest of it. Return the updates that were still held back."""
        if self._closed:
            return []
        self._closed = True
        updates = self._take(self.front.flush()) + self._updates(self._identifier.flush())
        if self._voices:
            self._voices.flush()
        return updates

    def _use(self, mics: list[int]) -> None:
        """Start afresh on these microphones."""
        self._mics, self.array = mics, subarray(self._given, mics)
        self._stages = Stages(self.array, self._sample_rate, self.settings)
        model, delay = self._stages.trained_model, int(self._delay_s * INTERVALS_PER_S + 1e-9)
        score = Score(self.array.rank, model.spread if model else None)
        self._identifier = CausalIdentifier(score, self.settings.sources, delay, self.settings.known_people)
        self._numbering.restart(self.array)
        self._first_interval = self.intervals
        if self._voices:
            self._voices.use(self._method.stream_separator(self.array), mics)

    def _step(self, interval: Floats) -> list[Update]:
        updates = []
        if self.front.mics != self._mics:
            updates = self._updates(self._identifier.flush())
            self._use(list(self.front.mics))
        self._undecided = self.front.screen.undecided
        samples = interval[:, self._mics]
        sightings = self._stages.track(self._stages.detect([samples]))
        rows = self._stages.observer.observe([samples], sightings)
        excerpts = self._stages.excerpts
        embeddings = excerpts.take(self.intervals - self._first_interval) if excerpts else []
        updates += self._updates(self._identifier.step(rows, embeddings))
        self.intervals += 1
        self.on_evidence(rows, embeddings, self._first_interval)
        if self._voices:
            self._voices.see([] if self._undecided else self._lately(), self._numbering.count)
        return updates

    def _updates(self, intervals: list[list[Sighting]]) -> list[Update]:
        updates = []
        for sounding in intervals:
            shown = [] if self._undecided else [self._bearing(seen) for seen in sounding]
            self._elapsed += 1
            updates.append(Update(self._elapsed / INTERVALS_PER_S, sorted(shown, key=lambda bearing: bearing.source)))
        return updates

    def _lately(self) -> list[dict[int, Floats]]:
        """Return the recent intervals by number. Whoever is not shown yet has the number that they will get."""
        numbering = self._numbering.preview()
        lately = self._identifier.lately()
        numbers = {label: numbering.number(label, heard[label]) for heard in lately for label in sorted(heard)}
        return [{numbers[label]: direction for label, direction in heard.items()} for heard in lately]

    def _bearing(self, seen: Sighting) -> Bearing:
        number = self._numbering.number(seen.source, seen.direction)
        azimuth, elevation = reported_angles(self.array, seen.direction)
        return Bearing(
            number, float(azimuth), float(elevation), float(seen.confidence), seen.kind, seen.direction, seen.name
        )

    def _warm_up(self, separate: bool) -> None:
        """Run throwaway stages on made-up sound, so that no kernel compiles while real sound waits."""
        array, rate = self._given, self._sample_rate
        stages = Stages(array, rate, replace(self.settings, voice_model=BUILTIN, people=None))
        identifier = CausalIdentifier(Score(array.rank, None))
        voices = CausalVoices(rate, min(self._delay_s, 0.1))
        if separate:
            voices.use(self._method.stream_separator(array), list(range(len(array))))
        sound = warm_up_sound(array, rate)
        for samples in np.array_split(sound, len(sound) * INTERVALS_PER_S // rate):
            sightings = stages.track(stages.detect([samples]))
            identifier.step(stages.observer.observe([samples], sightings))
            if separate:
                voices.push(samples)
                voices.see(identifier.lately(), 0)
