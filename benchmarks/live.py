"""What live processing costs, and whether a long run loses samples or grows in memory.

python benchmarks/live.py             # the share of one core that 4 and 8 microphones take, and how soon talkers show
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
import soxr
from threadpoolctl import threadpool_limits

import audioloc
from audioloc.geometry.array import changed
from audioloc.geometry.directions import angle_between, unit_vectors
from audioloc.live.sources import BLOCK_S
from audioloc.support.aliases import Floats
from audioloc.support.shipped import voices

RATE = 16000
ARRAY = "circle:4:3.2cm"
TARGETS = {ARRAY: 0.25, "circle:8:5cm": 0.5}  # shares of one core, with separation
PLAYBACK_TARGET = 0.3


def scene(geometry: str) -> Floats:
    """Return 30 s of a sitter and a walker who speak at once, (samples, mics)."""
    talkers = [
        {"audio": "john", "at": [4.5, 3.5, 1.2], "loop": True},
        {"audio": "cori", "path": [[0, 1, 1, 1.6], [15, 5, 1, 1.6], [30, 1, 1, 1.6]], "loop": True},
    ]
    array = {"geometry": geometry, "at": [3, 2.5, 1]}
    room = {"size": [6, 5, 3], "rt60": 0.4, "snr_db": 25, "seconds": 30, "array": array, "source": talkers}
    return audioloc.simulate(room, seed=1).mix.astype(np.float32)


def with_playback(sound: Floats) -> tuple[Floats, audioloc.Array]:
    """Add a loudspeaker that speaks throughout, 15 dB above the talkers, and a channel with what it plays."""
    samples, rate = sf.read(voices()["ljspeech"])
    played = np.resize(soxr.resample(samples, rate, RATE), len(sound))
    echo = np.column_stack([np.roll(played, 800 + lag) for lag in (0, 1, 3, 2)]) * 5.6 * sound.std() / played.std()
    return np.column_stack([sound + echo, played]).astype(np.float32), changed(audioloc.Array.load(ARRAY), playback=[4])


def delays_until_shown() -> tuple[list[float], list[float]]:
    """Return the seconds from the start of a turn until an update shows its talker: of first turns, and of later."""
    firsts: list[float] = []
    later: list[float] = []
    for seed in range(1, 5):
        talkers = [
            {"audio": name, "azimuth": 50 * seed + 120 * n, "offset": seed, "loop": True}
            | {"turns": [[start, start + 1.8] for start in np.arange(1 + 2.5 * n, 14, 7.5).tolist()]}
            for n, name in enumerate(voices())
        ]
        array = {"geometry": ARRAY, "at": [3, 2.5, 1]}
        room = {"size": [6, 5, 3], "rt60": 0.4, "snr_db": 20, "seconds": 16, "array": array, "source": talkers}
        case = audioloc.simulate(room, seed=seed)
        updates = audioloc.Stream(ARRAY, RATE).push(case.mix)
        for number, talker in enumerate(talkers, 1):
            sounding_s = case.truth.time_s[case.truth.source == number]
            there = unit_vectors(talker["azimuth"])
            shown_s = np.array(
                [u.time_s for u in updates for b in u.sources if angle_between(unit_vectors(b.azimuth_deg), there) < 20]
            )
            for turn, (start, _) in enumerate(talker["turns"]):
                onset_s = sounding_s[sounding_s >= start][0]
                (later if turn else firsts).append(shown_s[shown_s >= onset_s].min(initial=np.inf) - onset_s)
    return firsts, later


def share_of_real_time(sound: Floats, geometry: str | audioloc.Array, separate: bool, delay_s: float) -> float:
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
            if geometry == ARRAY:
                share = share_of_real_time(*with_playback(sound), separate=True, delay_s=0)
                print(f"{geometry:<15} {'and playback':<15} {share:5.1%} of real time (target: {PLAYBACK_TARGET:.0%})")
        for name, delays in zip(("first", "later"), delays_until_shown(), strict=True):
            print(f"{len(delays)} {name} turns are shown after {np.median(delays):.2f} s, at most {max(delays):.2f} s")


if __name__ == "__main__":
    main()
