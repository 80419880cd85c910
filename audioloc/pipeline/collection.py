"""Gathers tracks and voices into a Result."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from audioloc.audio.spool import Spool
from audioloc.detection.absence import why_nothing
from audioloc.detection.cells import speech_band
from audioloc.frontend.pose import world_array
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array
from audioloc.geometry.directions import positions_of, reported_angles
from audioloc.identity.evidence import IDS_PER_INTERVAL, Evidence
from audioloc.identity.numbering import TrackBuilder
from audioloc.identity.rows import ROW, Rows, joined
from audioloc.identity.voices.base import Embedding
from audioloc.pipeline.close import voice_channel
from audioloc.pipeline.observation import restart_share
from audioloc.pipeline.sectors import is_hidden
from audioloc.pipeline.settings import Settings
from audioloc.pipeline.stream import Stream
from audioloc.pipeline.updates import Update
from audioloc.result import Result, Source
from audioloc.separation.base import Speech
from audioloc.tracking.base import Track


class Voices:
    """Each source's separated sound, on disk."""

    def __init__(self) -> None:
        self.spools: dict[int, Spool] = defaultdict(Spool)

    def add(self, speech: Speech) -> None:
        for source, voice in speech.voices.items():
            if not is_hidden(source):
                self.spools[source].write(speech.start, voice)


class Collector:
    """Feeds a Stream and keeps what comes out of it."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._tracks, self._voices = stream, TrackBuilder(), Voices()
        self._rows = bytearray()
        self._embeddings: list[Embedding] = []
        stream.on_evidence = self._keep_evidence
        self.speech = Speech(0, 0, {})
        """The separated sound that the latest `push` or `close` made ready."""

    def push(self, block: ArrayLike) -> list[Update]:
        """As `Stream.push`."""
        return self._kept(self._stream.push(block))

    def close(self) -> list[Update]:
        """As `Stream.close`."""
        return self._kept(self._stream.close())

    def result(self, recording: Recording) -> Result:
        """Close the stream. recording: the sound that it was given."""
        stream = self._stream
        self.close()
        warnings = recording.file_warnings + stream.front.warnings(recording.start_s) + stream.odometry.warnings
        warnings = list(dict.fromkeys(warnings))  # the file's canceller and the stream's may say the same
        recording = replace(recording, pose=recording.pose or stream.odometry.pose)
        result = assemble(recording, stream.array, stream.settings, self._tracks.tracks(), self._voices, warnings)
        evidence = Evidence.of(
            joined(np.frombuffer(self._rows, ROW)), 0, stream.intervals, self._embeddings, stream.stages.trained_model
        )
        return replace(result, evidence=evidence, restart_share=restart_share(stream.stages.tracker))

    def _keep_evidence(self, rows: Rows, embeddings: list[Embedding], first_interval: int) -> None:
        """A stream that starts afresh counts its intervals, and its tracklets, from the start again."""
        rows, first_label = rows.copy(), first_interval * IDS_PER_INTERVAL
        rows["interval"] += first_interval
        rows["tracklet"][rows["measured"]] += first_label
        self._rows += rows.tobytes()
        for one in embeddings:
            middle, ready = one.middle + first_interval, one.ready + first_interval
            self._embeddings.append(one._replace(tracklet=one.tracklet + first_label, middle=middle, ready=ready))

    def _kept(self, updates: list[Update]) -> list[Update]:
        for update in updates:
            for bearing in update.sources:
                assert bearing.vector is not None
                self._tracks.add(
                    bearing.source, update.time_s, bearing.vector, bearing.confidence, bearing.kind, bearing.name
                )
        if self._stream.settings.separate:
            self.speech = self._stream.read()
            self._voices.add(self.speech)
        return updates


def assemble(
    recording: Recording,
    array: Array,
    settings: Settings,
    tracks: list[Track],
    voices: Voices,
    warnings: list[str],
) -> Result:
    """Return the result. array: the microphones that were used."""
    tracks = sorted((track for track in tracks if not is_hidden(track.id)), key=lambda track: track.id)
    tracked = world_array(array) if recording.pose else array
    unheard = [str(sector) for n, sector in enumerate(settings.listen, 1) if all(track.id != n for track in tracks)]
    if unheard:
        warnings = [*warnings, f"Nobody spoke from {' or '.join(unheard)}. Check --listen against the azimuths found."]
    if not tracks and settings.ignore:
        warnings = [*warnings, "Nothing was found outside the ignored sectors. Check --ignore."]
    elif not tracks:
        band_hz = settings.band_hz or speech_band(array, recording.sample_rate)
        warnings = [*warnings, why_nothing(recording.blocks(recording.sample_rate), recording.sample_rate, band_hz)]
    elif settings.sources and (found := sum(t.kind == "speech" for t in tracks) or len(tracks)) < settings.sources:
        warnings = [
            *warnings,
            f"Only {found} of the {settings.sources} sources could be found. The others may be silent, or too faint.",
        ]
    sources = []
    for track in tracks:
        spool = voices.spools[track.id] if settings.separate else None
        if spool is not None:
            spool.length = recording.length
        angles, position_m = reported_angles(tracked, track.directions), positions_of(tracked, track.directions)
        time_s = track.time_s + recording.start_s
        source = Source(track.id, time_s, *angles, track.confidence, spool, track.kind, position_m, track.name)
        sources.append(replace(source, channel=voice_channel(array, settings, track)))
    duration_s = recording.length / recording.sample_rate
    return Result(
        sources,
        array,
        recording.sample_rate,
        duration_s,
        settings.method.lower(),
        settings.asked() | recording.asked,
        warnings,
        recording,
        voice_model=str(settings.voice_model),
        start_s=recording.start_s,
        frame="world" if recording.pose else "array",
    )
