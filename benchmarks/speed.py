"""The speed of `track` and `separate` beside their peers, on two cores, and as whole commands.

python benchmarks/speed.py    # needs the extra `benchmark`
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from peers import ARRAYS, RATE, scene, wpe_auxiva
from threadpoolctl import threadpool_limits

import audioloc
from audioloc.runs.baselines import locate, talker_counts

SECONDS = 12


def least(job: Callable[[], object], clock: Callable[[], float], runs: int) -> float:
    """Return the shortest of some runs: the others met a cold cache or a busy machine."""
    times = []
    for _ in range(runs):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def beside_peers() -> None:
    print("| Array | `track` | NormMUSIC | Ratio | `separate` | WPE + AuxIVA | Ratio | Two cores |")
    print("|---|" + "---:|" * 7)
    table = []
    for seed, geometry in enumerate(ARRAYS):
        costs = []
        for walking in False, True:
            case = scene(geometry, 2, walking, seed, SECONDS)
            track, separate = (
                partial(job, case.mix, case.array, sample_rate=RATE) for job in (audioloc.track, audioloc.separate)
            )
            music = partial(locate, "NormMUSIC", case.mix, RATE, case.array, talker_counts(case.truth))
            os.environ["OMP_NUM_THREADS"] = "1"
            jobs = track, music, separate, partial(wpe_auxiva, case.mix, 2)
            cpu = [least(job, time.process_time, runs) for job, runs in zip(jobs, (4, 2, 3, 2), strict=True)]
            os.environ["OMP_NUM_THREADS"] = "2"
            costs.append([*cpu, least(separate, time.perf_counter, 3)])
        table.append(np.mean(costs, axis=0) / SECONDS)
        print_row(f"`{geometry}`", *table[-1])
    print_row("All", *np.mean(table, axis=0))


def print_row(name: str, track: float, music: float, separate: float, iva: float, two_cores: float) -> None:
    print(
        f"| {name} | {track:.4f} | {music:.2f} | {music / track:.0f}× | {separate:.3f} | {iva:.2f} "
        f"| {iva / separate:.1f}× | {separate / two_cores:.2f}× |",
        flush=True,
    )


def commands(folder: str) -> None:
    def seconds(*words: str, runs: int) -> float:
        command = [sys.executable, "-m", "audioloc", *words]
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        run = partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)
        return least(run, time.perf_counter, runs)

    scene(ARRAYS[0], 2, True, 0, seconds=10).save(f"{folder}/case")
    options = "case/mix.wav", "--no-report", "--force"
    print("\n| Whole process | Seconds |\n|---|---:|")
    print(f"| `audioloc --help` | {seconds('--help', runs=5):.2f} |")
    first = seconds("separate", *options, runs=1)
    print(f"| `track --no-report` on 10 s | {seconds('track', *options, runs=3):.1f} |")
    print(f"| `separate --no-report` on 10 s | {seconds('separate', *options, runs=3):.1f} |")
    print(f"| The same, the first time after installing | {first:.0f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        beside_peers()
    with tempfile.TemporaryDirectory() as scratch:
        commands(scratch)
