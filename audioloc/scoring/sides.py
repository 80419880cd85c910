"""The two sides of a score, each from a folder or from an object: what is known, and what was answered."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.audio.decoders import UNKNOWN_LENGTH
from audioloc.audio.files import AudioFile
from audioloc.errors import InputError
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.files import stored_array
from audioloc.scoring.truth import HEADER, Bearings, Places, read_places, read_tracks, read_truth
from audioloc.scoring.voices import Sound
from audioloc.support.aliases import Floats
from audioloc.support.text import printable, read_json

SUFFIXES = (".flac", ".wav")


@dataclass(frozen=True)
class Known:
    truth: Bearings
    array: Array | None
    references: Sequence[Sound]
    mixture: Sound | None
    """The first microphone."""
    sample_rates: set[int]
    places: Places | None = None


@dataclass(frozen=True)
class Answer:
    """What a method gave. A part is None where the method does not attempt it."""

    tracks: Bearings | None = None
    voices: Sequence[Sound] | None = None
    array: Array | None = None
    sample_rates: set[int] = field(default_factory=set)
    places: Places | None = None


def known_from(case: Any) -> Known:
    """Take a case folder, its truth.csv, a recording beside a truth.csv, or what `simulate` returns."""
    if not isinstance(case, str | os.PathLike):
        if not hasattr(case, "truth"):
            raise InputError("The case comes first: a folder that holds truth.csv, or what simulate() returns.")
        voices, mix = list(map(held, case.references)), held(case.mix[:, 0])
        return Known(case.truth, case.array, voices, mix, {case.sample_rate}, getattr(case, "places", None))
    given = Path(case)
    folder = given.parent if os.path.isfile(given) else given  # noqa: PTH113 (Path.is_file raises on a long name)
    is_table = given != folder and given.suffix.lower() in (".csv", ".tsv", ".txt")
    truth = given if is_table else folder / "truth.csv"
    if not os.path.isfile(truth):  # noqa: PTH113
        swapped = os.path.isfile(folder / "tracks.csv")  # noqa: PTH113
        cure = "The case comes first, then the result." if swapped else f"Write one with the columns {HEADER}."
        raise InputError(f"there is no {printable(truth)}. {cure}")
    array = Array.load(folder / "array.toml") if (folder / "array.toml").is_file() else None
    references = _numbered(folder, "reference")
    mixes = [given] if given != folder and not is_table else [folder / f"mix{suffix}" for suffix in SUFFIXES]
    mixes = [path for path in mixes if references and path.is_file()][:1]
    mixture = partial(_read, mixes[0], channels_of(array)[0] if array else 0) if mixes else None
    sounds: list[Sound] = [partial(_read, path) for path in references]
    return Known(read_truth(truth), array, sounds, mixture, _rates(references + mixes), read_places(truth))


def answer_from(result: Any) -> Answer:
    """Take a result folder, its tracks.csv, or what `track` and `separate` return."""
    if isinstance(result, Answer):
        return result
    if isinstance(result, str | os.PathLike):
        return _read_answer(Path(result))
    if not hasattr(result, "sources"):
        raise InputError("The result must be a result folder, or what track() or separate() returns.")
    sources = result.talkers or result.sources
    time_s, azimuth, elevation = (
        np.concatenate([[], *(getattr(source, name) for source in sources)])
        for name in ("time_s", "azimuth_deg", "elevation_deg")
    )
    ids = np.repeat([source.id for source in sources], [len(source.time_s) for source in sources]).astype(int)
    voices = [partial(getattr, source, "audio") for source in sources] if result.settings.get("separate") else None
    # Times are rounded as in tracks.csv, so that a row on the edge of two frames falls the same way.
    rows, places = Bearings(time_s.round(3), ids, azimuth, elevation), None
    if result.array.locates and all(source.position_m is not None for source in sources):
        places = Places(rows.time_s, ids, np.vstack([np.zeros((0, 3)), *(source.position_m for source in sources)]))
    return Answer(rows, voices, result.array, {result.sample_rate}, places)


def held(samples: Floats) -> Sound:
    """Return samples in memory as a Sound."""
    return lambda: samples


def _read_answer(given: Path) -> Answer:
    is_file = os.path.isfile(given)  # noqa: PTH113
    folder, tracks = (given.parent, given) if is_file else (given, given / "tracks.csv")
    files = _numbered(folder, "source")
    if not files and not os.path.isfile(tracks):  # noqa: PTH113
        raise InputError(f"there is no {printable(tracks)}. Name a folder that `audioloc track` or `separate` wrote.")
    array, separated, talkers = None, bool(files), set()
    if (path := folder / "summary.json").is_file():
        summary = read_json(path, 100_000_000)
        try:
            keys = summary["array"]
            array = stored_array(keys)
            array.estimated = keys.get("estimated") is True
            separated |= bool(summary["settings"].get("separate"))
            talkers = {source["id"] for source in summary["sources"] if source.get("kind") == "speech"}
        except (KeyError, TypeError, AttributeError, InputError):
            pass  # another program's summary; the case's array.toml may still tell
    rows = read_tracks(tracks) if tracks.is_file() else None
    places = read_places(folder / "positions.csv") if (folder / "positions.csv").is_file() else None
    if talkers:  # the truth knows talkers alone, so other sounds are left out
        files = [path for path in files if int(path.stem.removeprefix("source-")) in talkers]
        rows = rows and Bearings(*(column[np.isin(rows.source, list(talkers))] for column in vars(rows).values()))
        places = places and Places(*(column[np.isin(places.source, list(talkers))] for column in vars(places).values()))
    voices = [partial(_read, path) for path in files] if separated else None
    return Answer(rows, voices, array, _rates(files), places)


def _numbered(folder: Path, stem: str) -> list[Path]:
    """Return the files such as source-1.wav, one for each number."""
    paths = sorted(folder.glob(f"{stem}-*")) if os.path.isdir(folder) else []  # noqa: PTH112
    fitting = (path for path in paths if path.suffix in SUFFIXES and path.stem[len(stem) + 1 :].isdecimal())
    return list({path.stem: path for path in fitting}.values())


def _open(path: Path) -> AudioFile:
    try:
        return AudioFile(path)
    except InputError:
        raise _damaged(path) from None


def _rates(paths: list[Path]) -> set[int]:
    return {_open(path).sample_rate for path in paths}


def _read(path: Path, channel: int = 0) -> Floats:
    file = _open(path)
    if channel >= file.channels:
        raise _damaged(path)
    promised = file.length
    samples = np.concatenate([np.zeros(0, np.float32), *(block[:, channel].copy() for block in file.blocks())])
    if promised not in (len(samples), UNKNOWN_LENGTH) or not np.isfinite(samples).all():
        raise _damaged(path)
    return samples


def _damaged(path: Path) -> InputError:
    return InputError(f"{printable(path)} is damaged, or is not the sound that its name says. Replace or remove it.")
