"""`batch`: every recording below a folder."""

from pathlib import Path
from typing import Annotated, Any

import typer

from audioloc.cli.common import ARRAY_HELP, Method, People, Quiet, Raw, VoiceModel, progress_bar, warn
from audioloc.cli.experiment import Afresh, Jobs, Scheduler, give_up, resumable
from audioloc.cli.score import Collar
from audioloc.errors import InputError

SHOWN_FAILURES = 10


def batch(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Searched for recordings, with all below it.")],
    array: Annotated[
        str | None,
        typer.Option("--array", metavar="ARRAY", help=f"{ARRAY_HELP} Default: array.toml beside each, else auto."),
    ] = None,
    separate: Annotated[bool, typer.Option("--separate", help="Also write one WAV per talker.")] = False,
    method: Method = "auto",
    sources: Annotated[
        int | None, typer.Option("--sources", metavar="N", help="The number of talkers in each, if it is known.")
    ] = None,
    voice_model: VoiceModel = None,
    people: People = None,
    score: Annotated[bool, typer.Option("--score", help="Find each one's truth, and end with a table.")] = False,
    collar: Collar = None,
    raw: Raw = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write. Default: FOLDER-results, here.")
    ] = None,
    force: Afresh = False,
    quiet: Quiet = False,
) -> None:
    """Track or separate every recording below a folder."""
    from audioloc.audio.pcm import parse_raw
    from audioloc.geometry.array import Array, is_auto
    from audioloc.pipeline.methods import find_method
    from audioloc.pipeline.settings import Settings
    from audioloc.runs.batch import run_batch
    from audioloc.runs.journal import mixed_versions
    from audioloc.scoring.assessment import check_collar
    from audioloc.support.text import printable

    # This refuses a mistake, and fetches the voice model, before any work.
    Settings(method=method, sources=sources, voice_model=voice_model, people=people)
    if find_method(method).way and sources is None:
        raise InputError(f"{printable(method)} cannot count the talkers. Give their number, as in --sources 2.")
    if collar is not None and not score:
        raise InputError("--collar is for scoring. Add --score, or leave it out.")
    check_collar(collar)
    out = out or Path(f"{folder.resolve().name}-results")
    with resumable(), progress_bar(quiet) as progress:
        progress("starting", 0)
        entries, reused = run_batch(
            folder,
            out,
            array=array if array is None or is_auto(array) else Array.load(array),
            separate=separate,
            method=method,
            raw=None if raw is None else parse_raw(raw),
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            progress=progress,
            sources=sources,
            score=score,
            collar_s=collar,
            voice_model=voice_model,
            people=people,
        )
    failed = [entry for entry in entries if "reason" in entry]
    for entry in failed[:SHOWN_FAILURES]:
        warn(f"{printable(entry['key'])} failed: {entry['reason']}")
    if len(failed) > SHOWN_FAILURES:
        warn(f"{len(failed) - SHOWN_FAILURES} more failed; the index gives each reason.")
    if len(failed) == len(entries):
        give_up(all(entry["refused"] for entry in failed), out / "index.csv")
    if doubtful := sum(bool(entry.get("warnings")) for entry in entries):
        warn(f"{doubtful} of the results came with warnings; the index shows them.")
    if mixed := mixed_versions(entry["version"] for entry in entries):
        warn(mixed)
    if not quiet:
        before = f", {reused} of them from before" if reused else ""
        print(f"{len(entries) - len(failed)} of {len(entries)} recordings have results{before}.")
        print(f"The table is {printable(out / 'index.csv')}; open {printable(out / 'index.html')}")
    if score:
        _report_scores(entries, out, quiet)


def _report_scores(entries: list[dict[str, Any]], out: Path, quiet: bool) -> None:
    from audioloc.cli.process import print_table
    from audioloc.runs.scores import SCORES_FILE, summary
    from audioloc.support.text import printable

    table, scored = out / SCORES_FILE, sum("figures" in entry for entry in entries)
    for entry in [entry for entry in entries if "unscored" in entry][:SHOWN_FAILURES]:
        warn(f"{printable(entry['key'])} was not scored: {entry['unscored']}")
    if not scored:
        raise InputError(f"no result could be scored. {printable(table)} gives each reason.")
    if noted := sum(bool(entry.get("notes")) for entry in entries):
        warn(f"{noted} of the scores came with remarks; {printable(table)} has them.")
    if not quiet:
        print(f"{scored} of {len(entries)} were scored. Every figure is in {printable(table)}\n")
        names, rows = summary(entries)
        print_table(["recording", *names], [[printable(key), *cells] for key, *cells in rows], "<" + ">" * len(names))
