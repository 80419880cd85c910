"""Accuracy and speed of the published methods beside the default, on random rooms; and the speed of narrowband AMEND.

python benchmarks/methods.py [--scenes N] [--seed N] [--trials N]
"""

import argparse
import time
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import audioloc
from audioloc import narrowband
from audioloc.papers.amend import follow_crossings
from audioloc.support import shipped

ARRAYS = {"amend": "line:7:4cm", "ekf": "2l:4:4cm", "kalman-ar": "circle:4:3.2cm"}
SECONDS = 10
SCORES = ("error_deg", "idf1", "sdr_gain_db")


def random_room(rng: np.random.Generator, geometry: str, walking: bool) -> dict[str, Any]:
    """Two talkers at once on the +y side, 50° to 90° apart. A walker heads for the sitter at about 10° a second."""
    first = rng.uniform(25, 65)
    talkers = [
        {"audio": str(voice), "offset": rng.uniform(0, 15), "azimuth": azimuth, "distance": rng.uniform(1.2, 1.8)}
        for voice, azimuth in zip(
            rng.permutation(list(shipped.voices())), (first, first + rng.uniform(50, 90)), strict=False
        )
    ]
    talkers[0]["speed"] = 0.27 * walking
    return {
        "size": [rng.uniform(5.5, 7), rng.uniform(5, 6), 3],
        "rt60": rng.uniform(0.25, 0.55),
        "snr_db": rng.uniform(15, 30),
        "seconds": SECONDS,
        "seed": int(rng.integers(2**31)),
        "array": {"geometry": geometry, "at": [2.8, 2.3, 1.1], "gain_error_db": 1},
        "source": talkers,
    }


def measure(case: Any, method: str, causal: bool) -> list[float]:
    """Return the SCORES of `separate`, then the CPU seconds per second of `track` and of `separate`."""
    costs = []
    for job in audioloc.track, audioloc.separate:
        start = time.process_time()
        result = job(case.mix, case.array, sample_rate=case.sample_rate, method=method, causal=causal)
        costs.append((time.process_time() - start) / SECONDS)
    scores = audioloc.score(case, result)
    return [*(scores[name] for name in SCORES), *costs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=6, help="rooms per array; every third has a walker")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=1000, help="of AMEND's Example 2")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)

    print("| Array | Method | Error (°) | IDF1 | SDR gain (dB) | CPU, `track` | CPU, `separate` |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for published, geometry in ARRAYS.items():
        cases = [audioloc.simulate(random_room(rng, geometry, n % 3 == 2)) for n in range(options.scenes)]
        for causal, method in product((False, True), (published, "auto")):
            audioloc.separate(cases[0].mix[:32000], cases[0].array, sample_rate=16000, method=method, causal=causal)
            means = np.mean([measure(case, method, causal) for case in cases], axis=0)
            cells = " | ".join(f"{mean:.{digits}f}" for mean, digits in zip(means, (1, 2, 1, 3, 2), strict=True))
            print(f"| `{geometry}` | `{method}{' --causal' * causal}` | {cells} |", flush=True)

    follow_crossings(rng, narrowband.RLS())
    start = time.process_time()
    for _ in range(options.trials):
        follow_crossings(rng, narrowband.RLS())
    print(f"\n{options.trials} trials of AMEND's Example 2: {time.process_time() - start:.0f} CPU s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
