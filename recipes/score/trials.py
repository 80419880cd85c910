"""Counts unseen speakers who lean, and five who sit for twenty minutes, with both voice models.

python -m recipes.score.trials SOUNDS [--voice-model FILE.onnx] [--work DIR]
"""

from functools import partial
from pathlib import Path

import numpy as np

from audioloc.identity.causal import identify_causally
from audioloc.identity.offline import identify
from recipes.arguments import parse_arguments
from recipes.corpus import Corpus
from recipes.observed import kept, on_all_cores
from recipes.scenes import draw_sitters
from recipes.score.cases import observed

# People, seconds, and the metres by which the first leans aside for every second turn.
PLANS = [(5, 1200, 0.0), *[(2, 36, lean_m) for lean_m in (0.2, 0.35) for _ in range(5)]]


def counts(corpus: Corpus, voice_model: str, folder: Path, number: int) -> list[int]:
    """Return the talkers found in a file and in a stream: with the built-in model, and then with the trained one."""
    scene = partial(draw_sitters, corpus, *PLANS[number], np.random.default_rng([4, number]))
    case, found = kept(folder / f"{number}.pickle", lambda: observed(scene(), voice_model)), []
    for evidence in case.without_trained_voices().evidence, case.evidence:
        for tracks in identify(evidence, case.array).tracks, identify_causally(evidence, case.array):
            found.append(sum(track.kind == "speech" for track in tracks))
    return found


def main() -> None:
    sounds, work, voice_model = parse_arguments(__doc__, with_voice_model=True)
    table = on_all_cores(partial(counts, Corpus.of(sounds, "test"), voice_model, work / "trials"), range(len(PLANS)))
    print("people, seconds, lean: built-in file, stream; trained file, stream")
    for plan, found in zip(PLANS, table, strict=True):
        print(plan, found)


if __name__ == "__main__":
    main()
