"""`transcribe`: who said what."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Force, Quiet, progress_bar
from audioloc.errors import InputError

MODEL = "openai/whisper-small"


def transcribe(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that separate wrote.")],
    model: Annotated[
        str, typer.Option("--model", metavar="NAME", help="A Whisper model on the Hugging Face hub, or its folder.")
    ] = MODEL,
    language: Annotated[
        str | None, typer.Option("--language", metavar="CODE", help="Such as en. Default: detected for each talker.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Write down who said what, with Whisper."""
    from audioloc.output.stored import open_folder
    from audioloc.output.transcript import TRANSCRIPT_FILES, Transcript, text_line
    from audioloc.support.staging import check_file
    from audioloc.support.text import printable, shell_word
    from audioloc.transcription import phrases
    from audioloc.transcription.files import add_transcript
    from audioloc.transcription.whisper import Whisper

    if not open_folder(result).settings.get("separate"):
        raise InputError(
            f"{printable(result)} holds tracks but no voices. Make it again with `separate` in place of `track` "
            f"(or `live --separate`), and --out {shell_word(result)} --force."
        )
    for name in TRANSCRIPT_FILES:
        check_file(result / name, force=force)
    if not quiet:
        print(f"Loading {printable(model)}. A model from the hub is downloaded the first time.", file=sys.stderr)
    recogniser = Whisper(model, language, quiet=quiet or not sys.stderr.isatty())
    with progress_bar(quiet) as progress:
        done = add_transcript(
            result, lambda loaded: Transcript(model, phrases.transcribe(loaded, recogniser, progress))
        )
    if not quiet:
        assert done.transcript is not None
        names = {source.id: source.name for source in done.sources}
        print("\n".join(text_line(line, names) for line in done.transcript.lines) or "No words were recognised.")
        page = result / "report.html"
        print(
            f"\nWrote {printable(result / 'transcript')}.txt, .vtt and .json"
            + f"; open {printable(page)}" * page.exists()
        )
