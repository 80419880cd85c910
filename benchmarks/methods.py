"""What each part of a published method earns, beside the default, on random rooms; and the speed of narrowband AMEND.

python benchmarks/methods.py [--scenes N] [--seed N] [--trials N]
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import audioloc
from audioloc import narrowband
from audioloc.papers.amend import follow_crossings
from audioloc.pipeline.methods import METHODS, Method
from audioloc.published.kalman_ar import KalmanArSeparator
from audioloc.published.parts import Parts
from audioloc.support import shipped

ARRAYS = {"amend": "line:7:4cm", "ekf": "2l:4:4cm", "kalman-ar": "circle:4:3.2cm"}
SECONDS = 10
CUTS = {"memory": Parts(memory=False), "restarts": Parts(restarts=False), "the AR term": Parts(autoregression=False)}
COLUMNS = {
    "Error (°)": 1,
    "IDF1": 2,
    "Causal error (°)": 1,
    "Causal IDF1": 2,
    "Restarts (%)": 1,
    "SDR gain (dB)": 1,
    "CPU": 2,
}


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


def variants(published: str) -> dict[str, str]:
    """Enter the method's cut forms in the table of methods. Return the name of each row's method, by its title."""
    rows = {f"`{name}`": name for name in METHODS if name.startswith(published)}
    whole, is_joint = METHODS[published], published == "kalman-ar"
    for part, parts in list(CUTS.items())[: 3 if is_joint else 2]:
        rows[f"`{published}` without {part}"] = name = f"cut {published} {part}".lower()
        METHODS[name] = Method(partial(whole.tracker, parts=parts))
        if is_joint:
            METHODS[name] = METHODS[name].with_separator(partial(KalmanArSeparator, parts=parts))
    return rows | {"`auto`": "auto"}


def measure(case: Any, method: str, separate: bool) -> list[float]:
    """Return the COLUMNS. CPU is seconds per second of the run on the file."""
    options = {"sample_rate": case.sample_rate, "method": method}
    start = time.process_time()
    result = (audioloc.separate if separate else audioloc.track)(case.mix, case.array, **options)
    cost = (time.process_time() - start) / SECONDS
    file, causal = (
        audioloc.score(case, r) for r in (result, audioloc.track(case.mix, case.array, causal=True, **options))
    )
    tracks = [scores[name] for scores in (file, causal) for name in ("error_deg", "idf1")]
    restarts = np.nan if result.restart_share is None else 100 * result.restart_share
    return [*tracks, restarts, file["sdr_gain_db"] if separate else np.nan, cost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=6, help="rooms per array; every second has a walker")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=1000, help="of AMEND's Example 2")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)

    print(f"| Method | {' | '.join(COLUMNS)} |\n|---|{'---:|' * len(COLUMNS)}")
    for published, geometry in ARRAYS.items():
        cases = [audioloc.simulate(random_room(rng, geometry, n % 2 == 1)) for n in range(options.scenes)]
        print(f"| **`{geometry}`** |{' |' * len(COLUMNS)}")
        separate = published == "kalman-ar"  # the others have the default's separator
        audioloc.separate(cases[0].mix[:32000], cases[0].array, sample_rate=16000, method=published)  # compiles
        for title, method in variants(published).items():
            means = np.mean([measure(case, method, separate) for case in cases], axis=0)
            cells = (
                f"{mean:.{digits}f}".replace("nan", "") for mean, digits in zip(means, COLUMNS.values(), strict=True)
            )
            print(f"| {title} | {' | '.join(cells)} |", flush=True)

    follow_crossings(rng, narrowband.RLS())
    start = time.process_time()
    for _ in range(options.trials):
        follow_crossings(rng, narrowband.RLS())
    print(f"\n{options.trials} trials of AMEND's Example 2: {time.process_time() - start:.0f} CPU s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
