"""What a method answered, from a result folder or from an object."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.files import stored_array
from audioloc.scoring.pose import Axes
from audioloc.scoring.sounds import numbered, rates_of, read_channel
from audioloc.scoring.truth import Bearings, Places, read_places, read_tracks
from audioloc.scoring.turns import Span, Turn, file_ids, of_recording, read_rttm, rows_of
from audioloc.scoring.voices import Sound
from audioloc.scoring.words import read_transcript
from audioloc.support.text import printable, read_json


@dataclass(frozen=True)
class Answer:
    """What a method gave. A part is None where the method does not attempt it."""

    tracks: Bearings | None = None
    """The talkers, or if there are none, the other sounds."""
    voices: Sequence[Sound] | None = None
    array: Array | None = None
    sample_rates: set[int] = field(default_factory=set)
    places: Places | None = None
    sounds: Bearings | None = None
    """The sources that are no talkers."""
    frame: Axes = "array"
    turns: list[Turn] | None = None
    words: list[Turn] | None = None
    ids: Sequence[str] = ()
    """What a corpus may call the recording."""
    names: dict[int, str] = field(default_factory=dict)
    """Of the sources that have one."""
    span: Span | None = None
    """The part of the recording that was processed, where that is known. The voices hold this part."""


def answer_from(result: Any) -> Answer:
    """Take a result folder, its tracks.csv, an RTTM, or what `track` and `separate` return."""
    if isinstance(result, Answer):
        return result
    if isinstance(result, str | os.PathLike):
        return _read_rttm(Path(result)) if Path(result).suffix.lower() == ".rttm" else _read_folder(Path(result))
    if not hasattr(result, "sources"):
        raise InputError("The result must be a result folder, or what track() or separate() returns.")
    sources = result.talkers or result.sources
    rows, places, start_s = _rows_of(sources), None, getattr(result, "start_s", 0.0)
    if result.array.locates and all(source.position_m is not None for source in sources):
        positions = np.vstack([np.zeros((0, 3)), *(source.position_m for source in sources)])
        places = Places(rows.time_s, rows.source, positions)
    return Answer(
        rows,
        [partial(getattr, source, "audio") for source in sources] if result.settings.get("separate") else None,
        result.array,
        {result.sample_rate},
        places,
        sounds=_rows_of([source for source in result.sources if source.kind != "speech"]),
        frame=frame_of(result),
        words=_words_of(result),
        ids=[name for path in result.recording.paths[:1] for name in file_ids(path)],
        names={source.id: source.name for source in result.sources if source.name},
        span=(start_s, start_s + result.duration_s),
    )


def frame_of(result: Any) -> Axes:
    """Return the axes along which a Result gives its directions."""
    return "world" if getattr(result, "frame", None) == "world" else "array"


def _words_of(result: Any) -> list[Turn] | None:
    if result.transcript is None:
        return None
    return [Turn(line.start_s, line.end_s, str(line.source), line.text) for line in result.transcript.lines]


def _rows_of(sources: Sequence[Any]) -> Bearings:
    time_s, azimuth, elevation = (
        np.concatenate([[], *(getattr(source, name) for source in sources)])
        for name in ("time_s", "azimuth_deg", "elevation_deg")
    )
    ids = np.repeat([source.id for source in sources], [len(source.time_s) for source in sources]).astype(int)
    # Times are rounded as in tracks.csv, so that a row on the edge of two frames falls the same way.
    return Bearings(time_s.round(3), ids, azimuth, elevation)


def _read_rttm(path: Path) -> Answer:
    contents = read_rttm(path)
    turns = of_recording(contents, file_ids(path), path) if contents else []
    return Answer(rows_of(turns), turns=turns, ids=[name for name in contents if contents[name] is turns])


def _read_folder(given: Path) -> Answer:
    is_file = os.path.isfile(given)  # noqa: PTH113
    folder, tracks = (given.parent, given) if is_file else (given, given / "tracks.csv")
    files = numbered(folder, "source")
    if not files and not os.path.isfile(tracks):  # noqa: PTH113
        raise InputError(f"there is no {printable(tracks)}. Name a folder that `audioloc track` or `separate` wrote.")
    summary = _Summary(folder / "summary.json")
    rows = read_tracks(tracks) if tracks.is_file() else None
    sounds = rows and rows[np.isin(rows.source, summary.sounds)]
    places = read_places(folder / "positions.csv") if (folder / "positions.csv").is_file() else None
    if summary.talkers:
        files = [path for path in files if int(path.stem.removeprefix("source-")) in summary.talkers]
        rows = rows and rows[np.isin(rows.source, summary.talkers)]
        places = places and places[np.isin(places.source, summary.talkers)]
    # The turns are taken as other tools would take them, from the RTTM, whose file id may have been set by hand.
    rttm = read_rttm(folder / "speech.rttm") if not is_file and (folder / "speech.rttm").is_file() else None
    return Answer(
        rows,
        [partial(read_channel, path) for path in files] if files or summary.separated else None,
        summary.array,
        rates_of(files),
        places,
        sounds=sounds,
        frame=summary.frame,
        turns=None if rttm is None else [turn for turns in rttm.values() for turn in turns],
        words=read_transcript(folder),
        ids=[*(rttm or ()), *summary.ids],
        names=summary.names,
        span=summary.span,
    )


class _Summary:
    """What a summary.json tells. It may be missing, or another program's, so each part is read by itself."""

    def __init__(self, path: Path) -> None:
        keys = read_json(path, 100_000_000) if path.is_file() else {}
        keys = keys if isinstance(keys, dict) else {}
        self.frame: Axes = "world" if keys.get("frame") == "world" else "array"
        self.array: Array | None = None
        self.separated = False
        self.talkers: list[int] = []
        self.sounds: list[int] = []
        self.names: dict[int, str] = {}
        self.ids: list[str] = []
        self.span: Span | None = None
        lenient = partial(suppress, LookupError, TypeError, AttributeError, ValueError)
        with lenient():
            self.array = stored_array(keys["array"])
            self.array.estimated = keys["array"].get("estimated") is True
        with lenient():
            self.separated = bool(keys["settings"].get("separate"))
        with lenient():
            self.talkers = [int(source["id"]) for source in keys["sources"] if source.get("kind") == "speech"]
            self.sounds = [int(source["id"]) for source in keys["sources"] if source.get("kind") == "sound"]
            self.names = {int(source["id"]): str(source["name"]) for source in keys["sources"] if source.get("name")}
        with lenient():
            self.ids = file_ids(Path(keys["inputs"][0]))
        with lenient():
            start_s = float(keys.get("start_s", 0))
            self.span = start_s, start_s + float(keys["duration_s"])
