"""`audioloc reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from audioloc.cli.common import Force, Out, Quiet, progress_bar


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="amend, ekf or kalman-ar.")],
    trials: Annotated[
        int | None, typer.Option("--trials", metavar="N", help="Trials of each scenario; a few make a quick look.")
    ] = None,
    out: Out = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """Run a paper's experiments, and test its claims.

    Writes a picture and a table of each, and a page, to reproduce-PAPER or --out. A full run takes a few minutes.
    """
    from audioloc.cli.compilation import announced_compilation
    from audioloc.papers import report
    from audioloc.support.text import printable

    folder = out or Path(f"reproduce-{paper}")
    with announced_compilation(quiet), progress_bar(quiet) as progress:
        studies = report.reproduce(paper, folder, trials=trials, force=force, progress=progress)
    if quiet:
        return
    for study in studies:
        met = sum(finding.met for finding in study.findings)
        print(f"{study.name}: {met} of {len(study.findings)} numbers met")
        for finding in study.findings:
            if not finding.met:
                print(f"  missed: {finding.case}: {finding.show(finding.value)}, allowed {finding.allowed}")
        for claim in study.claims:
            print(f"  {claim.verdict}: {claim.text}")
            print(f"    {claim.choice} The verdict {'depends' if claim.depends else 'does not depend'} on that.")
        for comparison in study.comparisons:
            print(f"  our own comparison: {comparison}")
    if trials:
        print("The allowed ranges assume the usual numbers of trials; leave out --trials for those.")
    print(f"Open {printable(str(folder / report.PAGE))}")
