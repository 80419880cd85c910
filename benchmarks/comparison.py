"""Run the shipped sweeps, and rewrite the findings in docs/comparison.md and its plots in docs/images.

python benchmarks/comparison.py [--trials N] [--jobs N] [--docs FOLDER]
"""

import argparse
import os
import platform
import re
import tempfile
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from audioloc import __version__
from audioloc.output.figures import png_bytes
from audioloc.runs.experiment import Findings, run_sweep
from audioloc.runs.findings import Group, failures, mean, plot_findings, summarise
from audioloc.runs.sweep import BASELINES, load_sweep

SWEEPS = ("reverberation", "noise", "speed", "angle", "array")
COLUMNS = ("error_deg", "f1", "idf1", "count_ok", "sdr_gain_db")
WEAK = {"idf1": 0.8, "count_ok": 0.8, "sdr_gain_db": 5.0}  # a mean below these is listed as a failure


def weak_spots(key: str, groups: list[Group]) -> list[str]:
    """List where audioloc does badly, and where a baseline's mean is better."""
    lines = []
    for ours in (group for group in groups if group.method not in BASELINES):
        faults = [f"low `{name}`" for name, floor in WEAK.items() if ours.means[name].value < floor]
        for peer in (group for group in groups if group.labels == ours.labels and group is not ours):
            leads = {name: peer.means[name].value - ours.means[name].value for name in COLUMNS if name in peer.means}
            won = [n for n, lead in leads.items() if n != "count_ok" and (-lead if n == "error_deg" else lead) >= 0.01]
            faults += [f"behind {peer.method} on {', '.join(f'`{name}`' for name in won)}"] if won else []
        lines += [f"- `{key}` = {ours.labels[0]}: {'; '.join(faults)}."] if faults else []
    return lines


def cost(findings: Findings) -> list[str]:
    seconds = findings.sweep.room["seconds"]
    spent: dict[str, list[float]] = {method: [] for method in findings.sweep.methods}
    for run, outcome in zip(findings.runs, findings.outcomes, strict=True):
        spent[run.method] += [outcome["cpu_s"] / seconds] if isinstance(outcome, dict) else []
    each = ", ".join(f"{'audioloc' if m == 'auto' else m} {mean(values).value:.2f}" for m, values in spent.items())
    return [
        f"Trials behind each mean: {findings.sweep.table.trials}. CPU seconds per second of sound in the reverberation "
        f"sweep, where audioloc both tracks and separates: {each}. Measured on {processor()} ({os.cpu_count()} cores, "
        f"one thread a task) with audioloc {__version__} and pyroomacoustics {version('pyroomacoustics')}."
    ]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def fill(page: str, name: str, lines: list[str]) -> str:
    """Replace what stands between a pair of marks."""
    before, rest = page.split(f"<!-- {name} -->\n")
    return f"{before}<!-- {name} -->\n\n" + "\n".join(lines) + "\n\n" + rest[rest.index("<!-- end -->") :]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, help="in place of each sweep's own number")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--docs", type=Path, default=Path(__file__).parents[1] / "docs")
    options = parser.parse_args()
    path = options.docs / "comparison.md"
    page, weak, plots = path.read_text(encoding="utf-8"), [], {}
    for name in SWEEPS:
        sweep = load_sweep(f"sweep-{name}")
        sweep = replace(sweep, table=sweep.table.model_copy(update={"trials": options.trials or sweep.table.trials}))
        with tempfile.TemporaryDirectory() as scratch:
            findings = run_sweep(sweep, Path(scratch), jobs=options.jobs)
        if failed := failures(findings):
            raise SystemExit(f"sweep-{name} has runs without figures: {failed}")
        key, groups = next(iter(sweep.vary)), summarise(findings)
        (figure,) = plot_findings(findings, groups)
        plots[f"images/sweep-{name}.png"] = png_bytes(figure)
        page = fill(page, "cost", cost(findings)) if name == "reverberation" else page
        weak += weak_spots(key, groups)
        print(f"sweep-{name}: {len(findings.runs)} runs", flush=True)
    path.write_text(fill(page, "weak", weak or ["None in these sweeps."]), encoding="utf-8")
    for image, plot in plots.items():
        (options.docs / image).write_bytes(plot)


if __name__ == "__main__":
    main()
