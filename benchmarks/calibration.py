"""How near the estimated geometry comes to the true one, and how long the estimate takes.

    python benchmarks/calibration.py [--scenes N] [--seed N]    the random rooms and arrays of wiring.py
    python benchmarks/calibration.py CASE...                    folders with mix.* and array.toml

The error is the RMS distance between the estimated and the true microphones, after the best turn or mirror, over
the array's RMS radius. The time is that of `audioloc.calibrate` on FLAC files of 8 microphones, in CPU seconds.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.linalg import orthogonal_procrustes
from wiring import random_scenes, stored_scenes

import audioloc

MINUTES = 0.5, 5, 30


def shape_error(estimate: audioloc.Array, true: audioloc.Array) -> float:
    if len(estimate) != len(true):
        return np.inf
    laid = estimate.centred @ orthogonal_procrustes(estimate.centred, true.centred)[0]
    return float(np.linalg.norm(laid - true.centred) / np.linalg.norm(true.centred))


def print_times() -> None:
    talkers = [{"audio": "john", "azimuth": 40}, {"audio": "cori", "azimuth": 170}]
    array = {"geometry": "circle:8:10cm", "at": [3, 2.4, 1]}
    case = audioloc.simulate({"size": [6, 5, 3], "rt60": 0.4, "seconds": 10, "array": array, "source": talkers})
    with tempfile.TemporaryDirectory() as folder:
        for minutes in MINUTES:
            with sf.SoundFile(path := Path(folder, "mix.flac"), "w", case.sample_rate, 8) as file:
                for _ in range(round(6 * minutes)):
                    file.write(case.mix)
            start = time.process_time()
            audioloc.calibrate(path)
            print(f"{minutes:4g} minutes: {time.process_time() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="name every scene")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(options.seed)
    scenes = stored_scenes(options.cases) if options.cases else random_scenes(options.scenes, rng)
    rows: dict[str, list[tuple[float, bool]]] = {"without a warning": [], "with a warning": []}
    for name, mix, rate, true in scenes:
        try:
            estimate = audioloc.calibrate(mix, sample_rate=rate)
        except audioloc.InputError as error:
            print(f"refused: {name}: {error}")
            continue
        row = shape_error(estimate, true), estimate.rank == true.rank
        rows["with a warning" if estimate.caveats else "without a warning"].append(row)
        if options.verbose:
            print(f"{name}: error {row[0]:.0%}, {estimate}", *estimate.caveats, flush=True)
    print(f"{'':18} scenes  median error  90th percentile  right number of dimensions")
    for label, some in rows.items():
        if some:
            errors, ranks = np.transpose(some)
            median, high = np.percentile(errors, [50, 90], method="nearest")
            print(f"{label:18} {len(some):6} {median:13.0%} {high:16.0%} {ranks.mean():27.0%}")
    print_times()


if __name__ == "__main__":
    main()
