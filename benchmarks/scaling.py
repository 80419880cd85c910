"""How the time and memory of `audioloc separate` grow with microphones, talkers and length (Linux).

python benchmarks/scaling.py [--hour]    # the hour at 48 kHz on 16 microphones needs 8 GB of disk
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile as sf

import audioloc
from audioloc.support import shipped

LOOP_S = 30


def write_meeting(path: Path, mics: int, talkers: int, minutes: float, rate: int) -> None:
    """Write a meeting in which the talkers take turns of 12 s, which overlap, over and over."""
    voices = list(shipped.voices())
    sources = [
        {"audio": voices[k % 3], "azimuth": 20 + 360 * k / talkers, "offset": 7 * (k // 3)}
        | {"start": (start := (LOOP_S - 12) * k / max(talkers - 1, 1)), "stop": start + 12}
        for k in range(talkers)
    ]
    array = {"geometry": f"circle:{mics}:5cm", "at": [3, 2.5, 1]}
    room = {"size": [6, 5, 3], "rt60": 0.4, "snr_db": 25, "seconds": LOOP_S, "sample_rate": rate}
    mix = audioloc.simulate(room | {"array": array, "source": sources}).mix
    with sf.SoundFile(path, "w", rate, mics, "PCM_16", format="RF64") as file:
        for _ in range(round(60 * minutes / LOOP_S)):
            file.write(mix)


def separate(path: Path, mics: int) -> tuple[float, float, int]:
    """Return the whole command's CPU seconds on one thread, its peak megabytes, and the talkers it found."""
    out = path.with_suffix("")
    words = ["separate", str(path), "--array", f"circle:{mics}:5cm", "--out", str(out), "--force", "--quiet"]
    # A small go-between starts it: a child's peak memory counts from that of the process that it was forked from.
    usage = "r.getrusage(r.RUSAGE_CHILDREN)"
    code = f"import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True); print(*{usage}[:3])"
    command = [sys.executable, "-c", code, sys.executable, "-m", "audioloc", *words]
    user, system, peak_kb = map(
        float, subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": "1"}).split()
    )
    sources = json.loads((out / "summary.json").read_bytes())["sources"]
    return user + system, peak_kb / 1000, sum(source["kind"] == "speech" for source in sources)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hour", action="store_true", help="add an hour of six talkers, and one at 48 kHz")
    runs = [(4, 3, 2, 16000), (4, 3, 20, 16000), (16, 3, 2, 16000), (7, 6, 2, 16000)]
    runs += [(7, 6, 60, 16000), (16, 3, 60, 48000)] * parser.parse_args().hour
    print(
        "| Microphones | Talkers | Minutes | kHz | CPU (s) | Per second of sound | Peak memory (MB) | Talkers found |"
    )
    print("|" + "---:|" * 8)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meeting.wav")
        write_meeting(path, 4, 3, 0.5, 16000)
        separate(path, 4)  # compiles
        for mics, talkers, minutes, rate in runs:
            write_meeting(path, mics, talkers, minutes, rate)
            cpu_s, megabytes, found = separate(path, mics)
            print(
                f"| {mics} | {talkers} | {minutes} | {rate // 1000} | {cpu_s:.0f} | {cpu_s / 60 / minutes:.3f} "
                f"| {megabytes:.0f} | {found} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
