"""Are the people right: on fresh lifelike scenes, and on recordings that are changed a little?

python benchmarks/people.py scenes SOUNDS [--each N]    # SOUNDS as `scenes.py` describes it; only its held-out part
python benchmarks/people.py variants CASE...            # case folders, each with a mix.*, array.toml and truth.csv
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile as sf
from scenes import KINDS, Sounds, draw_case

import audioloc
from audioloc.geometry.array import channels_of, subarray
from audioloc.scoring.truth import read_truth
from audioloc.support.aliases import Floats

FIGURES = "count_ok", "idf1", "der", "sdr_gain_db", "leak_db"
CUT_S = 2.0  # or a fifth of a short recording


def fresh_scenes(folder: Path, each: int) -> None:
    sounds, everything = Sounds.of(folder, held_out=True), []
    print("| Scene |", " | ".join(f"`{name}`" for name in FIGURES), "|\n|---|" + "---:|" * len(FIGURES))
    for k, kind in enumerate(KINDS):
        cases = (draw_case(kind, sounds, np.random.default_rng([1, k, n])) for n in range(each))
        scores = [audioloc.score(c, audioloc.separate(c.mix, c.array, sample_rate=c.sample_rate)) for c in cases]
        print_means(kind, scores)
        everything += scores
    print_means("All", everything)


def print_means(name: str, scores: list[dict[str, float]]) -> None:
    columns = ([score[figure] for score in scores if figure in score] for figure in FIGURES)
    print(f"| {name} |", " | ".join(f"{np.mean(c):.2f}" if c else "–" for c in columns), "|", flush=True)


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
    parser.add_argument("job", choices=["scenes", "variants"])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--each", type=int, default=4, help="scenes of each kind")
    arguments = parser.parse_args()
    if arguments.job == "scenes":
        fresh_scenes(arguments.folders[0], arguments.each)
    else:
        variants(arguments.folders)


if __name__ == "__main__":
    main()
