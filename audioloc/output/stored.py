"""A result folder, read back."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from os.path import isdir, isfile
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.audio.spool import Spool
from audioloc.errors import InputError
from audioloc.geometry.files import stored_array
from audioloc.identity.doubt import Doubt
from audioloc.identity.evidence import Evidence
from audioloc.output.folder import HISTORY, MIXTURE_FILE
from audioloc.output.stored_sound import StoredSound
from audioloc.output.tables import SUMMARY_FORMAT
from audioloc.output.transcript import has_transcript, read_transcript
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats
from audioloc.support.staging import TEMPORARY, explain_write_errors
from audioloc.support.table import read_table
from audioloc.support.text import printable, read_json

MAX_BYTES = 1_000_000_000
COLUMNS = ("time_s", "source", "azimuth_deg", "elevation_deg", "confidence")
PLACES = ("time_s", "source", "x_m", "y_m", "z_m")


@dataclass(frozen=True)
class StoredInput:
    """What a folder keeps of the recording: its name, and the first microphone's sound if a report was written."""

    paths: list[Path]
    """As they were given."""
    mixture: Spool
    found_at: list[Path]
    """Where the folder says that they are."""

    def blocks(self, size: int) -> Iterator[Floats]:
        return (block[:, None] for block in self.mixture.blocks(size))


def load(folder: str | PathLike[str]) -> Result:
    """Return the Result that `save`, `track`, `separate` or `live` wrote to a folder, in this or any earlier release.

    Angles and confidences are as tracks.csv rounds them. Voices are back at the input's level.
    """
    return open_folder(Path(folder), lazily=False)


def open_folder(folder: Path, *, lazily: bool = True) -> Result:
    """As `load`. lazily: leave the sound where it lies, so that the result is of use only while the folder stands."""
    summary = _summary(folder)
    with _explained(folder):
        result = _state(folder, summary, lazily, later_voices={})
        mixture: Spool = Spool()
        if (folder / MIXTURE_FILE).is_file():
            mixture = _sound(StoredSound(folder / MIXTURE_FILE, float(summary["gain"])), lazily)
        paths = [*map(Path, summary["inputs"])]
        found_at = [folder.resolve() / path for path in summary.get("inputs_from_result", [])]
        return replace(
            result,
            recording=StoredInput(paths, mixture, found_at or paths),
            evidence=Evidence.load(folder / "evidence.npz") if (folder / "evidence.npz").is_file() else None,
            transcript=read_transcript(folder) if has_transcript(folder) else None,
            history=tuple(folder.absolute() / HISTORY / str(n + 1) for n in range(len(result.edits))),
        )


def state_before(result: Result) -> Result:
    """Return a result as it was before its last edit, without its transcript."""
    state = result.history[-1]
    if isinstance(state, Result):
        return replace(state, history=result.history[:-1], transcript=None)
    if not state.is_dir():
        raise InputError(f"{printable(state)} is gone, so that edit cannot be undone. Copy the whole folder again.")
    later_voices = {source.id: source.spool for source in result.sources if source.spool}
    is_lazy = any(isinstance(voice, StoredSound) for voice in later_voices.values())
    with _explained(state):
        before = _state(state, _summary(state), is_lazy, later_voices)
    return replace(before, recording=result.recording, evidence=result.evidence, history=result.history[:-1])


def _summary(folder: Path) -> Any:
    if not isfile(folder / "summary.json"):  # noqa: PTH113
        trouble = "has no summary.json" if isdir(folder) else "is no folder"  # noqa: PTH112
        raise InputError(f"{printable(folder)} {trouble}. Name the folder that `track` or `separate` wrote.")
    return read_json(folder / "summary.json", MAX_BYTES)


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        with explain_write_errors(TEMPORARY):
            yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{printable(folder / 'summary.json')}, or a file beside it, is not as audioloc writes it "
            f"({type(error).__name__}: {printable(error)[:80]}). Copy the folder again, or make it anew."
        ) from None


