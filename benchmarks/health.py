"""What a fault costs that begins halfway through a recording: python benchmarks/health.py [--causal] CASE...

Each case is a folder with a mix, its array, its truth and its references. For each fault it prints the number of
talkers, the SDR gain, and the first words of the warning.
The last row is an array that never had its last microphone.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

import audioloc
from audioloc.geometry.array import channels_of, subarray


def faults(clean: np.ndarray) -> dict[str, np.ndarray]:
    """Return (samples, mics) for each fault."""
    half, mics = len(clean) // 2, clean.shape[1]
    late = np.arange((mics + 1) // 2, mics)

    def from_on(start: int, channels: list[int], samples: np.ndarray) -> np.ndarray:
        sound = clean.copy()
        sound[start:, channels] = samples[start:]
        return sound

    return {
        "none": clean,
        "slip of 3 samples": from_on(half, late.tolist(), np.roll(clean[:, late], 3, axis=0)),
        "inversion": from_on(half, [1], -clean[:, [1]]),
        "swap": from_on(half, [0, 1], clean[:, [1, 0]]),
        "hiss on the first": from_on(half, [0], clean.std() * np.random.default_rng(0).normal(size=(len(clean), 1))),
        "last dead": from_on(half, [mics - 1], 0 * clean[:, :1]),
    }


def main(words: list[str]) -> None:
    for case in (Path(word) for word in words if word != "--causal"):
        given = audioloc.Array.load(case / "array.toml")
        sound, rate = soundfile.read(next(case.glob("mix.*")), dtype="float32")
        clean, array = sound[:, channels_of(given)], audioloc.Array(given.positions)
        trials = [(name, samples, array) for name, samples in faults(clean).items()]
        trials.append(("without the last", clean, subarray(array, range(len(array) - 1))))
        for name, samples, used in trials:
            result = audioloc.separate(samples, used, sample_rate=rate, causal="--causal" in words)
            gain_db = audioloc.score(case, result)["sdr_gain_db"]
            warning = "".join(result.warnings[:1])[:60]
            print(f"{case.name:18} {name:20} {len(result.talkers)} talkers {gain_db:5.1f} dB  {warning}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
