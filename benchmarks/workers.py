"""Two workers against one on a sweep, and the driver's memory at 100 and 1,000 tasks. Needs two idle cores.

python benchmarks/workers.py [--trials N] [--only speed|memory]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

WALKERS = 'room = "crossing"\nmethods = ["auto"]\nrandom = ["voices", "places", "paths"]\ntrials = {trials}'
TINY = """
methods = ["SRP"]
random = ["voices", "places"]
trials = {trials}
[room]
size = [6, 5, 3]
rt60 = 0
seconds = 0.5
array = {{ geometry = "line:2:5cm", at = [3, 2, 1] }}
source = [{{ audio = "john", at = [4, 3, 1.5] }}]
"""


def drive(text: str, jobs: int) -> float:
    """Do what `audioloc experiment` does, and return this process's peak memory in MB."""
    from audioloc.runs.experiment import run_sweep
    from audioloc.runs.findings import write_findings
    from audioloc.runs.sweep import load_sweep

    with tempfile.TemporaryDirectory() as scratch:
        sweep, folder = Path(scratch, "sweep.toml"), Path(scratch, "out")
        sweep.write_text(text, encoding="utf-8")
        findings = run_sweep(load_sweep(sweep), folder, jobs=jobs)
        write_findings(findings, folder)
    if failed := [outcome for outcome in findings.outcomes if not isinstance(outcome, dict) and not outcome.refused]:
        raise RuntimeError(failed[0].reason)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(sweep: str, trials: int, jobs: int) -> tuple[float, float]:
    """Return the wall-clock seconds, start-up included, and the peak memory of a fresh driver."""
    start = time.perf_counter()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        megabytes = fresh.submit(drive, sweep.format(trials=trials), jobs).result()
    return time.perf_counter() - start, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=80, help="scenes in the timed sweep")
    parser.add_argument("--only", choices=["speed", "memory"])
    options = parser.parse_args()
    if options.only != "memory":
        measure(WALKERS, 1, 1)  # fills numba's cache
        one, two = (measure(WALKERS, options.trials, jobs)[0] for jobs in (1, 2))
        print(f"{options.trials} scenes: one worker {one:.0f} s, two {two:.0f} s, {one / two:.2f} times as fast")
    if options.only != "speed":
        few, many = (measure(TINY, trials, 2)[1] for trials in (100, 1000))
        print(f"driver's peak memory: {few:.0f} MB for 100 tasks, {many:.0f} MB for 1,000, {many / few:.2f} times")


if __name__ == "__main__":
    main()
