"""Fits the score of who is who, and the network that says when a source sounds. Fit `voice` and `rows` first.

python -m recipes.score SOUNDS [--voice-model FILE.onnx] [--work DIR]
"""

from functools import partial
from pathlib import Path

import numpy as np

from audioloc.identity.features import FEATURE_VERSION, PairFeatures, SourceFeatures
from audioloc.identity.score import WEIGHTS_FILE
from audioloc.identity.voices.base import BUILTIN
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights, save_weights
from recipes.arguments import parse_arguments
from recipes.corpus import Corpus
from recipes.observed import kept, on_all_cores
from recipes.score.cases import Case, draw_scene, observed
from recipes.score.figures import Figures, figures_of, least_doubt
from recipes.score.network import train
from recipes.score.questions import ask_as_a_file, ask_as_a_stream

SCENES, HELD_OUT = 480, 80  # the last are not learnt from, and choose the thresholds
ROUNDS = 3
MODELS = "builtin", "trained"
TRAINED_COLUMNS = {
    "pair": slice(PairFeatures._fields.index("both_embedded"), len(PairFeatures._fields)),
    "source": slice(SourceFeatures._fields.index("log_embedded_s"), len(SourceFeatures._fields)),
}
# Each threshold on log-odds: whether it serves streams, and the values that are tried, of which the first is the start.
THRESHOLDS = {
    "least_scrap": (False, [-2.0, -4.0, -1.0]),
    "least_confirmed": (True, [1.0, 2.0, 3.0]),
    "least_stand_in": (True, [-3.0, -1.5, -4.5]),
}


def kept_case(corpus: Corpus, voice_model: str, folder: Path, seed: int) -> Case:
    return kept(folder / f"{seed}.pickle", lambda: observed(draw_scene(corpus, seed), voice_model))


def examples_of(weights: Weights, round_number: int, numbered_case: tuple[int, Case]) -> dict[str, Floats]:
    """Return what one case teaches, by network. Streams take long, so each round runs one with each voice model."""
    (number, case), examples = numbered_case, {}
    rng, by_truth = np.random.default_rng([number, round_number]), round_number == 0
    for model in MODELS[by_truth:]:
        own = case if model == "trained" else case.without_trained_voices()
        asked = [ask_as_a_file(own, weights, rng, with_activity=by_truth)]
        if model == MODELS[(number // 2 + round_number) % 2]:
            asked.append(ask_as_a_stream(own, weights, rng))
        for name in {name for some in asked for name in some}:
            if rows := [row for some in asked for row in some[name]]:
                examples[name if name == "activity" else f"{model}.{name}"] = np.array(rows, np.float32)
    return examples


def fitted(cases: list[Case]) -> dict[str, Floats]:
    weights = {name: np.array(values[0]) for name, (_, values) in THRESHOLDS.items()} | {"least_doubt": np.array(0.0)}
    taught: list[dict[str, Floats]] = []
    for round_number in range(ROUNDS):
        new = on_all_cores(partial(examples_of, weights, round_number), enumerate(cases))
        taught += new
        if round_number == 0:
            weights |= train(_gathered(new, "activity"), 1, units=24, steps=4000).tables("activity")
        for model in MODELS:
            # Pairs of groups are alike whichever model made them, so the built-in score learns from all.
            pairs = np.vstack([_gathered(taught, f"{own}.pair") for own in MODELS[model == "trained" :]])
            if model == BUILTIN:
                pairs[:, TRAINED_COLUMNS["pair"]] = 0
            weights |= train(pairs, 1, units=24, steps=5000).tables(f"{model}.pair")
            if round_number:  # a source's features hold the log-odds of pairs, which in the first round are the truth
                sources = _gathered(taught[len(cases) :], f"{model}.source")
                weights |= train(sources, 2, units=12, steps=2500, noise=0.15).tables(f"{model}.source")
    return weights


def _gathered(taught: list[dict[str, Floats]], name: str) -> Floats:
    tables = [some[name] for some in taught if name in some]
    return np.vstack(tables) if tables else np.zeros((0, len(PairFeatures._fields) + 1), np.float32)


def measured(cases: list[Case], weights: Weights, *, causal: bool) -> list[Figures]:
    return on_all_cores(partial(figures_of, weights=weights, causal=causal), cases)


def with_thresholds(cases: list[Case], weights: dict[str, Floats]) -> dict[str, Floats]:
    """Choose each threshold in turn by the least cost, with both voice models."""
    cases = [case if n // 2 % 2 else case.without_trained_voices() for n, case in enumerate(cases)]
    for name, (causal, values) in THRESHOLDS.items():
        trials = [weights | {name: np.array(value)} for value in values]
        costs = [np.mean([one.cost for one in measured(cases, trial, causal=causal)]) for trial in trials]
        print(name, dict(zip(values, np.round(costs, 3).tolist(), strict=True)), flush=True)
        weights = trials[np.argmin(costs)]
    return weights | {"least_doubt": np.array(least_doubt(measured(cases, weights, causal=False)))}


def main() -> None:
    sounds, work, voice_model = parse_arguments(__doc__, with_voice_model=True)
    make = partial(kept_case, Corpus.of(sounds, "calibration"), voice_model, work / "score")
    cases = on_all_cores(make, range(SCENES))
    held_out = [case for case in cases[-HELD_OUT:] if case.is_speech.any()]
    save_weights(WEIGHTS_FILE, FEATURE_VERSION, with_thresholds(held_out, fitted(cases[:-HELD_OUT])))


if __name__ == "__main__":
    main()
