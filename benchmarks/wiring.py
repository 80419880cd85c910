"""How many injected wiring faults are noticed and repaired, and how many sound recordings are blamed.

    python benchmarks/wiring.py [--scenes N] [--seed N]    random simulated rooms and arrays
    python benchmarks/wiring.py CASE...                    folders with mix.* and array.toml

A fault is noticed if `track` would warn, and found if `check` names one. It is repaired if the array
that `check` writes has every true microphone, the right way up, and each distance within 25%. Late and
drifting channels must also stay within a third of a sample, and a rotated device must get its own order back.
"""

import argparse
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

import audioloc
from audioloc.calibration import Monitor
from audioloc.calibration.order import symmetries
from audioloc.frontend.inspection import inspect
from audioloc.frontend.recording import open_recording
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.keys import MAX_WIDTH
from audioloc.geometry.presets import PRESETS
from audioloc.support.aliases import Floats

SCALES = {"stated 2x too large": 2, "stated 2x too small": 0.5, "stated 10x too large": 10, "stated 10x too small": 0.1}
FAULTS = "two swapped", "rotated", "shuffled", "one inverted", "swapped and inverted", "processed", "dead", "duplicated"
TIMING = "late by one", "late by many", "drifting"
EMPTIES = "rotated with empties"
SECONDS = 8

Scene = tuple[str, Floats, int, Array]


def random_scenes(count: int, rng: np.random.Generator) -> Iterator[Scene]:
    """Presets, shorthands and irregular arrays, from free field to a hall, with 1 to 3 talkers."""
    names = [name for name, preset in PRESETS.items() if not preset.array.hearing]
    names += ["line:3:6cm", "line:8:3cm", "circle:3:5cm", "circle:5:4cm", "2l:3:4cm", "2l:4:4cm"]
    for index in range(count):
        if index % 4 == 3:
            positions = rng.uniform(-1, 1, (rng.integers(4, 9), 3)) * [0.12, 0.07, rng.choice([0, 0.06])]
        else:
            positions = Array.load(str(rng.choice(names))).positions
        talkers = [
            {"audio": str(voice), "azimuth": rng.uniform(0, 360), "distance": rng.uniform(0.8, 1.7), "height": 1.4}
            for voice in rng.permutation(["john", "cori", "ljspeech"])[: rng.integers(1, 4)]
        ]
        size = [rng.uniform(4.5, 8), rng.uniform(4.5, 7), rng.uniform(2.5, 3.5)]
        room = {
            "size": size,
            "rt60": float(rng.choice([0, 0.2, 0.3, 0.5, 0.8])),
            "snr_db": rng.uniform(10, 40),
            "sensor_snr_db": rng.uniform(25, 50),
            "seconds": SECONDS,
            "array": {"geometry": positions.tolist(), "at": [size[0] / 2.1, size[1] / 1.9, 1], "gain_error_db": 1.5},
            "source": talkers,
        }
        case = audioloc.simulate(room, seed=index)
        yield f"scene {index} (RT60 {room['rt60']} s, {Array(positions)})", case.mix, case.sample_rate, Array(positions)


def stored_scenes(folders: list[Path]) -> Iterator[Scene]:
    for folder in folders:
        recording = open_recording(next(folder.glob("mix.*")))
        samples = np.vstack(list(recording.blocks(2**16)))
        yield folder.name, samples, recording.sample_rate, Array(recording.array.positions)


