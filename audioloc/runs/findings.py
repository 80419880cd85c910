"""A sweep's figures as a table, as means with confidence intervals, as plots and as a page."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from audioloc.output.figures import colour, figure_bytes, literal, new_figure, png_bytes, tidy
from audioloc.output.pages import render
from audioloc.runs.experiment import REPORT_FILES, Findings
from audioloc.runs.journal import mixed_versions
from audioloc.runs.sweep import BASELINES, describe, label
from audioloc.runs.workers import Failure
from audioloc.scoring import FIGURES
from audioloc.support import staging
from audioloc.support.text import csv_cell

PLOTTED = {"error_deg": "error (°)", "f1": "F1", "idf1": "IDF1", "sdr_gain_db": "SDR gain (dB)"}
TABLED = (*PLOTTED, "count_ok", "der", "leak_db", "cpu_s")
MAX_PLOTS = 24
UNITS = {  # of a room's keys
    "s": r"rt60|seconds|start|stop|offset|\w+_s",
    "m": r"size|at|distance|height|sway|rock|microphone",
    "mm": r"\w+_mm",
    "m/s": r"speed",
    "dB": r"\w+_db",
    "°": r"azimuth|turn|facing|head_turn|\w+_deg",
    "Hz": r"sample_rate",
    "semitones": r"pitch",
}


@dataclass(frozen=True)
class Mean:
    value: float
    margin: float
    """Half of the 95% confidence interval, by Student's t; NaN after one trial."""

    def __str__(self) -> str:
        return f"{self.value:.2f}" + ("" if np.isnan(self.margin) else f" ± {self.margin:.2f}")


@dataclass(frozen=True)
class Group:
    """The trials of one method in one combination."""

    labels: tuple[str, ...]
    """The value of each varied key."""
    method: str
    trials: int
    """Those that gave figures."""
    means: dict[str, Mean]
    versions: list[str]
    """The versions of audioloc that ran its trials."""


def write_findings(findings: Findings, folder: Path, plot_format: str = "png") -> None:
    """Write results.csv, the plots and the page."""
    sweep, groups = findings.sweep, summarise(findings)
    figures = list(islice(plot_findings(findings, groups), MAX_PLOTS))
    plots = [png_bytes(figure) for figure in figures]
    page = render(
        "experiment.html",
        sweep=sweep,
        groups=groups,
        columns=tabled(groups),
        meanings=FIGURES | {"cpu_s": "CPU seconds for one scene"},
        plots=plots,
        failures=failures(findings),
        titled=titled,
        mixed=mixed_versions(findings.versions),
    )
    with staging.staged(folder, REPORT_FILES, force=True, inputs=sweep.inputs) as scratch:
        (scratch / "results.csv").write_text(_results_csv(findings), encoding="utf-8")
        (scratch / "report.html").write_text(page, encoding="utf-8")
        for number, plot in enumerate(plots, 1):
            (scratch / f"plot-{number}.png").write_bytes(plot)
        for number, figure in enumerate(figures if plot_format != "png" else (), 1):
            (scratch / f"plot-{number}.{plot_format}").write_bytes(figure_bytes(figure, plot_format))


def summarise(findings: Findings) -> list[Group]:
    """Return the means of each method in each combination, in the sweep's order."""
    members: dict[tuple[tuple[str, ...], str], list[int]] = defaultdict(list)
    for index, run in enumerate(findings.runs):
        members[tuple(map(label, run.settings.values())), run.method].append(index)
    groups = []
    for (labels, method), indices in members.items():
        outcomes = [findings.outcomes[index] for index in indices]
        rows = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
        # A trial may lack a figure: leak_db needs a silence, and another version may give other figures.
        names = dict.fromkeys(name for row in rows for name in row)
        means = {name: mean([row[name] for row in rows if name in row]) for name in names}
        groups.append(Group(labels, method, len(rows), means, sorted({findings.versions[index] for index in indices})))
    return groups


def mean(values: Sequence[float]) -> Mean:
    count = len(values)
    margin = stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return Mean(float(np.mean(values)), float(margin))


def tabled(groups: list[Group]) -> list[str]:
    """Return the figures that a summary shows."""
    return [name for name in TABLED if any(name in group.means for group in groups)]


