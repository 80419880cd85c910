"""A sweep, run to its end from wherever it was left."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from audioloc.errors import InputError
from audioloc.extend.registry import origin
from audioloc.runs.journal import FIRST_VERSION, Journal, RoomPrints, fingerprint
from audioloc.runs.sweep import Sweep
from audioloc.runs.trial import Trial, run_trial
from audioloc.runs.workers import Failure, failure, open_workers, run_tasks
from audioloc.simulation.render import dry_signals
from audioloc.support import staging
from audioloc.support.aliases import Progress
from audioloc.support.text import printable

JOURNAL = "trials.jsonl"
REPORT_FILES = ("results.csv", "plot-{n}.png", "plot-{n}.pdf", "plot-{n}.svg", "report.html")


@dataclass(frozen=True, slots=True)
class Run:
    """One method on one scene: a row of results.csv."""

    settings: dict[str, Any]
    method: str
    trial: int
    key: str
    """Stands for all that decides the figures."""


@dataclass(frozen=True)
class Findings:
    sweep: Sweep
    runs: list[Run]
    outcomes: list[dict[str, float] | Failure]
    """For each run: its figures and `cpu_s`, or why there are none."""
    reused: int
    """How many were done before."""
    versions: list[str]
    """For each run: the audioloc that made it."""


def run_sweep(
    sweep: Sweep,
    folder: Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Run what `folder` does not hold yet, or with `force` everything. Each scene's figures are saved as they come."""
    runs = _plan(sweep)
    journal = Journal(folder / JOURNAL, afresh=force)
    resumed = journal.path.name in (path.name for path in staging.own_files(folder, [JOURNAL]))
    staging.check_folder(folder, REPORT_FILES, force=force or resumed, inputs=sweep.inputs)
    if journal.entries.keys() - {run.key for run in runs}:
        raise InputError(
            f"{printable(folder)} holds figures from before the sweep, its room, its audio or a method changed. "
            "Add --force to start again, or name another folder with --out."
        )
    done = {key for key, entry in journal.entries.items() if "figures" in entry or entry.get("refused")}
    left = {run.key for run in runs} - done

    def save(key: str, outcome: dict[str, float] | Failure) -> None:
        journal.add({"key": key} | (vars(outcome) if isinstance(outcome, Failure) else {"figures": outcome}))
        left.discard(key)
        if progress:
            progress(sweep.name, 1 - len(left) / len(runs))

    def trials() -> Iterator[Trial]:
        by_scene = zip(*[iter(runs)] * len(sweep.methods), strict=True)
        for scene, own in zip(sweep.scenes(), by_scene, strict=True):
            if methods := {run.key: run.method for run in own if run.key not in done}:
                try:
                    origins, table = {method: origin(method) for method in methods.values()}, sweep.table
                    yield Trial(scene.room, dry_signals(scene.room), methods, table.separate, table.causal, origins)
                except InputError as error:
                    for key in methods:
                        save(key, failure(error))

    with open_workers(jobs, scheduler) as workers:
        for trial, outcomes in run_tasks(workers, run_trial, trials()):
            for key in trial.methods:
                save(key, outcomes if isinstance(outcomes, Failure) else outcomes[key])
    entries = [journal.entries[run.key] for run in runs]
    outcomes = [entry.get("figures") or Failure(entry["reason"], entry["refused"]) for entry in entries]
    return Findings(sweep, runs, outcomes, len(done), [entry["version"] for entry in entries])


def _plan(sweep: Sweep) -> list[Run]:
    """Build every scene once, which finds any mistake in the sweep before the work starts."""
    prints = RoomPrints()
    origins = {method: origin(method) for method in sweep.methods}
    how = (sweep.table.separate, sweep.table.causal, FIRST_VERSION)
    return [
        Run(scene.settings, method, scene.trial, fingerprint(key, method, how, *filter(None, [origins[method]])))
        for scene in sweep.scenes()
        for key in [fingerprint(*prints.of(scene.room), scene.trial, repr(scene.settings))]
        for method in sweep.methods
    ]