def inject(fault: str, mix: Floats, rate: int, array: Array, rng: np.random.Generator) -> tuple[Floats, list[int], int]:
    """Return the faulty sound, the microphone on each channel (-1 for none), and the inverted channel (or -1)."""
    mics = np.arange(len(array))
    first, second = rng.choice(mics, 2, replace=False)
    if "swapped" in fault:
        mics[[first, second]] = second, first
    elif fault == "rotated":
        mics = np.roll(mics, rng.integers(1, len(mics)))
    elif fault == "shuffled":
        mics = rng.permutation(mics)
    sound, inverted = mix[:, mics], rng.integers(len(mics)) if "inverted" in fault else -1
    if inverted >= 0:
        sound[:, inverted] *= -1
    if fault == "processed":  # a device's beamformer: a louder, compressed mix, up to 20 ms late
        sound[:, first] = np.tanh(3 * np.roll(mix.mean(axis=1), rng.integers(rate // 50)))
    elif fault == "dead":
        sound[:, first] = rng.choice([0, 0.003, 0.05]) * mix.std() * rng.normal(size=len(mix))
    elif fault == "duplicated":
        sound[:, first] = sound[:, second]
    if fault in ("processed", "dead", "duplicated"):
        mics[first] = -1
    return sound, mics.tolist(), int(inverted)


def is_repaired(mended: Array, true: Array, mics: list[int], inverted: int) -> bool:
    heard = [mics[channel] for channel in channels_of(mended)]
    if sorted(heard) != sorted(mic for mic in mics if mic >= 0):
        return False
    signs = {
        sign * (-1 if channel == inverted else 1)
        for channel, sign in zip(channels_of(mended), mended.polarity, strict=True)
    }
    return len(signs) == 1 and np.allclose(mended.distances, true.distances[heard][:, heard], rtol=0.25)


def out_of_step(fault: str, mix: Floats, rate: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the faulty sound, and each channel's lag in samples at the start and at the end, (2, channels)."""
    mics, numbers = mix.shape[1], np.arange(len(mix))
    patterns = [np.arange(mics) % 2 == 1, np.arange(mics) >= mics // 2, np.arange(mics) == rng.integers(mics)]
    some, sound = patterns[rng.integers(3)], mix.copy()
    late = {"late by one": 1, "late by many": round(2 ** rng.uniform(1, 12))}.get(fault, 0)
    pace = 1 + (fault == "drifting") * rng.choice([-1e-6, 1e-6]) * 10 * 20 ** rng.random()
    for channel in np.flatnonzero(some):
        fine = resample_poly(mix[:, channel], 16, 1)
        sound[:, channel] = np.interp(16 * (numbers - late) / pace, np.arange(len(fine)), fine, 0, 0)
    return sound, np.outer([late, late + (pace - 1) * len(mix)], some)


def timing_trial(fault: str, mix: Floats, rate: int, array: Array, rng: np.random.Generator) -> list[bool]:
    sound, lags = out_of_step(fault, mix, rate, rng)
    noticed, found, mended, _ = judge(sound, rate, array)
    if channels_of(mended) != channels_of(array) or not np.allclose(mended.positions, array.positions):
        return [noticed, found, False]
    written = np.multiply(mended.delay_s, rate) + np.outer([0, 1e-6 * len(mix)], mended.drift_ppm)
    return [noticed, found, bool(np.ptp(written - lags, axis=1).max() < 1 / 3)]


def empties_trial(mix: Floats, rate: int, array: Array, rng: np.random.Generator) -> list[bool]:
    """A device with two empty channels after its microphones. Only a warning of wrong directions counts."""
    mics, shift = list(range(len(array))), int(rng.integers(1, len(array) + 2))
    sound = np.roll(np.pad(mix, ((0, 0), (0, 2))), shift, axis=1)
    recording = open_recording(sound, Array(array.positions, channels=mics), sample_rate=rate, mend=False)
    inspection = inspect(recording)
    return [
        any("directions are wrong" in warning for warning in recording.warnings),
        bool(inspection.faults),
        channels_of(inspection.array) == [(mic + shift) % sound.shape[1] for mic in mics],
    ]


def wiring_trial(fault: str, mix: Floats, rate: int, array: Array, rng: np.random.Generator) -> list[bool] | None:
    """Return whether the fault is noticed, found and repaired; None for one that no sound can show."""
    if fault in TIMING:
        return timing_trial(fault, mix, rate, array, rng)
    if fault == EMPTIES:
        return empties_trial(mix, rate, array, rng) if len(array) > 3 else None
    sound, mics, inverted = inject(fault, mix, rate, array, rng)
    if not is_detectable(fault, array, mics):
        return None
    noticed, found, mended, _ = judge(sound, rate, Array(array.positions * SCALES.get(fault, 1)))
    return [noticed, found, found and is_repaired(mended, array, mics, inverted)]


def is_detectable(fault: str, array: Array, mics: list[int]) -> bool:
    """A symmetry of the array is no fault to the ear, and of two microphones neither can be spared."""
    if fault in SCALES:
        return SCALES[fault] * array.distances.max() <= MAX_WIDTH
    if -1 in mics:
        return len(array) > 2
    return "inverted" in fault or all(order.tolist() != mics for order, _ in symmetries(array))


def judge(sound: Floats, rate: int, array: Array) -> tuple[bool, bool, Array, float]:
    """Return whether `track` warns, whether `check` does, the array that it writes, and the monitor's CPU seconds."""
    recording = open_recording(sound, array, sample_rate=rate)
    blocks = list(recording.blocks(rate // 10))
    start = time.process_time()
    monitor = Monitor(recording.array, rate)
    for block in blocks:
        monitor.push(block)
    warnings = monitor.warnings()
    cpu_s = time.process_time() - start
    inspection = inspect(recording)
    return bool(recording.warnings or warnings), bool(recording.warnings or inspection.faults), inspection.array, cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="inject only the faults that match this pattern")
    parser.add_argument("--verbose", action="store_true", help="name every miss")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    tally: dict[str, list[list[bool]]] = defaultdict(list)
    blamed, costs = 0, []
    for name, mix, rate, array in stored_scenes(options.cases) if options.cases else random_scenes(options.scenes, rng):
        noticed, found, _, cpu_s = judge(mix, rate, array)
        costs.append(cpu_s)
        if noticed or found:
            blamed += 1
            print(f"blamed though sound: {name}")
        for fault in filter(re.compile(options.only).search, (*FAULTS, *SCALES, *TIMING, EMPTIES)):
            if outcome := wiring_trial(fault, mix[: SECONDS * rate], rate, array, rng):
                tally[fault].append(outcome)
                if options.verbose and not all(tally[fault][-1]):
                    print(f"{name}, {fault}: {tally[fault][-1]}", flush=True)
    print(f"{'fault':22} trials  noticed  found  repaired")
    tally["all"] = [row for rows in tally.values() for row in rows]
    for fault, rows in tally.items():
        print(f"{fault:22} {len(rows):6} " + " ".join(f"{share:7.1%}" for share in np.mean(rows, axis=0)))
    print(f"Untouched: {blamed} of {len(costs)} blamed. The monitor took {np.mean(costs):.3f} CPU s for each.")


if __name__ == "__main__":
    main()
