"""Who said what, and its three files: text, WebVTT and JSON."""

import html
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from audioloc.output.talkers import degrees
from audioloc.support.text import printable, read_text
from audioloc.version import __version__

TRANSCRIPT_FILES = ("transcript.txt", "transcript.vtt", "transcript.json")
MARK = "audioloc transcript 1"


@dataclass(frozen=True)
class Line:
    """What one talker said in one phrase, and from where."""

    start_s: float
    end_s: float
    source: int
    azimuth_deg: float | None
    elevation_deg: float | None
    text: str


@dataclass(frozen=True)
class Transcript:
    model: str
    lines: list[Line]
    """In order of time."""


def has_transcript(folder: Path) -> bool:
    """Whether audioloc wrote one there. Users may keep files of their own under its names."""
    with suppress(OSError), (folder / "transcript.json").open("rb") as file:
        return MARK.encode() in file.read(100)
    return False


def read_transcript(folder: Path) -> Transcript:
    content = json.loads(read_text(folder / "transcript.json", 1_000_000_000))
    lines = [
        Line(
            float(line["start_s"]),
            float(line["end_s"]),
            int(line["source"]),
            line.get("azimuth_deg"),
            line.get("elevation_deg"),
            str(line["text"]),
        )
        for line in content["lines"]
    ]
    return Transcript(str(content.get("model", "")), lines)


def transcript_texts(transcript: Transcript, names: Mapping[int, str | None]) -> dict[str, str]:
    """Return the text of each of TRANSCRIPT_FILES. names: by source."""
    lines = [asdict(line) | {"text": printable(line.text), "name": names.get(line.source)} for line in transcript.lines]
    content = {"format": MARK, "version": __version__, "model": transcript.model, "lines": lines}
    return {
        "transcript.txt": "".join(f"{text_line(line, names)}\n" for line in transcript.lines),
        "transcript.vtt": "\n".join(["WEBVTT\n", *(_cue(line, names) for line in transcript.lines)]),
        "transcript.json": json.dumps(content, indent=2) + "\n",
    }


def text_line(line: Line, names: Mapping[int, str | None]) -> str:
    """Return a line as transcript.txt has it."""
    return f"[{_stamp(line.start_s)[:-2]}] {_speaker(line, names, 'talker')}: {printable(line.text)}"


def _cue(line: Line, names: Mapping[int, str | None]) -> str:
    speaker, text = (html.escape(part, quote=False) for part in (_speaker(line, names, "Talker"), printable(line.text)))
    return f"{_stamp(line.start_s)} --> {_stamp(line.end_s)}\n<v {speaker}>{text}\n"


def _speaker(line: Line, names: Mapping[int, str | None], noun: str) -> str:
    if name := names.get(line.source):
        return printable(name)
    return f"{noun} {line.source}" + ("" if line.azimuth_deg is None else f" at {degrees(line.azimuth_deg)}")


def _stamp(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
