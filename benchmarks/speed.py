"""The speed of `track` and `separate` beside their peers, and that of whole commands beside an earlier release.

python benchmarks/speed.py [--release COMMIT]    # needs the extra `benchmark`, two cores, and the git history

The sides of each ratio take turns, and the shortest of each one's runs counts: the others met a busy machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from peers import ARRAYS, RATE, scene, wpe_auxiva
from scaling import write_meeting
from threadpoolctl import threadpool_limits

import audioloc
from audioloc.runs.baselines import locate, talker_counts
from audioloc.support.aliases import Floats

ROOT = Path(__file__).resolve().parents[1]
SECONDS = 12
MEETING_MINUTES = 3


def in_turns(jobs: Sequence[Callable[[], object]], clock: Callable[[], float], rounds: int) -> Floats:
    """Return each job's shortest time."""
    times = np.zeros((rounds, len(jobs)))
    for index in np.ndindex(times.shape):
        start = clock()
        jobs[index[1]]()
        times[index] = clock() - start
    return times.min(axis=0)


def beside_peers() -> None:
    print("| Array | `track` | NormMUSIC | Ratio | `separate` | WPE + AuxIVA | Ratio |")
    print("|---|" + "---:|" * 6)
    table = []
    for seed, geometry in enumerate(ARRAYS):
        costs = []
        for walking in False, True:
            case = scene(geometry, 2, walking, seed, SECONDS)
            track, separate = (
                partial(job, case.mix, case.array, sample_rate=RATE) for job in (audioloc.track, audioloc.separate)
            )
            music = partial(locate, "NormMUSIC", case.mix, RATE, case.array, talker_counts(case.truth))
            costs.append(in_turns([track, music, separate, partial(wpe_auxiva, case.mix, 2)], time.process_time, 2))
        table.append(np.mean(costs, axis=0) / SECONDS)
        print_row(f"`{geometry}`", *table[-1])
    print_row("All", *np.mean(table, axis=0))


def print_row(name: str, track: float, music: float, separate: float, iva: float) -> None:
    tracking = f"{track:.3f} | {music:.2f} | {music / track:.0f}×"
    print(f"| {name} | {tracking} | {separate:.3f} | {iva:.2f} | {iva / separate:.1f}× |", flush=True)


def install(commit: str | None, folder: Path) -> Path:
    """Install a commit of this repository, or without one the working tree, beside the dependencies that are here."""
    source = f"git+{ROOT.as_uri()}@{commit}" if commit else str(ROOT)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, source], check=True)
    return folder


def beside_release(commit: str, folder: Path) -> None:
    now, then = install(None, folder / "now"), install(commit, folder / "then")
    scene(ARRAYS[0], 2, True, 0, seconds=10).save(folder / "case")
    write_meeting(folder / "meeting.wav", 7, 4, MEETING_MINUTES, RATE)

    def run(words: str, package: Path, cores: int) -> None:
        command = [sys.executable, "-m", "audioloc", *words.split(), "--force"]
        environment = os.environ | {"PYTHONPATH": str(package), "OMP_NUM_THREADS": str(cores)}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

    def compare(name: str, words: str, rounds: int, *sides: tuple[Path, int]) -> None:
        ours, other = in_turns([partial(run, words, *side) for side in sides], time.perf_counter, rounds)
        print(f"| {name} | {ours:.2f} | {other:.2f} | {other / ours:.2f}× |", flush=True)

    print(f"\n| Whole process | Seconds | {commit} | Ratio |\n|---|---:|---:|---:|")
    compare("The first `separate` after installing", "separate case/mix.wav --out out", 1, (now, 2), (then, 2))
    compare("`track --no-report` on 10 s", "track case/mix.wav --no-report --out out", 7, (now, 2), (then, 2))
    meeting = "separate meeting.wav --array circle:7:5cm"
    compare(f"`separate` on a meeting of {MEETING_MINUTES} minutes, one core", meeting, 2, (now, 1), (then, 1))
    compare("The same on two cores, beside one core", meeting, 2, (now, 2), (now, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", default="34afe0c", help="the commit to compare with")
    release = parser.parse_args().release
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        beside_peers()
    with tempfile.TemporaryDirectory() as scratch:
        beside_release(release, Path(scratch))


if __name__ == "__main__":
    main()
