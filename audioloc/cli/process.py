"""`track` and `separate`: from a recording to a result folder."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from audioloc.cli.common import (
    ARRAY_HELP,
    Band,
    Delay,
    End,
    Force,
    Ignore,
    Listen,
    Method,
    Parts,
    People,
    PoseFile,
    Quiet,
    Raw,
    Start,
    VoiceModel,
    band_hz,
    progress_bar,
    seconds_of,
    sound_files,
    warn,
)

if TYPE_CHECKING:
    from audioloc.result import Result

Audio = Annotated[
    list[Path],
    typer.Argument(metavar="AUDIO...", help="A recording, one file per channel, or - for a pipe.", readable=False),
]
ArrayOrBeside = Annotated[
    str | None,
    typer.Option(
        "--array",
        metavar="ARRAY",
        help=f"{ARRAY_HELP} Default: array.toml beside the recording, else auto: estimate it.",
    ),
]
Sources = Annotated[int | None, typer.Option("--sources", metavar="N", help="How many talkers, if you know.")]
Causal = Annotated[bool, typer.Option("--causal", help="Process as `live` does, with no look at the future.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave out tracks.png and report.html.")]
FileId = Annotated[
    str | None,
    typer.Option("--file-id", metavar="NAME", help="The id in speech.rttm. Default: the files' common name."),
]
OutOrStem = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder to write. Default: the recording's name.")
]


def track(
    audio: Audio,
    array: ArrayOrBeside = None,
    raw: Raw = None,
    parts: Parts = False,
    start: Start = None,
    end: End = None,
    method: Method = "auto",
    sources: Sources = None,
    voice_model: VoiceModel = None,
    people: People = None,
    pose: PoseFile = None,
    listen: Listen = None,
    ignore: Ignore = None,
    band: Band = None,
    causal: Causal = False,
    delay: Delay = None,
    out: OutOrStem = None,
    file_id: FileId = None,
    no_report: NoReport = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Find who spoke when, and from where."""
    _process(
        False,
        audio,
        array,
        raw,
        out,
        file_id,
        no_report,
        force,
        quiet,
        method=method,
        sources=sources,
        voice_model=voice_model,
        people=people,
        pose=pose,
        listen=listen,
        ignore=ignore,
        causal=causal,
        delay_s=delay,
        band_hz=band_hz(band),
        parts=parts,
        start_s=seconds_of(start, "--start"),
        end_s=seconds_of(end, "--end"),
    )


def separate(
    audio: Audio,
    array: ArrayOrBeside = None,
    raw: Raw = None,
    parts: Parts = False,
    start: Start = None,
    end: End = None,
    method: Method = "auto",
    sources: Sources = None,
    voice_model: VoiceModel = None,
    people: People = None,
    pose: PoseFile = None,
    listen: Listen = None,
    ignore: Ignore = None,
    band: Band = None,
    causal: Causal = False,
    delay: Delay = None,
    out: OutOrStem = None,
    file_id: FileId = None,
    no_report: NoReport = False,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Track, and write each talker's voice to its own WAV."""
    _process(
        True,
        audio,
        array,
        raw,
        out,
        file_id,
        no_report,
        force,
        quiet,
        method=method,
        sources=sources,
        voice_model=voice_model,
        people=people,
        pose=pose,
        listen=listen,
        ignore=ignore,
        causal=causal,
        delay_s=delay,
        band_hz=band_hz(band),
        parts=parts,
        start_s=seconds_of(start, "--start"),
        end_s=seconds_of(end, "--end"),
    )


@contextmanager
def _few_collections() -> Iterator[None]:
    """Loading numba makes many objects that last, and a short run would search them for cycles repeatedly."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(100_000, middle, old)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


@_few_collections()
def _process(
    voices: bool,
    audio: list[Path],
    array: str | None,
    raw: str | None,
    out: Path | None,
    file_id: str | None,
    no_report: bool,
    force: bool,
    quiet: bool,
    **options: Any,
) -> None:
    from audioloc import pipeline
    from audioloc.cli.compilation import announced_compilation
    from audioloc.output.folder import RESULT_FILES
    from audioloc.support.staging import TEMPORARY, check_folder, explain_write_errors

    folder = out or _default_folder(audio[0])
    check_folder(folder, RESULT_FILES, force=force, inputs=[*audio, *filter(None, [array])])
    files = sound_files(audio, raw)
    with announced_compilation(quiet, separating=voices and not options["causal"]), progress_bar(quiet) as progress:
        run = pipeline.separate if voices else pipeline.track
        with explain_write_errors(TEMPORARY):
            result = replace(run(files, array, progress=progress, **options), file_id=file_id)
        progress("writing", 1.0)
        result.save(folder, force=force, report=not no_report)
    for warning in result.warnings:
        warn(warning)
    if not quiet:
        print_result(result, folder)


def _default_folder(recording: Path) -> Path:
    folder = Path("stdin" if str(recording) == "-" else recording.stem)
    return folder.with_name(f"{folder.name}-results") if folder.name and not recording.suffix else folder


def print_result(result: "Result", folder: Path) -> None:
    """Print the table of talkers, how to read its angles, and where the files are."""
    from audioloc.geometry.array import channels_of
    from audioloc.output.talkers import clock, counted, orientation, talkers_of
    from audioloc.support.text import printable, shell_word

    talkers = talkers_of(result)
    # A channel is worth a column only where it is not the first microphone for all.
    shows_channels = result.array.close or any(t.channel not in (None, channels_of(result.array)[0]) for t in talkers)
    since = f", from {clock(result.start_s)} on" if result.start_s else ""
    print(f"{counted(result)} in {clock(result.duration_s)}{since}")
    for kind, name, heard in ("speech", "talker", "spoke for"), ("sound", "sound", "heard for"):
        rows = [
            [
                str(t.id),
                printable(t.given_name or ""),
                str(t.channel) * shows_channels,
                t.direction,
                t.elevation,
                clock(t.active_s),
                printable(folder / t.file) if t.file else "",
            ]
            for t in talkers
            if t.kind == kind
        ]
        if rows:
            print()
            print_table([name, "name", "channel", "azimuth", "elevation", heard, "file"], rows, "><>>>><")
    if talkers:
        print("", *orientation(result.array, result.frame), sep="\n")
    for doubt in result.doubts[:3]:
        print(f"Unsure: {printable(doubt.text)} To accept that: audioloc edit {shell_word(folder)} {doubt.edit}")
    page = folder / "report.html"
    print(f"Results are in {printable(folder)}" + (f"; open {printable(page)}" if page.exists() else ""))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], alignments: str) -> None:
    """Print the columns that are not empty. alignments: < or > for each column."""
    columns = [
        [f"{cell:{side}{max(map(len, column))}}" for cell in column]
        for column, side in zip(zip(header, *rows, strict=True), alignments, strict=True)
        if any(column[1:])
    ]
    for cells in zip(*columns, strict=True):
        print("  " + "   ".join(cells).rstrip())
