"""Fits the walkers' network, and prints what it adds on speakers that it never heard.

python -m recipes.walkers SOUNDS [--rooms N] [--steps N]    # needs PyTorch
python -m recipes.walkers SOUNDS --measure                  # fits nothing, and tries the shipped weights
"""

import argparse
from pathlib import Path

import numpy as np

from audioloc.separation.offline.walkers.features import FEATURE_VERSION
from audioloc.separation.offline.walkers.network import WEIGHTS_FILE, part_gains
from audioloc.support.weights import Weights, load_weights, save_weights
from recipes.corpus import Corpus, Split
from recipes.walkers.examples import Example, examples_of
from recipes.walkers.network import train
from recipes.walkers.scenes import draw_mixes

ROOMS, STEPS, TEST_ROOMS = 28, 4000, 4
SEEDS: dict[Split, int] = {"train": 0, "calibration": 1, "test": 2}


def draw_examples(sounds: Path, split: Split, rooms: int) -> list[Example]:
    voices = Corpus.of(sounds, split).voices
    examples = []
    for number in range(rooms):
        for mix in draw_mixes(voices, number, np.random.default_rng([SEEDS[split], number])):
            examples += examples_of(mix)
    return examples


def improvement_db(weights: Weights, example: Example) -> float:
    """Return by how much the network lowers the error of a voice, in the bins that it works on."""
    mended = (part_gains(example.inputs.astype(np.float32), weights) * example.parts).sum(axis=0)
    before, after = (np.linalg.norm(voice - example.reference) for voice in (example.parts[0], mended))
    return 20 * np.log10(before / after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path)
    parser.add_argument("--rooms", type=int, default=ROOMS)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--measure", action="store_true")
    arguments = parser.parse_args()
    if not arguments.measure:
        network = train(draw_examples(arguments.sounds, "train", arguments.rooms), arguments.steps)
        save_weights(WEIGHTS_FILE, FEATURE_VERSION, network.tables())
    weights = load_weights(WEIGHTS_FILE, FEATURE_VERSION)
    figures = [improvement_db(weights, example) for example in draw_examples(arguments.sounds, "test", TEST_ROOMS)]
    print(f"{len(figures)} test voices improve by {np.mean(figures):.2f} dB, the worst by {min(figures):.2f} dB.")


if __name__ == "__main__":
    main()
