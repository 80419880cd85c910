"""Puts a transcript into a result folder."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from audioloc.editing import rewriting, write_again
from audioloc.output.transcript import Transcript
from audioloc.result import Result


def add_transcript(folder: Path, transcribe: Callable[[Result], Transcript]) -> Result:
    """Write the transcript's files, and the report again. Meanwhile no edit can change whose voice is whose."""
    with rewriting(folder) as result:
        result = replace(result, transcript=transcribe(result))
        write_again(result, folder, same_tracks=True)
    return result
