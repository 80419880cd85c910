"""`edit`: correct a result."""

from pathlib import Path
from typing import Annotated, Any

import typer

from audioloc.cli.common import Quiet, progress_bar, warn
from audioloc.cli.process import print_result

ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that track, separate or live wrote.")]


def _repeatable(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def edit(
    result: ResultFolder,
    name: Annotated[list[str] | None, _repeatable("--name", "N=NAME", "Name a source; N= removes the name.")] = None,
    merge: Annotated[list[str] | None, _repeatable("--merge", "N,M", "These are one; the lower number stays.")] = None,
    move: Annotated[
        list[str] | None, _repeatable("--move", "N@FROM-TO=M", "Give a stretch of N to M, or to new: 2@61.2-65=3.")
    ] = None,
    kind: Annotated[list[str] | None, _repeatable("--kind", "N=KIND", "Call a source speech or sound.")] = None,
    sources: Annotated[int | None, typer.Option("--sources", metavar="N", help="How many talkers there are.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the last edit.")] = False,
    recording: Annotated[
        list[Path] | None, _repeatable("--recording", "FILE", "Where the recording is, if it has moved.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Name talkers, or correct who is who; every file is written again.

    All numbers are those of the result as it stands. Each option but --sources and --undo may be repeated.
    """
    from audioloc.editing import edit_folder
    from audioloc.editing.words import words_of
    from audioloc.support.text import printable

    words = words_of(name=name, kind=kind, move=move, merge=merge, sources=sources) + ["--undo"] * undo
    with progress_bar(quiet) as progress:
        edited = edit_folder(result, words, recording=recording or (), progress=progress)
    for warning in edited.warnings:
        warn(warning)
    if not quiet:
        print_result(edited, result)
        if edited.edits:
            print(f"Edits so far: {len(edited.edits)}. --undo takes back {printable(edited.edits[-1])}")


def enrol(
    result: ResultFolder,
    people: Annotated[Path, typer.Option("--people", metavar="FILE", help="The file to make, or to add them to.")],
) -> None:
    """Keep the voices of a result's named talkers, so that --people can name them in other recordings."""
    from audioloc.editing import enrolment
    from audioloc.output.stored import open_folder
    from audioloc.output.talkers import clock
    from audioloc.support.text import printable

    known, added = enrolment.enrol(open_folder(result), people)
    for name, voiceprint in added.items():
        if voiceprint:
            print(f"{printable(name)}: enrolled from {clock(voiceprint.seconds)} of speech")
        else:
            warn(f"{printable(name)} says too little here to be enrolled.")
    print(f"{printable(people)} now knows {len(known.voiceprints)}. It holds voiceprints, which are personal data.")
    if known.voice_model == "builtin":
        warn("The built-in voice model knows few people again. For more, install the extra `voices`, and enrol anew.")