def _state(folder: Path, summary: dict[str, Any], lazily: bool, later_voices: Mapping[int, Spool]) -> Result:
    """Return what an edit can change. later_voices: stand in for the files that a state before an edit leaves out."""
    if summary["format"] > SUMMARY_FORMAT:
        raise InputError(f"{printable(folder)} was written by a later audioloc. Update this one to open it.")
    rate, duration_s, gain = int(summary["sample_rate"]), float(summary["duration_s"]), float(summary["gain"])
    if not (rate > 0 and 0 < duration_s < 1e9 and 0 < gain <= 1):
        raise ValueError("the rate, the duration or the gain is impossible")
    array = stored_array(summary["array"])
    array.estimated = bool(summary["array"].get("estimated"))
    time_s, numbers, azimuth, elevation, confidence = _columns(folder / "tracks.csv", COLUMNS)
    placed = np.transpose(_columns(folder / "positions.csv", PLACES)) if array.locates else np.zeros((0, 5))
    sources = []
    for entry in summary["sources"]:
        number = int(entry["id"])
        if not (rows := numbers == number).any():
            raise InputError(f"{printable(folder / 'tracks.csv')} has no row of source {number}. Copy it again.")
        # The file's name follows from the number, so that no summary can point outside its folder.
        path, voice = folder / f"source-{number}.wav", None
        if entry["file"]:
            is_left_out = number in later_voices and not path.exists()
            voice = later_voices[number] if is_left_out else _sound(_voice(path, gain, rate, duration_s), lazily)
        position_m = placed[placed[:, 1] == number, 2:] if number in placed[:, 1] else None
        if position_m is not None and len(position_m) != rows.sum():
            raise InputError(f"{printable(folder / 'positions.csv')} has other rows than tracks.csv. Copy it again.")
        track = time_s[rows], azimuth[rows], elevation[rows], confidence[rows]
        name = None if entry.get("name") is None else str(entry["name"])
        channel = None if entry.get("channel") is None else int(entry["channel"])
        kind, corrected = entry.get("kind", "speech"), bool(entry.get("corrected"))
        sources.append(Source(number, *track, voice, kind, position_m, name, corrected, channel))
    return Result(
        sources=sources,
        array=array,
        sample_rate=rate,
        duration_s=duration_s,
        method=str(summary["method"]),
        settings={key: tuple(v) if isinstance(v, list) else v for key, v in summary["settings"].items()},
        warnings=[*map(str, summary["warnings"])],
        recording=StoredInput([], Spool(), []),
        frame="world" if summary.get("frame") == "world" else "array",
        started_at=datetime.fromisoformat(summary["started_at"]) if summary.get("started_at") else None,
        restart_share=None if summary.get("restart_share") is None else float(summary["restart_share"]),
        voice_model=str(summary.get("voice_model", "builtin")),
        doubts=[*map(_doubt, summary.get("doubts", []))],
        edits=tuple(map(str, summary.get("edits", []))),
        start_s=float(summary.get("start_s", 0)),
        file_id=str(summary.get("file_id", "")) or None,
    )


def _doubt(keys: dict[str, Any]) -> Doubt:
    stretches = tuple((source and int(source), float(start), float(end)) for source, start, end in keys["stretches"])
    return Doubt(str(keys["text"]), str(keys["edit"]), float(keys["probability"]), stretches)


def _columns(path: Path, names: tuple[str, ...]) -> list[Floats]:
    # A file as audioloc wrote it is read ten times as fast as one that a spreadsheet has saved.
    with suppress(OSError, ValueError, StopIteration, csv.Error), path.open(encoding="utf-8", newline="") as file:
        rows = csv.reader(file)
        if tuple(next(rows)[: len(names)]) == names:
            table = np.array([[cell or "nan" for cell in row[: len(names)]] for row in rows], float)
            if table.shape[1:] == (len(names),) and np.isfinite(table[:, [0, 1, -1]]).all():
                return list(table.T)
    read = read_table(path, ("time", "source", "azimuth"), limit=MAX_BYTES)
    columns = []
    for name in names:
        if (column := read.find(name)) is None:
            raise InputError(f"{read.name} has no column {name}. Copy it again.")
        columns.append(np.array(read.numbers(column, blank=np.nan if name.endswith("_deg") else None)))
    return columns


def _voice(path: Path, gain: float, rate: int, duration_s: float) -> StoredSound:
    if not path.exists():
        raise InputError(
            f"{printable(path)} does not exist. If it was renamed, give it that name back: a talker gets a name by "
            "`audioloc edit RESULT --name 2=Ann`."
        )
    voice = StoredSound(path, gain)
    if (voice.file.sample_rate, voice.length) != (rate, round(rate * duration_s)):
        raise InputError(f"{voice.file.name} has another length or rate than summary.json says. Copy it again.")
    return voice


def _sound(stored: StoredSound, lazily: bool) -> Spool:
    return stored if lazily else stored.copied()
