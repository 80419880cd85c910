"""`score`: a result against the truth."""

import json
from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Force, Quiet, warn
from audioloc.errors import InputError

CASE_HELP = "The truth: a folder that holds truth.csv; an RTTM, DCASE, SegLST or STM file; or a LOCATA folder."
PLOT_FORMATS = ("png", "pdf", "svg")

Collar = Annotated[
    float | None,
    typer.Option("--collar", metavar="S", help="DER and JER leave out this much on either side of each true edge."),
]


def score(
    case: Annotated[Path, typer.Argument(metavar="CASE", help=CASE_HELP)],
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A folder that track or separate wrote, or an RTTM.")
    ],
    collar: Collar = None,
    uem: Annotated[
        Path | None, typer.Option("--uem", metavar="FILE", help="The spans to score. Default: a .uem beside the truth.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one flat JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw tracks over truth, as PNG, PDF or SVG.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Compare a result with the truth."""
    from audioloc.scoring import assess
    from audioloc.support.staging import check_file, write_file
    from audioloc.support.text import printable

    if plot:
        if plot.suffix.lower()[1:] not in PLOT_FORMATS:
            raise InputError(f"--plot cannot write {printable(plot)}. End its name with .png, .pdf or .svg.")
        check_file(plot, force=force)
    assessment = assess(case, result, collar_s=collar, uem=uem)
    if plot:
        from audioloc.output.figures import figure_bytes
        from audioloc.output.overlay import plot_overlay

        write_file(plot, figure_bytes(plot_overlay(assessment), plot.suffix.lower()[1:]))
    if as_json:
        print(json.dumps(assessment.figures))
    elif not quiet:
        print_figures(assessment.figures)
        print(f"\nThe plot is {printable(plot)}" if plot else "\nAdd --plot FILE.png to see the tracks over the truth.")
    for note in assessment.notes:
        warn(note)


def print_figures(figures: dict[str, float]) -> None:
    """Print each figure with its meaning."""
    from audioloc.scoring import FIGURES

    width = max(17, *(len(name) + 1 for name in figures))
    for name, value in figures.items():
        print(f"  {name:<{width}}{value:6.2f}   {FIGURES[name]}")