def failures(findings: Findings) -> Counter[tuple[str, str]]:
    """Count the runs without figures, by method and reason."""
    pairs = zip(findings.runs, findings.outcomes, strict=True)
    return Counter((run.method, outcome.reason) for run, outcome in pairs if isinstance(outcome, Failure))


def titled(method: str) -> str:
    return f"{method} (told the count)" if method in BASELINES else method if ":" in method else f"audioloc {method}"


def plot_findings(findings: Findings, groups: list[Group]) -> Iterable[Figure]:
    """Yield figures against the first key that has several values: one for each combination of the other keys."""
    vary, methods = findings.sweep.vary, findings.sweep.methods
    across = next((key for key, values in vary.items() if len(values) > 1), None)
    others = {key: values for key, values in vary.items() if key != across}
    names = [name for name in PLOTTED if name in tabled(groups)]
    means = {(group.labels, group.method): group.means for group in groups}
    values = vary[across] if across else [""]
    for fixed in product(*others.values()) if names else ():
        settings = dict(zip(others, fixed, strict=True))
        labels = [tuple(label(settings.get(key, value)) for key in vary) for value in values]
        figure = new_figure(max(2.75 * len(names), 6), 3.4)
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            _draw(axes, values, {method: [means[at, method].get(name) for at in labels] for method in methods})
            axes.set(xlabel=_axis_label(across or ""), ylabel=PLOTTED[name])
            if name != "sdr_gain_db":
                axes.set_ylim(0, 1.03 if name.endswith("f1") else min(axes.get_ylim()[1], 21))
        drawn: dict[str, Any] = {str(bars.get_label()): bars for axes in figure.axes for bars in axes.containers}
        figure.legend(drawn.values(), drawn, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
        figure.suptitle(literal(describe(settings)[:120]), fontsize=10)
        yield figure


def _axis_label(key: str) -> str:
    """Return a room's key with its unit."""
    name = next((step for step in reversed(key.split(".")) if not step.isdecimal()), "")
    unit = next((unit for unit, pattern in UNITS.items() if re.fullmatch(pattern, name)), None)
    return literal(f"{key} ({unit})" if unit else key)


def _draw(axes: Axes, values: list[Any], series: dict[str, list[Mean | None]]) -> None:
    numeric = all(isinstance(value, int | float) for value in values)
    places = np.array(values if numeric else range(len(values)), float)
    order, spread = np.argsort(places), 0.012 * np.ptp(places) if numeric else 0.13
    inks = list(dict.fromkeys(["auto", *BASELINES, *series]))  # the first four keep their colours from sweep to sweep
    for number, (method, means) in enumerate(series.items()):
        if any(means):
            centre, margin = np.array([(m.value, m.margin) if m else (np.nan, np.nan) for m in means])[order].T
            line = ("--" if method in BASELINES else "-") if numeric else "none"
            beside = (number - (len(series) - 1) / 2) * spread
            style: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": line, "elinewidth": 1, "capsize": 2}
            axes.errorbar(
                places[order] + beside,
                centre,
                margin,
                color=colour(inks.index(method) + 1),
                label=titled(method),
                **style,
            )
    if not numeric:
        axes.set_xlim(-0.5, len(values) - 0.5)
        axes.set_xticks(places, [literal(label(value)[:24]) for value in values], rotation=25, ha="right")
    tidy(axes)


def _results_csv(findings: Findings) -> str:
    given = {name for outcome in findings.outcomes if not isinstance(outcome, Failure) for name in outcome}
    names = [*(name for name in FIGURES if name in given), "cpu_s"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*findings.sweep.vary, "method", "trial", *names, "told_count", "failure", "version"])
    for run, outcome, version in zip(findings.runs, findings.outcomes, findings.versions, strict=True):
        figures, reason = ({}, outcome.reason) if isinstance(outcome, Failure) else (outcome, "")
        settings = [csv_cell(label(value)) for value in run.settings.values()]
        cells = [round(figures[name], 6) if name in figures else "" for name in names]
        told_count = int(run.method in BASELINES)
        writer.writerow([*settings, run.method, run.trial, *cells, told_count, csv_cell(reason), csv_cell(version)])
    return text.getvalue()
