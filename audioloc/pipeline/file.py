"""`track` and `separate`: the way of a whole recording."""

from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from typing import Any

from audioloc.audio.sources import Audio
from audioloc.frontend.recording import Recording, open_or_estimate
from audioloc.geometry.array import Array
from audioloc.identity.offline import identify
from audioloc.identity.seats import identify_seats
from audioloc.pipeline.close import observe_close, with_track_names
from audioloc.pipeline.collection import Collector, Voices, assemble
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.observation import for_close_microphones, observe
from audioloc.pipeline.platform import Platform, pose_warnings
from audioloc.pipeline.sectors import SectorNumbering, in_sectors
from audioloc.pipeline.settings import Settings
from audioloc.pipeline.stream import Stream
from audioloc.result import Result
from audioloc.separation import FileSeparator
from audioloc.support.aliases import Progress


def track(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
    band_hz: tuple[float, float] | None = None,
    delay_s: float | None = None,
    parts: bool = False,
    start_s: float | None = None,
    end_s: float | None = None,
    voice_model: str | PathLike[str] | None = None,
    people: str | PathLike[str] | None = None,
    pose: str | PathLike[str] | None = None,
    listen: Any = None,
    ignore: Any = None,
) -> Result:
    """Find who spoke when, and from where.

    audio: a file, a list with one file per channel, or (samples, channels) with their `sample_rate`.
    array: an Array or whatever `Array.load` takes; None means the array.toml beside the file. Without one, or with
        "auto", the geometry is estimated from the sound, or "close" is recognised: a microphone for each talker.
    sources: the number of talkers, if it is known. causal: go the way of `Stream`, with no look at the future.
    progress: called with a stage's name and the share of it that is done.
    band_hz: the lowest and the highest frequency in which to look for directions, if not those of speech.
    delay_s: with `causal`, how far it may look ahead.
    parts: the files follow each other. start_s, end_s: read only this span; times stay those of the whole.
    voice_model: "builtin", an ONNX file, or OWNER/REPO/FILE.onnx on the Hugging Face hub; see docs/people.md.
    people: a file of `audioloc enrol`, whose people get their names.
    pose: the file that says how the array moved; None means a pose.csv beside the recording, and "none" no pose.
    listen, ignore: an azimuth or a (from, to) in degrees, or a list of them; see docs/robots.md.
    """
    settings = Settings(
        method=method,
        separate=False,
        causal=causal,
        sources=sources,
        band_hz=band_hz,
        delay_s=delay_s,
        voice_model=voice_model,
        people=people,
        listen=listen,
        ignore=ignore,
    )
    recording = open_or_estimate(
        audio, array, sample_rate=sample_rate, parts=parts, start_s=start_s, end_s=end_s, pose=pose
    )
    return _process(recording, settings, progress)


def separate(
    audio: Audio,
    array: Array | str | PathLike[str] | None = None,
    *,
    sample_rate: int | None = None,
    method: str = "auto",
    sources: int | None = None,
    causal: bool = False,
    progress: Progress | None = None,
    band_hz: tuple[float, float] | None = None,
    delay_s: float | None = None,
    parts: bool = False,
    start_s: float | None = None,
    end_s: float | None = None,
    voice_model: str | PathLike[str] | None = None,
    people: str | PathLike[str] | None = None,
    pose: str | PathLike[str] | None = None,
    listen: Any = None,
    ignore: Any = None,
) -> Result:
    """As `track`, and give each source its voice as heard at its `channel`, without the others and the noise."""
    settings = Settings(
        method=method,
        separate=True,
        causal=causal,
        sources=sources,
        band_hz=band_hz,
        delay_s=delay_s,
        voice_model=voice_model,
        people=people,
        listen=listen,
        ignore=ignore,
    )
    recording = open_or_estimate(
        audio, array, sample_rate=sample_rate, parts=parts, start_s=start_s, end_s=end_s, pose=pose
    )
    return _process(recording, settings, progress)


def _process(recording: Recording, settings: Settings, progress: Progress | None) -> Result:
    if recording.array.close:
        for_close_microphones(settings)  # refuses what needs directions
    way = find_method(settings.method).way
    if way and recording.pose:
        unused = f"The method {settings.method} takes no pose, so its directions lie along the array's own axes."
        recording = replace(recording, pose=None, warnings=[*recording.warnings, unused])
    way = way or (_as_stream if settings.causal else _as_file)
    return way(recording, settings, progress or (lambda stage, done: None))


def _as_file(recording: Recording, settings: Settings, progress: Progress) -> Result:
    """Observe, identify, separate."""
    method, array = find_method(settings.method), recording.array
    voices, tracked = Voices(), Platform.of(recording).array
    sectors = SectorNumbering(settings.listen, settings.ignore)
    sectors.middles(tracked)  # which refuses one that the array cannot hear
    # Dereverberation needs no tracks, so the separator starts on another thread at once.
    with FileSeparator(method.separator, recording) if settings.separate else nullcontext() as separator:
        if array.close:
            evidence, restarts = observe_close(recording, settings, partial(progress, "tracking")), None
            tracks, doubts = identify_seats(evidence, settings.sources, settings.known_people)
            tracks = with_track_names(recording, tracks)
        else:
            evidence, restarts = observe(recording, settings, progress=partial(progress, "tracking"))
            tracks, doubts = identify(evidence, tracked, settings.sources, settings.known_people)
        if settings.listen or settings.ignore:
            tracks, doubts = in_sectors(tracks, sectors), []

        if separator and tracks:
            progress("separating", 0.0)
            for speech in separator.separate(tracks):
                voices.add(speech)
                progress("separating", (speech.start + speech.length) / recording.length)
    warnings = recording.warnings + pose_warnings(recording, evidence.rows)
    result = assemble(recording, array, settings, tracks, voices, warnings)
    doubts = [doubt.later_by(recording.start_s) for doubt in doubts]
    return replace(result, evidence=evidence, doubts=doubts, restart_share=restarts)


def _as_stream(recording: Recording, settings: Settings, progress: Progress) -> Result:
    rate, options = recording.sample_rate, asdict(settings)
    del options["causal"]
    collector = Collector(Stream(recording.given_array, rate, pose=recording.pose, **options))
    for n, block in enumerate(recording.raw_blocks(rate)):
        progress("listening", n * rate / recording.length)
        collector.push(block)
    progress("listening", 1.0)
    return collector.result(recording)
