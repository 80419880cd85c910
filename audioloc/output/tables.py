"""The text files of a result folder."""

import heapq
import json
import re
from collections.abc import Iterator
from dataclasses import asdict
from itertools import repeat
from os.path import commonprefix

from audioloc.geometry.array import channels_of, keys_of
from audioloc.output.talkers import Talker, orientation
from audioloc.result import Result, Source
from audioloc.support.text import csv_cell, printable
from audioloc.version import __version__

SUMMARY_FORMAT = 1


def track_lines(result: Result) -> Iterator[str]:
    """Yield the lines of tracks.csv, by time and then by source. If any source has a name, a last column holds it."""
    has_names = any(source.name for source in result.sources)
    endings = {source.id: f",{_quoted(source.name or '')}\n" if has_names else "\n" for source in result.sources}
    yield "time_s,source,azimuth_deg,elevation_deg,confidence" + ",name" * has_names + "\n"
    for time_s, source, azimuth, elevation, confidence in sorted(row for own in result.sources for row in _rows(own)):
        angles = f"{azimuth:.2f},{elevation:.2f}".replace("nan", "")
        yield f"{time_s:.3f},{source},{angles},{confidence:.3f}{endings[source]}"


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


def file_id(result: Result) -> str:
    """Return the recording's id: by default the name that its files share, as ES2002a for ES2002a.Array1-01.wav."""
    stems = [path.stem for path in result.recording.paths] or ["recording"]
    name = stems[0]
    if len(set(stems)) > 1:
        shared = re.sub(r"[\W_]+[^\W_]*$|[0-9]+$", "", commonprefix(stems))  # noqa: RUF071 (they are no paths)
        name = re.sub(r"\.[A-Za-z].*", "", shared) or name
    # Fields are split at spaces, and spreadsheets take a leading sign for a formula.
    return re.sub(r"^-|[^\w.-]", "_", result.file_id or name)


def rttm_lines(result: Result, talkers: list[Talker]) -> Iterator[str]:
    """Yield a SPEAKER line per turn of a talker."""
    name = file_id(result)
    for start, end, _, label in _turns([talker for talker in talkers if talker.kind == "speech"]):
        yield f"SPEAKER {name} 1 {start:.3f} {end - start:.3f} <NA> <NA> {'_'.join(label.split())} <NA> <NA>\n"


def label_lines(talkers: list[Talker]) -> Iterator[str]:
    """Yield a label per turn, as Audacity imports them."""
    for start, end, _, label in _turns(talkers):
        yield f"{start:.3f}\t{end:.3f}\t{label}\n"


def summary_json(result: Result, talkers: list[Talker], gain: float, inputs_from_result: list[str]) -> str:
    """Return the text of summary.json."""
    array = result.array
    summary = {
        "format": SUMMARY_FORMAT,
        "version": __version__,
        "inputs": [str(path) for path in result.recording.paths],
        "inputs_from_result": inputs_from_result,
        "sample_rate": result.sample_rate,
        "file_id": file_id(result),
        "start_s": result.start_s,
        "duration_s": result.duration_s,
        "started_at": result.started_at and result.started_at.isoformat(timespec="milliseconds"),
        "array": keys_of(array)
        | {
            "channels": list(channels_of(array)),
            "estimated": array.estimated,
            "front": None if array.front is None else (array.front.round(6) + 0.0).tolist(),
        },
        "frame": result.frame,
        "method": result.method,
        "settings": dict(result.settings),
        "voice_model": result.voice_model,
        "restart_share": result.restart_share,
        "gain": gain,
        "notes": orientation(array, result.frame),
        "warnings": result.warnings,
        "doubts": [asdict(doubt) for doubt in result.doubts],
        "edits": result.edits,
        "sources": [
            {
                "id": talker.id,
                "kind": talker.kind,
                "name": source.name,
                "corrected": source.corrected,
                "channel": source.channel,
                "azimuth_deg": talker.azimuth_deg,
                "elevation_deg": talker.elevation_deg,
                "moving": talker.arc_deg is not None,
                "start_s": talker.turns[0][0],
                "end_s": talker.turns[-1][1],
                "active_s": talker.active_s,
                "file": talker.file,
            }
            for talker, source in zip(talkers, result.sources, strict=True)
        ],
    }
    # A caller may have given a count or a rate as a NumPy integer.
    return json.dumps(summary, indent=2, allow_nan=False, default=lambda number: number.item()) + "\n"


def _rows(source: Source) -> Iterator[tuple[float, int, float, float, float]]:
    azimuth, elevation = source.azimuth_deg.astype(float).round(2) % 360, source.elevation_deg.astype(float).round(2)
    columns = azimuth.tolist(), (elevation + 0.0).tolist(), source.confidence.tolist()
    return zip(source.time_s.tolist(), repeat(source.id), *columns, strict=False)


def _quoted(text: str) -> str:
    cell = csv_cell(text)
    return '"{}"'.format(cell.replace('"', '""')) if re.search('[",;#]', cell) else cell


def _turns(talkers: list[Talker]) -> list[tuple[float, float, int, str]]:
    """Return each one's start, end, source and label."""
    labels = {talker.id: printable(talker.given_name or f"source-{talker.id}") for talker in talkers}
    return sorted((start, end, talker.id, labels[talker.id]) for talker in talkers for start, end in talker.turns)
