"""The time and memory of `audioloc separate` on a long podcast: four tracks at 48 kHz, with nothing given (Linux).

python benchmarks/close.py [--minutes 60]    # the hour needs 6 GB of disk
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile as sf

import audioloc
from audioloc.geometry.directions import unit_vectors
from audioloc.support import shipped

RATE, TALKERS, LOOP_S = 48000, 4, 30
# The command reports on itself as it ends. VmHWM, unlike getrusage, owes nothing to the process that started it.
REPORTING = """
import atexit, re, time
atexit.register(lambda: print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
from audioloc.cli.app import main
main()
"""


def podcast() -> np.ndarray:
    """Return LOOP_S of four talkers round a table, whose turns overlap by a second."""
    voices, turn_s = list(shipped.voices()), (LOOP_S - 2) / TALKERS
    sources = [
        {"audio": voices[k % 3], "offset": 7 * (k // 3), "turns": [[0.5 + k * turn_s, 1.5 + (k + 1) * turn_s]]}
        | {"at": (np.array([3, 2.5, 1.2]) + 0.8 * unit_vectors(90.0 * k)).tolist()}
        for k in range(TALKERS)
    ]
    room = {"size": [6, 5, 3], "rt60": 0.4, "snr_db": 35, "seconds": LOOP_S, "sample_rate": RATE}
    return audioloc.simulate(room | {"array": {"geometry": "close"}, "source": sources}).mix


def separate(paths: list[Path], out: Path) -> tuple[float, float, int]:
    """Return the whole command's CPU seconds, its peak megabytes, and the talkers that it found."""
    words = ["separate", *map(str, paths), "--out", str(out), "--force", "--quiet"]
    cpu_s, peak_kb = map(float, subprocess.check_output([sys.executable, "-c", REPORTING, *words]).split())
    return cpu_s, peak_kb / 1000, len(json.loads((out / "summary.json").read_bytes())["sources"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=60)
    mix = podcast()
    print("| Minutes | Wall clock (s) | CPU (s) | Per second of sound | Peak memory (MB) | Talkers found |")
    print("|" + "---:|" * 6)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"Tr{k + 1}.wav") for k in range(TALKERS)]
        for minutes in LOOP_S / 60, parser.parse_args().minutes:  # the first run may also compile
            for path, track in zip(paths, mix.T, strict=True):
                with sf.SoundFile(path, "w", RATE, 1, "PCM_24") as file:
                    for _ in range(round(60 * minutes / LOOP_S)):
                        file.write(track)
            start = time.perf_counter()
            cpu_s, megabytes, found = separate(paths, Path(folder, "result"))
            cells = f"{time.perf_counter() - start:.0f} | {cpu_s:.0f} | {cpu_s / 60 / minutes:.3f} | {megabytes:.0f}"
            print(f"| {minutes:g} | {cells} | {found} |", flush=True)


if __name__ == "__main__":
    main()
