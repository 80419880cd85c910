"""`experiment`: every method on every scene of a sweep."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Out, Quiet, progress_bar, warn
from audioloc.cli.score import PLOT_FORMATS
from audioloc.errors import InputError, suggest

SWEEP_HELP = "A sweep file, or a shipped one: sweep-reverberation, -noise, -speed, -angle or -array."

Jobs = Annotated[int | None, typer.Option("--jobs", metavar="N", help="Local processes. Default: one per core.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://HOST:8786.")
]
Afresh = Annotated[bool, typer.Option("--force", help="Do everything again, in place of resuming.")]


def experiment(
    sweep: Annotated[str, typer.Argument(metavar="SWEEP", help=SWEEP_HELP)],
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plots: Annotated[str, typer.Option("--plots", metavar="FORMAT", help="Also write them as pdf or svg.")] = "png",
    out: Out = None,
    force: Afresh = False,
    quiet: Quiet = False,
) -> None:
    """Compare methods over many simulated rooms."""
    from audioloc.cli.process import print_table
    from audioloc.runs.experiment import run_sweep
    from audioloc.runs.findings import failures, summarise, tabled, titled, write_findings
    from audioloc.runs.journal import mixed_versions
    from audioloc.runs.sweep import load_sweep
    from audioloc.runs.workers import Failure
    from audioloc.support.text import printable

    if plots.lower() not in PLOT_FORMATS:
        raise InputError(f"--plots cannot write {printable(plots)}. {suggest(plots, PLOT_FORMATS)}")
    loaded, folder = load_sweep(sweep), out or Path(Path(sweep).stem)
    with resumable(), progress_bar(quiet) as progress:
        progress("starting", 0)
        findings = run_sweep(loaded, folder, jobs=jobs, scheduler=scheduler, force=force, progress=progress)
        write_findings(findings, folder, plots.lower())
    for (method, reason), count in failures(findings).most_common(10):
        warn(f"{method} gave no figures for {count} of {len(findings.runs) // len(loaded.methods)} scenes: {reason}")
    if all(isinstance(outcome, Failure) for outcome in findings.outcomes):
        give_up(all(isinstance(o, Failure) and o.refused for o in findings.outcomes), folder / "results.csv")
    if mixed := mixed_versions(findings.versions):
        warn(mixed)
    if not quiet:
        groups = summarise(findings)
        names = tabled(groups)
        rows = [
            [
                *(printable(label)[:40] for label in group.labels),
                titled(group.method),
                *(f"{group.means[name].value:.2f}" if name in group.means else "-" for name in names),
            ]
            for group in groups
        ]
        print_table([*loaded.vary, "method", *names], rows, "<" * (len(loaded.vary) + 1) + ">" * len(names))
        before = f", {findings.reused} of them done before" if findings.reused else ""
        print(f"\n{len(findings.runs)} runs{before}. The table shows the means of their trials.")
        print(f"Every figure is in {printable(folder / 'results.csv')}; open {printable(folder / 'report.html')}")


@contextmanager
def resumable() -> Iterator[None]:
    """Tell a user who presses Ctrl-C how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        warn("stopped. What was finished is saved: the same command, without --force, goes on from there.")
        raise


def give_up(refused: bool, table: Path) -> None:
    """End a command none of whose tasks succeeded."""
    from audioloc.support.text import printable

    message = f"nothing succeeded. {printable(table)} gives each reason."
    if refused:
        raise InputError(message)
    raise SystemExit(f"audioloc: {message}")
