"""Fits the row classifier, and prints its errors on speakers and sounds that it never heard.

python -m recipes.rows SOUNDS [--work DIR]
"""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from audioloc.identity.beams import Beams
from audioloc.identity.classifier import WEIGHTS_FILE
from audioloc.identity.clues import FEATURE_VERSION
from audioloc.identity.observer import Observer
from audioloc.identity.rows import joined
from audioloc.support.weights import save_weights
from audioloc.tracking.tracklets import confidence
from recipes.arguments import parse_arguments
from recipes.corpus import RATE, Corpus
from recipes.observed import NOBODY, kept, on_all_cores, row_truth, tracked
from recipes.rows.network import Network, Tracklet, train
from recipes.scenes import draw_conversation, draw_mixture

SCENES = {"train": 1500, "test": 100}
LONGEST = 40  # rows; a longer tracklet is learnt from in pieces


def tracklets_of(corpus: Corpus, seed: int) -> list[Tracklet]:
    """Draw a scene, and return its tracklets. One scene in forty is a conversation."""
    rng = np.random.default_rng([1, seed])
    scene = draw_mixture(corpus, 4, rng) if seed % 40 else draw_conversation(corpus, rng)
    observer = Observer(Beams(scene.array, RATE), scene.array.rank)
    parts = [part for batch in tracked(scene) if len((part := observer.describe(*batch)).rows)]
    if not parts:
        return []
    rows, clues = joined(*(part.rows for part in parts)), np.vstack([part.clues for part in parts])
    truth = row_truth(scene, rows)
    is_direct = truth.source != NOBODY
    answers = np.column_stack([scene.is_speech[truth.source], is_direct])
    weights = np.column_stack([is_direct & truth.known, truth.known]) * confidence(rows["llr"] / 2)[:, None]
    members = (np.flatnonzero(rows["tracklet"] == label) for label in np.unique(rows["tracklet"][~rows["steady"]]))
    pieces = (piece for own in members for piece in np.array_split(own, len(own) // LONGEST + 1))
    return [Tracklet(*(table[piece].astype(np.float32) for table in (clues, answers, weights))) for piece in pieces]


def _kept_tracklets(corpus: Corpus, folder: Path, seed: int) -> list[Tracklet]:
    return kept(folder / f"{seed}.pickle", partial(tracklets_of, corpus, seed))


def report(network: Network, tracklets: list[Tracklet]) -> None:
    with torch.no_grad():
        log_odds = [network(torch.from_numpy(tracklet.clues[None]))[0].numpy() for tracklet in tracklets]
    for column, yes, no in (0, "speech", "another sound"), (1, "direct sound", "an echo"):
        long = [(t, own) for t, own in zip(tracklets, log_odds, strict=True) if t.weights[:, column].sum() > 3]
        said = np.array([t.weights[:, column] @ own[:, column] > 0 for t, own in long])
        true = np.array([np.average(t.truth[:, column], weights=t.weights[:, column]) > 0.5 for t, _ in long])
        print(f"tracklets of {yes} taken for {no}: {1 - said[true].mean():.1%}; the reverse: {said[~true].mean():.1%}")


def main() -> None:
    sounds, work, _ = parse_arguments(__doc__)
    tracklets = {}
    for split in "train", "test":
        make = partial(_kept_tracklets, Corpus.of(sounds, split), work / "rows" / split)
        tracklets[split] = [tracklet for some in on_all_cores(make, range(SCENES[split])) for tracklet in some]
    network = train(tracklets["train"])
    save_weights(WEIGHTS_FILE, FEATURE_VERSION, network.tables())
    report(network, tracklets["test"])


if __name__ == "__main__":
    main()
