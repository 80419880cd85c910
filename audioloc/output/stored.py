"""A result folder, read back."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from os.path import isdir, isfile
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.audio.files import AudioFile
from audioloc.audio.spool import Spool
from audioloc.errors import InputError
from audioloc.geometry.files import stored_array
from audioloc.identity.evidence import Evidence
from audioloc.output.folder import MIXTURE_FILE
from audioloc.output.tables import SUMMARY_FORMAT
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats
from audioloc.support.staging import TEMPORARY, explain_write_errors
from audioloc.support.table import read_table
from audioloc.support.text import printable, read_json

MAX_BYTES = 1_000_000_000
COLUMNS = ("time_s", "source", "azimuth_deg", "elevation_deg", "confidence")
PLACES = ("source", "x_m", "y_m", "z_m")


@dataclass(frozen=True)
class StoredInput:
    """What a folder keeps of the recording: its name, and the first microphone's sound if a report was written."""

    paths: list[Path]
    mixture: Spool

    def blocks(self, size: int) -> Iterator[Floats]:
        return (block[:, None] for block in self.mixture.blocks(size))


def load(folder: str | PathLike[str]) -> Result:
    """Return the Result that `save`, `track`, `separate` or `live` wrote to a folder, in this or any earlier release.

    Angles and confidences are as tracks.csv rounds them. Voices are back at the input's level.
    """
    folder = Path(folder)
    if not isfile(path := folder / "summary.json"):  # noqa: PTH113
        trouble = "has no summary.json" if isdir(folder) else "is no folder"  # noqa: PTH112
        raise InputError(f"{printable(folder)} {trouble}. Name the folder that `track` or `separate` wrote.")
    summary = read_json(path, MAX_BYTES)
    try:
        if summary["format"] > SUMMARY_FORMAT:
            raise InputError(f"{printable(folder)} was written by a later audioloc. Update this one to open it.")
        with explain_write_errors(TEMPORARY):
            return _result(folder, summary)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{printable(path)} is not as audioloc writes it ({type(error).__name__}: {printable(error)[:80]}). "
            "Copy the folder again, or make it anew."
        ) from None


def _result(folder: Path, summary: dict[str, Any]) -> Result:
    rate, duration_s, gain = int(summary["sample_rate"]), float(summary["duration_s"]), float(summary["gain"])
    if not (rate > 0 and 0 < duration_s < 1e9 and 0 < gain <= 1):
        raise ValueError("the rate, the duration or the gain is impossible")
    array = stored_array(summary["array"])
    array.estimated = bool(summary["array"].get("estimated"))
    time_s, numbers, azimuth, elevation, confidence = _columns(folder / "tracks.csv", COLUMNS)
    placed = np.transpose(_columns(folder / "positions.csv", PLACES)) if array.locates else np.zeros((0, 4))
    sources = []
    for entry in summary["sources"]:
        number = int(entry["id"])
        if not (rows := numbers == number).any():
            raise InputError(f"{printable(folder / 'tracks.csv')} has no row of source {number}. Copy it again.")
        # The file's name follows from the number, so that no summary can point outside its folder.
        voice = _spooled(folder / f"source-{number}.wav", gain, (rate, duration_s)) if entry["file"] else None
        track = time_s[rows], azimuth[rows], elevation[rows], confidence[rows]
        position_m = placed[placed[:, 0] == number, 1:] if number in placed[:, 0] else None
        if position_m is not None and len(position_m) != rows.sum():
            raise InputError(f"{printable(folder / 'positions.csv')} has other rows than tracks.csv. Copy it again.")
        sources.append(Source(number, *track, spool=voice, kind=entry.get("kind", "speech"), position_m=position_m))
    mixture = _spooled(folder / MIXTURE_FILE, gain) if (folder / MIXTURE_FILE).is_file() else Spool()
    return Result(
        sources=sources,
        array=array,
        sample_rate=rate,
        duration_s=duration_s,
        method=str(summary["method"]),
        settings={key: tuple(v) if isinstance(v, list) else v for key, v in summary["settings"].items()},
        warnings=[*map(str, summary["warnings"])],
        recording=StoredInput([*map(Path, summary["inputs"])], mixture),
        started_at=datetime.fromisoformat(summary["started_at"]) if summary.get("started_at") else None,
        restart_share=None if summary.get("restart_share") is None else float(summary["restart_share"]),
        evidence=Evidence.load(folder / "evidence.npz") if (folder / "evidence.npz").is_file() else None,
    )


def _columns(path: Path, names: tuple[str, ...]) -> list[Floats]:
    table = read_table(path, ("time", "source", "azimuth"), limit=MAX_BYTES)
    columns = []
    for name in names:
        if (column := table.find(name)) is None:
            raise InputError(f"{table.name} has no column {name}. Copy it again.")
        columns.append(np.array(table.numbers(column, blank=np.nan if name == "elevation_deg" else None)))
    return columns


def _spooled(path: Path, gain: float, extent: tuple[int, float] | None = None) -> Spool:
    """Copy a file's sound, so that the result outlives its folder. extent: its due rate and seconds."""
    file, spool = AudioFile(path), Spool()
    for block in file.blocks():
        spool.write(spool.length, block[:, 0] / gain)
    if extent and (file.sample_rate, spool.length) != (extent[0], round(extent[0] * extent[1])):
        raise InputError(f"{file.name} has another length or rate than summary.json says. Copy it again.")
    return spool
