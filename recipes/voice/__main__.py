"""Fits the built-in voice model, and prints its equal error rates.

python -m recipes.voice SOUNDS [--measure MODEL]    # with --measure it fits nothing, and tries that voice model
"""

import argparse
from pathlib import Path

import numpy as np

from audioloc.identity.voices.builtin import FEATURE_VERSION, WEIGHTS_FILE
from audioloc.identity.voices.choice import open_voice_model
from audioloc.support.weights import save_weights
from recipes.corpus import Corpus
from recipes.voice.data import turns_of
from recipes.voice.network import train
from recipes.voice.trials import equal_error_rate

TURNS, STEPS = 28, 6000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path)
    parser.add_argument("--measure", metavar="MODEL")
    arguments = parser.parse_args()
    if not arguments.measure:
        turns = turns_of(Corpus.of(arguments.sounds, "train").voices, TURNS, np.random.default_rng(0))
        save_weights(WEIGHTS_FILE, FEATURE_VERSION, train(*turns, STEPS).tables())
    model = open_voice_model(arguments.measure or "builtin")
    for split in "test", "spontaneous":
        paths = [path for path in Corpus.of(arguments.sounds, split).voices if path.name[0].isalpha()]
        for seconds in 1.5, 3.0:
            print(f"{split}, {seconds:g} s: {equal_error_rate(model.embed, paths, seconds):.1%}", flush=True)


if __name__ == "__main__":
    main()
