"""The causal path, which `Stream`, `--causal` and `live` share."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from audioloc.audio.blocks import checked_rate, checked_samples
from audioloc.detection.intervals import INTERVALS_PER_S, Intervals
from audioloc.errors import InputError
from audioloc.frontend.chain import FrontEnd
from audioloc.frontend.odometry import Odometry
from audioloc.frontend.pose import Pose, checked_row, on_the_sounds_clock, pose_path, read_pose
from audioloc.geometry.array import Array, for_channels, subarray
from audioloc.geometry.directions import reported_angles
from audioloc.identity.causal import CausalIdentifier
from audioloc.identity.rows import Rows
from audioloc.identity.score import Score
from audioloc.identity.voices.base import BUILTIN, Embedding
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.observation import Stages
from audioloc.pipeline.phrases import Phrase, PhraseCutter
from audioloc.pipeline.platform import Platform
from audioloc.pipeline.sectors import SectorNumbering, is_hidden
from audioloc.pipeline.settings import Settings
from audioloc.pipeline.updates import Bearing, Update
from audioloc.pipeline.warm_up import warm_up_sound
from audioloc.separation import CausalVoices, Speech
from audioloc.separation.base import joined_speech
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Sighting

UNREAD_S, UNREAD_PHRASES = 30, 8  # are kept for `read` or `phrases`, if only the other has ever been called


class Stream:
    """Tracks, and if asked separates, sound as it arrives. Nothing depends on later sound or on how blocks are cut.

    array: an Array, or whatever `Array.load` takes. sources: the number of talkers, if it is known.
    delay_s: how much later the updates and the voices may come. What is heard meanwhile makes both better.
    voice_model, people, listen, ignore: as `track` takes them.
    pose: a whole file of it. For one that comes as the sound does, call `move`.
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
        pose: str | PathLike[str] | Pose | None = None,
        listen: Any = None,
        ignore: Any = None,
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
            listen=listen,
            ignore=ignore,
        )
        self._method, self._delay_s = find_method(method), self.settings.delay_s or 0.0
        self.front = FrontEnd(self._given, self._sample_rate, INTERVALS_PER_S)
        """Not public."""
        self._intervals = Intervals(self._sample_rate)
        self._numbering, self._elapsed = SectorNumbering(self.settings.listen, self.settings.ignore), 0
        self._pose_file_warnings: list[str] = []
        if not isinstance(pose, Pose | None) and (path := pose_path(pose, [])):
            pose, self._pose_file_warnings = on_the_sounds_clock(read_pose(path), path)
        self.odometry = Odometry(pose if isinstance(pose, Pose) and not self._given.close else None)
        """Not public."""
        self._phrases = PhraseCutter(self._sample_rate)
        self._unread: list[Speech] = []
        self._was_read = self._gave_phrases = False
        self.intervals = 0
        """Heard so far. Not public."""
        self.on_evidence: Callable[[Rows, list[Embedding], int], None] = lambda rows, embeddings, first_interval: None
        """Is given the evidence as it comes, and the interval from which it counts. Not public."""
        self._closed = self._undecided = False
        self._warm_up(separate)
        self._voices = CausalVoices(self._sample_rate, self._delay_s) if separate else None
        if self._voices and self.settings.ignore:
            self._voices.awaits_first_talker = False
        self._use(list(range(len(self._given))))

    @property
    def warnings(self) -> list[str]:
        """What seems wrong with the sound, the wiring or the pose so far."""
        return self.front.warnings() + self._pose_file_warnings + self.odometry.warnings

    @property
    def stages(self) -> Stages:
        """Those at work. Not public."""
        return self._stages

    @property
    def tracker(self) -> Any:
        """The one at work."""
        return self._stages.tracker

    def push(self, block: ArrayLike) -> list[Update]:
        """Take (samples, channels), of any length, and return an update for each 0.1 s that is `delay_s` old."""
        if self._closed:
            raise InputError("This Stream is closed. Make a new one for more sound.")
        if self._given.takes_all:  # only now is it known how many close microphones there are
            self._given = for_channels(self._given, checked_samples(block, self._given).shape[1])
            self.front = FrontEnd(self._given, self._sample_rate, INTERVALS_PER_S)
            self._use(list(range(len(self._given))))
        return self._take(self.front.push(block))

    def move(
        self,
        time_s: float,
        yaw_deg: float,
        position_m: ArrayLike | None = None,
        *,
        pitch_deg: float = 0.0,
        roll_deg: float = 0.0,
    ) -> None:
        """Say how the array was turned at a time, counted from the first sample. Any thread may call this.

        yaw_deg: of the array's +x, counter-clockwise. From the first call on, directions lie along the world's axes.
        """
        if self.odometry.is_whole:
            raise InputError("This Stream has its pose from a file. Leave out pose=, or do not call move.")
        self.odometry.add(checked_row(time_s, yaw_deg, position_m, pitch_deg, roll_deg))

    def _take(self, pieces: Iterator[Floats]) -> list[Update]:
        updates = []
        for piece, interval in chain.from_iterable(map(self._intervals.split, pieces)):
            if self._voices:
                self._voices.push(self.front.without_offset(piece))
            if interval is not None:
                updates += self._step(interval)
        self._gather_speech()
        return updates

    def read(self) -> Speech:
        """Take the separated sound that is ready. It trails the input by under `delay_s` + 0.1 s, and waits here."""
        if not self._voices:
            raise InputError("This Stream only tracks. Make it with separate=True to read voices.")
        self._was_read = True
        if not self._gave_phrases:
            del self._phrases.finished[:-UNREAD_PHRASES]
        speech = joined_speech(self._unread or [self._voices.take()])
        self._unread = []
        return speech

    def phrases(self) -> list[Phrase]:
        """Take the phrases that have ended: 0.6 s after their talker was last shown, after 30 s, or at `close`."""
        if not self._voices:
            raise InputError("This Stream only tracks. Make it with separate=True to get phrases.")
        self._gave_phrases = True
        if not self._was_read and self._unread:
            oldest = self._unread[-1].start - UNREAD_S * self._sample_rate
            self._unread = [piece for piece in self._unread if piece.start + piece.length > oldest]
        finished, self._phrases.finished = self._phrases.finished, []
        return finished

    def _gather_speech(self) -> None:
        if self._voices and (speech := self._voices.take()).length:
            speech = replace(speech, voices={n: voice for n, voice in speech.voices.items() if not is_hidden(n)})
            self._unread.append(speech)
            self._phrases.hear(speech)

    def close(self) -> list[Update]:
        """End the sound, so that `read` gives the rest of it. Return the updates that were still held back."""
        if self._closed:
            return []
        self._closed = True
        updates = self._take(self.front.flush()) + self._updates(self._identifier.flush())
        if self._voices:
            self._voices.flush()
            self._gather_speech()
            self._phrases.close()
        self.odometry.check(self.intervals / INTERVALS_PER_S)
        return updates

    def _use(self, mics: list[int]) -> None:
        """Start afresh on these microphones."""
        self._mics, self.array = mics, subarray(self._given, mics)
        pose = self._latest_pose if self.odometry.pose else None
        self.platform = Platform(self.array, self.front.residuals, pose, self.intervals)
        self._stages = Stages(self.array, self._sample_rate, self.settings, platform=self.platform)
        model, delay = self._stages.trained_model, int(self._delay_s * INTERVALS_PER_S + 1e-9)
        score = Score(self.platform.array.rank, model.spread if model else None)
        self._identifier = CausalIdentifier(score, self.settings.sources, delay, self.settings.known_people)
        self._numbering.restart(self.platform.array)
        listened = self._numbering.middles(self.platform.array)
        self._first_interval = self.intervals
        if self._voices:
            self._voices.use(self._method.stream_separator(self.array), mics, listened)

    def _latest_pose(self) -> Pose:
        assert self.odometry.pose is not None
        return self.odometry.pose

    def _step(self, interval: Floats) -> list[Update]:
        updates = []
        if not self._given.close:  # such microphones tell no directions
            self.odometry.advance((self.intervals + 1) / INTERVALS_PER_S)
        if self.front.mics != self._mics or self.platform.moves != bool(self.odometry.pose):
            updates = self._updates(self._identifier.flush())
            self._use(list(self.front.mics))
        self._undecided = self.front.screen.undecided
        samples = interval[:, self._mics]
        sightings = self._stages.track(self._stages.detect([samples]))
        rows = self._stages.observer.observe([samples], sightings)
        excerpts = self._stages.excerpts
        embeddings = excerpts.take(self.intervals - self._first_interval) if excerpts else []
        updates += self._updates(self._identifier.step(rows, embeddings))
        if self.platform.moves:
            for time_s, azimuth_deg in zip(*self.platform.clearest_azimuths(rows, self._first_interval), strict=True):
                self.odometry.hear(time_s, azimuth_deg)
        self.front.residuals.pop(self.intervals, None)
        self.intervals += 1
        self.on_evidence(rows, embeddings, self._first_interval)
        if self._voices:
            if self.front.has_played:  # the first sound may then be the device's own
                self._voices.awaits_first_talker = False
            self._voices.see([] if self._undecided else self._lately(), self._numbering.count, self.odometry.pose)
        return updates

    def _updates(self, intervals: list[list[Sighting]]) -> list[Update]:
        updates = []
        for sounding in intervals:
            bearings = [] if self._undecided else [self._bearing(seen) for seen in sounding]
            # Of two in one sector, the surer is written last.
            shown = {bearing.source: bearing for bearing in sorted(bearings, key=lambda bearing: bearing.confidence)}
            self._elapsed += 1
            updates.append(
                Update(self._elapsed / INTERVALS_PER_S, [shown[n] for n in sorted(shown) if not is_hidden(n)])
            )
            if self._voices:
                self._phrases.see(updates[-1])
        return updates

    def _lately(self) -> list[dict[int, Floats]]:
        """Return the recent intervals by number. Whoever is not shown yet has the number that they will get."""
        numbering = self._numbering.preview()
        lately = self._identifier.lately()
        numbers = {label: numbering.number(label, heard[label]) for heard in lately for label in sorted(heard)}
        return [{numbers[label]: direction for label, direction in heard.items()} for heard in lately]

    def _bearing(self, seen: Sighting) -> Bearing:
        number = self._numbering.number(seen.source, seen.direction, seen.kind)
        azimuth, elevation = reported_angles(self.platform.array, seen.direction)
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
