"""Fits the score of who is who, and the network that says when a source sounds. Fit `voice` and `rows` first.

python -m recipes.score SOUNDS [--voice-model FILE.onnx] [--work DIR]
"""

from collections import defaultdict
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
from recipes.score.activity import activity_examples
from recipes.score.cases import Case, draw_scene, observed
from recipes.score.figures import Figures, figures_of, least_doubt
from recipes.score.network import averaged, train
from recipes.score.questions import ask_as_a_file, ask_as_a_stream

SCENES = 660
HELD_OUT = 7  # every seventh is not learnt from, and chooses the thresholds
ROUNDS = 3
LONGEST_MIXTURE = 120  # intervals
MODELS = "builtin", "trained"
TRAINED_COLUMNS = {
    "pair": slice(PairFeatures._fields.index("both_embedded"), len(PairFeatures._fields)),
    "source": slice(SourceFeatures._fields.index("log_embedded_s"), len(SourceFeatures._fields)),
}
# The scenes are harsher than most recordings, and would choose 0. This gave the fewest wrong counts on the yardstick.
LEAST_SOURCE = 1.5
# Each threshold on log-odds: whether it serves streams, and the values that are tried, of which the first is the start.
THRESHOLDS = {
    "least_scrap": (False, [-2.0, -4.0, -1.0]),
    "least_confirmed": (True, [1.0, 2.0, 3.0]),
    "least_stand_in": (True, [-3.0, -1.5, -4.5]),
}


def kept_case(corpus: Corpus, voice_model: str, folder: Path, seed: int) -> Case:
    return kept(folder / f"{seed}.pickle", lambda: observed(draw_scene(corpus, seed), voice_model))


def examples_of(weights: Weights, round_number: int, numbered_case: tuple[int, Case]) -> dict[str, Floats]:
    """Return what one case teaches, by network. It is run whole with one voice model, and in part with the other."""
    number, case = numbered_case
    rng = np.random.default_rng([number, round_number])
    examples: dict[str, list[list[float]]] = defaultdict(list)
    whole_with = "trained" if round_number == 0 else MODELS[(number // 2 + round_number) % 2]
    for model in MODELS if round_number else [whole_with]:
        own = (case if model == "trained" else case.without_trained_voices()).with_like_voices(rng)
        is_long = case.evidence.stop > LONGEST_MIXTURE
        asked = [ask_as_a_file(own.excerpt(rng) if is_long and model != whole_with else own, weights, rng)]
        if model == whole_with and rng.random() < (0.6 if round_number else 0.3):  # streams take long
            asked.append(ask_as_a_stream(own, weights, rng))
        for some in asked:
            for name, rows in some.items():
                examples[f"{model}.{name}"] += rows
    return {name: np.array(rows, np.float32) for name, rows in examples.items() if rows}


def fitted(cases: list[Case]) -> dict[str, Floats]:
    weights = {name: np.array(values[0]) for name, (_, values) in THRESHOLDS.items()}
    weights |= {"least_source": np.array(LEAST_SOURCE), "least_doubt": np.array(0.0)}
    tables = [table for some in on_all_cores(activity_examples, enumerate(cases)) for table in some]
    weights |= train(np.vstack(tables), 1, units=24, steps=4000).tables("activity")
    taught: list[dict[str, Floats]] = []
    for round_number in range(ROUNDS):
        taught += on_all_cores(partial(examples_of, weights, round_number), enumerate(cases))
        weights |= networks(taught, len(cases))
    return weights


def networks(taught: list[dict[str, Floats]], first_round: int) -> dict[str, Floats]:
    """Fit the score to all rounds so far. first_round: how many of `taught` are of that."""
    weights: dict[str, Floats] = {}
    for model in MODELS:
        weights |= _mean_of_fits(_gathered(taught, model, "pair"), f"{model}.pair", 1, units=16, steps=2500)
        if later := taught[first_round:]:  # a source's features hold the odds of pairs, which at first are the truth
            weights |= _mean_of_fits(_gathered(later, model, "source"), f"{model}.source", 2, units=12, steps=1500)
    return weights


def _mean_of_fits(examples: Floats, name: str, outputs: int, *, units: int, steps: int) -> dict[str, Floats]:
    """The examples come from few scenes, so one fit differs from the next, and the mean of several is steadier."""
    fits = [train(examples, outputs, units=units, steps=steps, noise=0.2, seed=seed) for seed in range(3)]
    return averaged([fit.tables(name) for fit in fits], name)


def _gathered(taught: list[dict[str, Floats]], model: str, network: str) -> Floats:
    """Groups are alike whichever voice model made them, so the built-in score learns from those of both."""
    names = [f"{own}.{network}" for own in (MODELS if model == BUILTIN else [model])]
    examples = np.vstack([some[name] for some in taught for name in names if name in some])
    if model == BUILTIN:
        examples[:, TRAINED_COLUMNS[network]] = 0
    return examples


def measured(cases: list[Case], weights: Weights, *, causal: bool) -> list[Figures]:
    return on_all_cores(partial(figures_of, weights=weights, causal=causal), cases)


def with_thresholds(cases: list[Case], weights: dict[str, Floats]) -> dict[str, Floats]:
    """Choose each threshold in turn by the least cost, with both voice models."""
    cases = [case.with_like_voices(np.random.default_rng(n)) for n, case in enumerate(cases)]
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
    held_out = [case for case in cases[::HELD_OUT] if case.is_speech.any()]
    weights = fitted([case for n, case in enumerate(cases) if n % HELD_OUT])
    save_weights(WEIGHTS_FILE, FEATURE_VERSION, with_thresholds(held_out, weights))


if __name__ == "__main__":
    main()
