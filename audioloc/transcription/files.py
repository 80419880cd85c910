"""A transcript as text, WebVTT and JSON, and its place in the report."""

import html
import json
import re
from dataclasses import asdict, replace
from pathlib import Path

from audioloc.output.folder import TRANSCRIPT_FILES, TRANSCRIPT_MARK
from audioloc.output.pages import render
from audioloc.output.talkers import degrees
from audioloc.support.staging import staged, write_file
from audioloc.support.text import printable, unreadable
from audioloc.transcription.phrases import Line
from audioloc.version import __version__

_SECTION = re.compile(r'(?s)<section id="transcript">.*?</section>\n?')
_NEXT_SECTION = '<section id="sounds">'


def write_transcript(lines: list[Line], folder: Path, model: str, *, force: bool) -> None:
    """Write the three files in a result folder, and add the lines to its report if it has one."""
    lines = [replace(line, text=printable(line.text)) for line in lines]
    content = {"format": TRANSCRIPT_MARK, "version": __version__, "model": model, "lines": [*map(asdict, lines)]}
    with staged(folder, TRANSCRIPT_FILES, force=force) as scratch:
        for name, text in {
            "transcript.txt": "".join(f"{text_line(line)}\n" for line in lines),
            "transcript.vtt": "\n".join(["WEBVTT\n", *map(_cue, lines)]),
            "transcript.json": json.dumps(content, indent=2) + "\n",
        }.items():
            (scratch / name).write_text(text, encoding="utf-8", newline="\n")
    if (report := folder / "report.html").is_file():
        _add_to_report(report, lines, model)


def text_line(line: Line) -> str:
    """Return a line as transcript.txt has it."""
    return f"[{_stamp(line.start_s)[:-2]}] talker {line.source} at {degrees(line.azimuth_deg)}: {printable(line.text)}"


def _cue(line: Line) -> str:
    voice = f"<v Talker {line.source} at {degrees(line.azimuth_deg)}>"
    return f"{_stamp(line.start_s)} --> {_stamp(line.end_s)}\n{voice}{html.escape(line.text, quote=False)}\n"


def _stamp(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _add_to_report(report: Path, lines: list[Line], model: str) -> None:
    """The page is amended and not made anew: it shows things, such as the truth, that the folder does not hold."""
    try:
        page = _SECTION.sub("", report.read_text(encoding="utf-8", errors="replace"))
    except OSError as error:
        raise unreadable(report, error) from None
    section = render("transcript.html", lines=lines, model=printable(model), degrees=degrees, stamp=_stamp)
    if _NEXT_SECTION in page:
        write_file(report, page.replace(_NEXT_SECTION, f"{section}\n{_NEXT_SECTION}", 1))
