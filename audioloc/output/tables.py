"""The text files of a result folder."""

import heapq
import json
import math
import re
from collections.abc import Iterator
from itertools import repeat

from audioloc.geometry.array import channels_of, keys_of
from audioloc.output.talkers import Talker, orientation
from audioloc.result import Result, Source
from audioloc.version import __version__

SUMMARY_FORMAT = 1


def track_lines(result: Result) -> Iterator[str]:
    """Yield the lines of tracks.csv, by time and then by source."""
    yield "time_s,source,azimuth_deg,elevation_deg,confidence\n"
    for time_s, source, azimuth, elevation, confidence in heapq.merge(*map(_rows, result.sources)):
        height = "" if math.isnan(elevation) else f"{round(elevation, 2) + 0.0:.2f}"
        yield f"{time_s:.3f},{source},{round(azimuth, 2) % 360:.2f},{height},{confidence:.3f}\n"


def position_lines(result: Result) -> Iterator[str]:
    """Yield the lines of positions.csv, which are those of tracks.csv."""
    yield "time_s,source,x_m,y_m,z_m\n"
    placed = (
        zip(source.time_s.tolist(), repeat(source.id), (source.position_m.round(3) + 0.0).tolist())
        for source in result.sources
        if source.position_m is not None
    )
    for time_s, source, (x, y, z) in heapq.merge(*placed):
        yield f"{time_s:.3f},{source},{x:.3f},{y:.3f},{z:.3f}\n"


def rttm_lines(result: Result, talkers: list[Talker]) -> Iterator[str]:
    """Yield a SPEAKER line per turn of a talker."""
    paths = result.recording.paths
    # Fields are split at spaces, and spreadsheets take a leading sign for a formula.
    name = re.sub(r"^-|[^\w.-]", "_", paths[0].stem) if paths else "recording"
    for start, end, source in _turns([talker for talker in talkers if talker.kind == "speech"]):
        yield f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> source-{source} <NA> <NA>\n"


def label_lines(talkers: list[Talker]) -> Iterator[str]:
    """Yield a label per turn, as Audacity imports them."""
    for start, end, source in _turns(talkers):
        yield f"{start:.3f}\t{end:.3f}\tsource-{source}\n"


def summary_json(result: Result, talkers: list[Talker], gain: float) -> str:
    """Return the text of summary.json."""
    array = result.array
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "inputs": [str(path) for path in result.recording.paths],
        "sample_rate": result.sample_rate,
        "duration_s": result.duration_s,
        "started_at": result.started_at and result.started_at.isoformat(timespec="milliseconds"),
        "array": keys_of(array)
        | {
            "channels": list(channels_of(array)),
            "estimated": array.estimated,
            "front": None if array.front is None else (array.front.round(6) + 0.0).tolist(),
        },
        "method": result.method,
        "settings": dict(result.settings),
        "restart_share": result.restart_share,
        "gain": gain,
        "notes": orientation(array),
        "warnings": result.warnings,
        "sources": [
            {
                "id": talker.id,
                "kind": talker.kind,
                "azimuth_deg": talker.azimuth_deg,
                "elevation_deg": talker.elevation_deg,
                "moving": talker.arc_deg is not None,
                "start_s": talker.turns[0][0],
                "end_s": talker.turns[-1][1],
                "active_s": talker.active_s,
                "file": talker.file,
            }
            for talker in talkers
        ],
    }
    # A caller may have given a count or a rate as a NumPy integer.
    return json.dumps(summary, indent=2, allow_nan=False, default=lambda number: number.item()) + "\n"


def _rows(source: Source) -> Iterator[tuple[float, int, float, float, float]]:
    for time_s, azimuth, elevation, confidence in zip(
        source.time_s, source.azimuth_deg, source.elevation_deg, source.confidence, strict=True
    ):
        yield float(time_s), source.id, float(azimuth), float(elevation), float(confidence)


def _turns(talkers: list[Talker]) -> list[tuple[float, float, int]]:
    return sorted((start, end, talker.id) for talker in talkers for start, end in talker.turns)
