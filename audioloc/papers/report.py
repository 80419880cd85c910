"""Runs a paper's scenarios and writes a picture and a table of each, and a page."""

import csv
import inspect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from audioloc.errors import InputError, suggest
from audioloc.output.figures import png_bytes
from audioloc.output.pages import render
from audioloc.papers import amend, ekf, kalman_ar, speech
from audioloc.papers.study import Scenario, Study
from audioloc.support import staging
from audioloc.support.aliases import Progress
from audioloc.support.text import brief

MOST_TRIALS = 10_000
PAGE = "reproduction.html"
OWNED = (
    PAGE,
    "findings.csv",
    "claims.csv",
    *(f"{name}.{kind}" for name in ("example-{n}", "figure-{n}", "pair", "talkers") for kind in ("png", "csv")),
)


@dataclass(frozen=True)
class Paper:
    """A publication, and its scenarios by the names of their files."""

    title: str
    citation: str
    scenarios: dict[str, Scenario]


PAPERS = {
    "amend": Paper(
        "AMEND",
        "Xin, Zheng and Sano, IEEE Transactions on Signal Processing 59(1), 2011",
        {
            "example-1": amend.example_1,
            "example-2": amend.example_2,
            "example-3": amend.example_3,
            "pair": amend.pair,
            "talkers": speech.amend_speech,
        },
    ),
    "ekf": Paper(
        "The 2-L array EKF",
        "Harabi, Changuel and Gharsallah, 2007",
        {f"figure-{n}": getattr(ekf, f"figure_{n}") for n in range(3, 8)} | {"talkers": speech.ekf_speech},
    ),
    "kalman-ar": Paper(
        "The Kalman/AR joint estimator",
        "Gu, Chan, Zhu and Swamy, 2013, and Magakian's report on it, 2024",
        {f"figure-{n}": getattr(kalman_ar, f"figure_{n}") for n in range(1, 10)} | {"talkers": speech.kalman_ar_speech},
    ),
}


def reproduce(name: str, folder: Path, *, trials: int | None, force: bool, progress: Progress) -> list[Study]:
    """Run every scenario of a paper and write the folder. trials: None gives each scenario its usual number."""
    if name not in PAPERS:
        raise InputError(f"there is no paper named {brief(name)}. {suggest(name, PAPERS)}")
    if trials is not None and not 1 <= trials <= MOST_TRIALS:
        raise InputError(f"--trials must be from 1 to {MOST_TRIALS}; got {trials}. Leave it out for the usual numbers.")
    staging.check_folder(folder, OWNED, force=force)
    paper = PAPERS[name]
    studies = []
    for place, (title, scenario) in enumerate(paper.scenarios.items(), 1):
        studies.append(Study(title, trials, _numbered(progress, f"{place}/{len(paper.scenarios)}")))
        scenario(studies[-1])
    with staging.staged(folder, OWNED, force=force) as scratch:
        _write(paper, studies, trials, scratch)
    return studies


def _numbered(progress: Progress, number: str) -> Progress:
    return lambda stage, done: progress(f"{number} {stage}", done)


def _write(paper: Paper, studies: list[Study], trials: int | None, folder: Path) -> None:
    sections = []
    for study in studies:
        for axes in study.figure.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize=8)
        picture = png_bytes(study.figure)
        (folder / f"{study.name}.png").write_bytes(picture)
        _write_csv(folder / f"{study.name}.csv", ("panel", "series", "x", "y"), _points(study.figure))
        heading, _, text = (inspect.getdoc(paper.scenarios[study.name]) or study.name).partition("\n\n")
        sections.append({"study": study, "heading": heading, "text": text, "picture": picture})
    _write_csv(
        folder / "findings.csv",
        ("scenario", "case", "value", "expected", "low", "high", "unit", "runs", "met"),
        (
            (study.name, f.case, f.value, f.expected, f.low, f.high, f.unit.strip(), f.runs, int(f.met))
            for study in studies
            for f in study.findings
        ),
    )
    _write_csv(
        folder / "claims.csv",
        ("scenario", "claim", "reproduced", "evidence", "choice", "depends"),
        (
            (study.name, c.text, int(c.holds), c.evidence, c.choice, int(c.depends))
            for study in studies
            for c in study.claims
        ),
    )
    findings = [finding for study in studies for finding in study.findings]
    page = render("reproduction.html", paper=paper, sections=sections, findings=findings, trials=trials)
    (folder / PAGE).write_text(page, encoding="utf-8")


def _points(figure: Figure) -> Iterator[tuple[str, str, float, float]]:
    """Yield all that a figure plots. A leading underscore only keeps a series out of the legend."""
    for axes in figure.axes:
        for line in axes.lines:
            for x, y in np.asarray(line.get_xydata()):
                yield axes.get_title(), str(line.get_label()).lstrip("_"), x, y


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> Any:
        return (f"{value:.6g}" if np.isfinite(value) else "") if isinstance(value, float) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *(map(cell, row) for row in rows)])
