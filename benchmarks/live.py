"""What live processing costs, and whether a long run loses samples or grows in memory.

python benchmarks/live.py             # the share of one core that 4 and 8 microphones take
python benchmarks/live.py --soak 10   # `audioloc live` for ten minutes on a virtual array (Linux, PulseAudio)
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile as sf
from threadpoolctl import threadpool_limits

import audioloc
from audioloc.live.sources import BLOCK_S
from audioloc.support.aliases import Floats

RATE = 16000
ARRAY = "circle:4:3.2cm"
TARGETS = {ARRAY: 0.25, "circle:8:5cm": 0.5}  # shares of one core, with separation


def scene(geometry: str) -> Floats:
    """Return 30 s of a sitter and a walker who speak at once, (samples, mics)."""
    talkers = [
        {"audio": "john", "at": [4.5, 3.5, 1.2], "loop": True},
        {"audio": "cori", "path": [[0, 1, 1, 1.6], [15, 5, 1, 1.6], [30, 1, 1, 1.6]], "loop": True},
    ]
    array = {"geometry": geometry, "at": [3, 2.5, 1]}
    room = {"size": [6, 5, 3], "rt60": 0.4, "snr_db": 25, "seconds": 30, "array": array, "source": talkers}
    return audioloc.simulate(room, seed=1).mix.astype(np.float32)


def share_of_real_time(sound: Floats, geometry: str, separate: bool, delay_s: float) -> float:
    """Return CPU seconds per second of sound, pushed in a device's blocks."""
    stream, size = audioloc.Stream(geometry, RATE, separate=separate, delay_s=delay_s), round(BLOCK_S * RATE)
    started = time.process_time()
    for start in range(0, len(sound), size):
        stream.push(sound[start : start + size])
        if separate:
            stream.read()
    return (time.process_time() - started) / (len(sound) / RATE)


def usage(process: subprocess.Popen[str]) -> tuple[float, float]:
    """Return a process's resident megabytes and its CPU seconds so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    ticks = int(fields[11]) + int(fields[12])
    return int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6, ticks / os.sysconf("SC_CLK_TCK")


def soak(sound: Floats, minutes: int, folder: Path) -> bool:
    """Play the scene over and over into the real command, and compare what it kept with what was played."""
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
    from virtual_array import VirtualArray, missing_packages

    if reason := missing_packages():
        sys.exit(f"The soak {reason}.")
    played = np.tile(sound, (2 * minutes, 1))
    sf.write(folder / "played.wav", played, RATE, "FLOAT")
    options = ["--array", ARRAY, "--device", "virtualarray", "--separate", "--json", "--out", folder / "live"]
    with VirtualArray(channels=4) as array:
        live = array.audioloc("live", *options, stdout=subprocess.DEVNULL)
        if not any("Ctrl-C stops" in line for line in live.stderr):
            sys.exit("`audioloc live` did not start.")
        player, (_, cpu_s) = array.play(folder / "played.wav"), usage(live)
        for minute in range(1, minutes + 1):
            time.sleep(60)
            before_s, (megabytes, cpu_s) = cpu_s, usage(live)
            print(f"minute {minute:>2}: {megabytes:6.1f} MB, {(cpu_s - before_s) / 60:.1%} of a core", flush=True)
        player.wait()
        time.sleep(2)
        live.terminate()
        print(live.communicate()[1], end="")
    kept = sf.read(folder / "live" / "mix.wav", dtype="float32")[0]
    lead = np.argmax(kept.any(axis=1)) - np.argmax(played.any(axis=1))
    whole = np.array_equal(kept[lead : lead + len(played)], played)
    print(f"mix.wav {'holds' if whole else 'DOES NOT hold'} all {len(played)} samples per channel, bit for bit")
    print(f"talkers: {len(list(folder.glob('live/source-*.wav')))} found, 2 present")
    return whole and live.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--soak", type=int, metavar="MINUTES")
    if minutes := parser.parse_args().soak:
        with tempfile.TemporaryDirectory() as folder:
            sys.exit(0 if soak(scene(ARRAY), minutes, Path(folder)) else 1)
    with threadpool_limits(1):
        for geometry, target in TARGETS.items():
            sound = scene(geometry)
            for job, separate, delay_s in ("tracking", False, 0), ("separation", True, 0), ("with --delay 1", True, 1):
                share = share_of_real_time(sound, geometry, separate, delay_s)
                print(f"{geometry:<15} {job:<15} {share:5.1%} of real time", f"(target: {target:.0%})" * separate)


if __name__ == "__main__":
    main()
