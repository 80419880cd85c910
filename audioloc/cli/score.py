"""`score`: a result against the truth."""

import json
from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Force, Quiet, warn
from audioloc.errors import InputError


def score(
    case: Annotated[Path, typer.Argument(metavar="CASE", help="A folder that holds truth.csv, or that file.")],
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that track or separate wrote.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one flat JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option("--plot", metavar="FILE.png", help="Draw tracks over truth.")] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Compare a result with the truth."""
    from audioloc.scoring import assess
    from audioloc.support.staging import check_file, write_file
    from audioloc.support.text import printable

    if plot:
        if plot.suffix.lower() != ".png":
            raise InputError(f"--plot writes a PNG, so {printable(plot)} will not do. End its name with .png.")
        check_file(plot, force=force)
    assessment = assess(case, result)
    if plot:
        from audioloc.output.figures import png_bytes
        from audioloc.output.overlay import plot_overlay

        write_file(plot, png_bytes(plot_overlay(assessment)))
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

    for name, value in figures.items():
        print(f"  {name:<17}{value:6.2f}   {FIGURES[name]}")
