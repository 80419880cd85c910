"""The truth, from whatever holds it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.frontend.pose import Pose, read_pose
from audioloc.geometry.array import Array, channels_of
from audioloc.scoring import locata
from audioloc.scoring.corpus import WORD_ENDINGS, TruthFiles, companion, truth_beside
from audioloc.scoring.dcase import is_dcase, read_dcase
from audioloc.scoring.pose import Axes
from audioloc.scoring.sounds import SUFFIXES, held, numbered, opened, rates_of, read_channel
from audioloc.scoring.truth import HEADER, Bearings, Places, has_angles, read_places, read_truth_and_sounds
from audioloc.scoring.turns import Span, Turn, file_ids, of_recording, read_rttm, read_uem, rows_of
from audioloc.scoring.voices import Sound
from audioloc.scoring.words import read_words
from audioloc.support.aliases import Bools, Floats
from audioloc.support.text import printable, read_json

TABLES = (".csv", ".tsv", ".txt")
SEGMENTS = (".rttm", ".stm", ".json")
KINDS = "a truth.csv, an RTTM, a DCASE label file, a SegLST or STM file, or a LOCATA folder"


@dataclass(frozen=True)
class Known:
    truth: Bearings
    """The talkers."""
    array: Array | None = None
    references: Sequence[Sound] = ()
    channels: Sequence[Sound] = ()
    """What a voice has to beat: the first microphone of an array, or every close microphone."""
    sample_rates: set[int] = field(default_factory=set)
    places: Places | None = None
    sounds: Bearings | None = None
    """The sources that are no talkers."""
    turns: list[Turn] | None = None
    """Where the truth gives exact turns, of which `truth` is only a sampling."""
    uem: list[Span] | None = None
    words: list[Turn] | None = None
    pose: Pose | None = None
    frame: Axes = "array"
    is_dcase: bool = False
    locata_sources: locata.Sources | None = None


def known_from(case: Any, ids: Sequence[str] = (), uem: Path | None = None) -> Known:
    """Take a truth file, its folder, the recording beside it, or what `simulate` returns.

    ids: what the recording may be called in a file that covers several.
    """
    check_case(case)
    if isinstance(case, TruthFiles):
        known = _read(case, ids, None)
    elif isinstance(case, str | os.PathLike):
        truth, recording = _find(Path(case))
        files = TruthFiles(truth, companion(truth, ".uem"), companion(truth, *WORD_ENDINGS))
        known = _read(files, [*(file_ids(recording) if recording else []), *ids], recording)
    else:
        channels = case.mix.T[: 1 if has_angles(case.truth) else None]
        sounds = list(map(held, case.references)), list(map(held, channels))
        places, pose = getattr(case, "places", None), getattr(case, "pose", None)
        known = Known(case.truth, case.array, *sounds, {case.sample_rate}, places, pose=pose)
    return replace(known, uem=of_recording(read_uem(uem), ids, uem)) if uem else known


def within(known: Known, span: Span) -> Known:
    """Return the truth of one part of the recording. Times stay those of the whole, and sounds are cut."""
    start_s, end_s = span

    def inside(time_s: Floats) -> Bools:
        return np.isnan(time_s) | ((time_s >= start_s) & (time_s <= end_s))

    def cut(sound: Sound) -> Sound:
        rate = min(known.sample_rates)
        return lambda: sound()[round(start_s * rate) : round(end_s * rate)]

    uem = known.uem and [(max(a, start_s), min(b, end_s)) for a, b in known.uem if a < end_s and b > start_s]
    sources = known.locata_sources
    return replace(
        known,
        truth=known.truth[inside(known.truth.time_s)],
        sounds=known.sounds and known.sounds[inside(known.sounds.time_s)],
        places=known.places and known.places[inside(known.places.time_s)],
        references=list(map(cut, known.references)),
        channels=list(map(cut, known.channels)),
        uem=[span] if uem is None and known.turns else uem,
        words=known.words and [turn for turn in known.words if start_s <= (turn.start_s + turn.end_s) / 2 <= end_s],
        locata_sources=sources and locata.Sources(*(part[inside(sources.time_s)] for part in vars(sources).values())),
    )


def check_case(case: Any) -> None:
    """Raise InputError unless there is truth to read."""
    if isinstance(case, str | os.PathLike):
        _find(Path(case))
    elif not hasattr(case, "truth"):
        raise InputError(f"The case comes first: {KINDS}; or what simulate() returns.")


def _find(given: Path) -> tuple[Path, Path | None]:
    """Return the truth, and the recording if that is what was named."""
    is_file = os.path.isfile(given)  # noqa: PTH113 (Path.is_file raises on a name that is too long)
    if is_file and given.suffix.lower() in (*TABLES, *SEGMENTS):
        return given, None
    if is_file:
        try:
            opened(given)
        except InputError:
            raise InputError(f"{printable(given)} is not understood as truth or as sound. Name {KINDS}.") from None
        if truth := truth_beside(given):
            return truth, given
    folder = given.parent if is_file else given
    if os.path.isdir(given):  # noqa: PTH112
        if (given / "truth.csv").is_file():
            return given / "truth.csv", None
        takes = [home for home in (given, *sorted(given.iterdir())) if locata.is_locata(home)]
        if len(takes) > 1:
            raise InputError(f"{printable(given)} holds several arrays. Name one, such as {printable(takes[0])}.")
        if takes:
            return takes[0], None
    elif not is_file and given.suffix.lower() in (*TABLES, *SEGMENTS):
        raise InputError(f"there is no {printable(given)}. Check the name and the folder.")
    if os.path.isfile(folder / "tracks.csv"):  # noqa: PTH113
        raise InputError(f"there is no {printable(folder / 'truth.csv')}. The case comes first, then the result.")
    raise InputError(
        f"there is no {printable(folder / 'truth.csv')}. Write one with the columns {HEADER}, or name other truth: "
        "an RTTM, a DCASE label file or a LOCATA folder."
    )


def _read(files: TruthFiles, ids: Sequence[str], recording: Path | None) -> Known:
    path = files.truth
    if path.is_dir():
        take = locata.read_take(path)
        sources = locata.read_sources(take)
        return Known(sources.rows(), take.array, pose=take.pose, locata_sources=sources)
    if path.suffix.lower() in SEGMENTS:
        is_rttm = path.suffix.lower() == ".rttm"
        turns = of_recording(read_rttm(path) if is_rttm else read_words(path), ids, path)
        known = Known(rows_of(turns), turns=turns, words=None if is_rttm else turns)
    elif is_dcase(path):
        talkers, sounds = read_dcase(path)
        known = Known(talkers, sounds=sounds, is_dcase=True)
    else:
        talkers, sounds = read_truth_and_sounds(path)
        known = Known(talkers, places=read_places(path), sounds=sounds)
    if files.uem:
        known = replace(known, uem=of_recording(read_uem(files.uem), ids, files.uem))
    if files.words and not known.words:
        known = replace(known, words=of_recording(read_words(files.words), ids, files.words))
    return _with_case(known, path.parent, recording)


def _with_case(known: Known, folder: Path, recording: Path | None) -> Known:
    """Add what a case folder holds besides its truth: the array, the references and the pose."""
    array = Array.load(folder / "array.toml") if (folder / "array.toml").is_file() else None
    references = numbered(folder, "reference")
    mixes = [recording] if recording else [folder / f"mix{suffix}" for suffix in SUFFIXES]
    mixes = [path for path in mixes if references and path.is_file()][:1]
    channels: list[Sound] = []
    for path in mixes:
        close = array is None and not has_angles(known.truth)
        numbers = range(opened(path).channels) if close else channels_of(array)[:1] if array else [0]
        channels = [partial(read_channel, path, number) for number in numbers]
    sounds: list[Sound] = [partial(read_channel, path) for path in references]
    known = replace(known, array=array, references=sounds, channels=channels, sample_rates=rates_of(references + mixes))
    if (folder / "pose.csv").is_file():
        known = replace(known, pose=read_pose(folder / "pose.csv"), frame="array" if known.is_dcase else "world")
    if (path := folder / "truth.json").is_file() and isinstance(keys := read_json(path), dict) and "frame" in keys:
        if keys["frame"] not in ("array", "world"):
            raise InputError(f'{printable(path)} names an unknown frame. Write "array" or "world".')
        known = replace(known, frame=keys["frame"])
    return known
