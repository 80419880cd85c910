"""Does the count stay right when a recording is changed a little?

python benchmarks/variants.py CASE...    # case folders, each with a mix.*, array.toml and truth.csv
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile as sf

import audioloc
from audioloc.geometry.array import channels_of, subarray
from audioloc.scoring.truth import read_truth
from audioloc.support.aliases import Floats

CUT_S = 2.0  # or a fifth of a short recording


def variants_of(sound: Floats, rate: int, array: audioloc.Array) -> Iterator[tuple[str, Floats, audioloc.Array, float]]:
    """Yield a name, the sound, its array, and the time in the original at which it starts."""
    rng = np.random.default_rng(len(sound))
    if len(array) > 3:
        kept = np.delete(np.arange(len(array)), rng.integers(len(array))).tolist()
        yield "a microphone dropped", sound, subarray(array, kept), 0
    cut = int(min(CUT_S * rate, len(sound) / 5))
    yield "the start cut off", sound[cut:], array, cut / rate
    yield "20 dB softer, in 16 bits", np.round(0.1 * sound * 2**15) / 2**15, array, 0
    level = sound[:, channels_of(array)].std(axis=0).mean()
    yield "hiss 25 dB down", sound + 10 ** (-25 / 20) * level * rng.standard_normal(sound.shape), array, 0


def variants(cases: list[Path]) -> None:
    right = defaultdict(list)
    for case in cases:
        (sound, rate), truth = sf.read(next(case.glob("mix.*"))), read_truth(case / "truth.csv")
        for name, changed, array, start_s in variants_of(sound, rate, audioloc.Array.load(case / "array.toml")):
            result = audioloc.track(changed, array, sample_rate=rate)
            found, wanted = len(result.talkers or result.sources), len(set(truth.source[~(truth.time_s < start_s)]))
            for group in name, case.parent.name, "all":
                right[group].append(found == wanted)
            if found != wanted:
                print(f"{case.name}, {name}: {found} for {wanted}", flush=True)
    for group, outcomes in right.items():
        print(f"{group}: {np.mean(outcomes):.0%} of {len(outcomes)} keep the right count")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, nargs="+")
    variants(parser.parse_args().cases)


if __name__ == "__main__":
    main()
