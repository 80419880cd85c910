"""Rendering two walkers, beside a fresh pyroomacoustics response for every 50 ms of their paths.

python benchmarks/simulate.py
"""

import time

import numpy as np
import pyroomacoustics as pra
from threadpoolctl import threadpool_limits

import audioloc

SIZE, RT60, SECONDS, STEP_S = [6, 5, 3], 0.4, 12, 0.05
SAMPLED = 10  # of the peer's responses for each walker; all cost the same, so the rest are not computed
CENTRE = [3, 2.5, 1]
MICS = np.vstack([audioloc.Array.load("circle:6:4.3cm").positions, [0, 0, 0]])
WALKS = {"ljspeech": ([0.5, 3.5, 1.6], [5.5, 3.5, 1.6]), "john": ([5.5, 1, 1.7], [0.5, 1.5, 1.7])}


def ours(laps: int) -> float:
    """Return the CPU seconds for the whole scene, with each walker going their way `laps` times, back and forth."""
    sources = [
        {"audio": voice, "path": [[SECONDS * lap / laps, *ends[lap % 2]] for lap in range(laps + 1)]}
        for voice, ends in WALKS.items()
    ]
    array = {"geometry": MICS, "at": CENTRE}
    start = time.process_time()
    audioloc.simulate({"size": SIZE, "rt60": RT60, "seconds": SECONDS, "snr_db": 20, "array": array, "source": sources})
    return time.process_time() - start


def peer() -> float:
    """Return the CPU seconds for the responses alone, with no convolution."""
    absorption, order = pra.inverse_sabine(RT60, SIZE)
    start = time.process_time()
    for ends in WALKS.values():
        for place in np.linspace(*ends, SAMPLED):
            room = pra.ShoeBox(SIZE, 16000, materials=pra.Material(absorption), max_order=order)
            room.add_source(place).add_microphone_array((MICS + CENTRE).T)
            room.compute_rir()
    return (time.process_time() - start) * SECONDS / STEP_S / SAMPLED


def main() -> None:
    threadpool_limits(1)
    pra.constants.set("num_threads", 1)
    ours(1)  # loads and compiles
    theirs = peer()
    print(f"{SECONDS} s, two walkers, {len(MICS)} microphones, RT60 {RT60} s; CPU time on one thread")
    print(f"pyroomacoustics {pra.__version__}, a response every 50 ms: {theirs:.1f} s, scaled up from {2 * SAMPLED}")
    for laps in 1, 3:
        seconds = ours(laps)
        print(
            f"audioloc, walking at {5 * laps / SECONDS:.2f} m/s: {seconds:.1f} s, {theirs / seconds:.0f} times as fast"
        )


if __name__ == "__main__":
    main()
