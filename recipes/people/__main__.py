"""Fits the log-likelihood ratio that two voiceprints are one person's, and tries it on unseen speakers.

python -m recipes.people SOUNDS [--voice-model FILE.onnx] [--work DIR]
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from audioloc.identity.clustering import Clustering
from audioloc.identity.groups import Group
from audioloc.identity.offline import find_sources
from audioloc.identity.people import FEATURE_VERSION, WEIGHTS_FILE, People, Voiceprint, match_features
from audioloc.identity.score import Score
from audioloc.identity.segments import segments_of
from audioloc.support.aliases import Floats
from audioloc.support.weights import save_weights
from recipes.arguments import parse_arguments
from recipes.corpus import RATE, Corpus, read
from recipes.observed import NOBODY, kept, on_all_cores
from recipes.scenes import draw_introductions
from recipes.score.cases import Case, observed
from recipes.score.network import train

TALKERS = 3  # in a scene
MODELS = "builtin", "trained"
KNOWN, TRIALS = 5, 400  # people in a file, and files that are drawn for the figures


class Meeting(NamedTuple):
    voices: list[Path]
    half: int
    """Of each voice's recording. The two halves have other words."""
    case: Case


def meeting(corpus: Corpus, voice_model: str, folder: Path, plan: tuple[int, list[Path], int]) -> Meeting:
    number, voices, half = plan
    scene = partial(draw_introductions, corpus, voices, half, np.random.default_rng([3, number]))
    return Meeting(voices, half, kept(folder / f"{number}.pickle", lambda: observed(scene(), voice_model)))


def meetings(corpus: Corpus, voice_model: str, folder: Path, rounds: int) -> list[Meeting]:
    """In each round everybody speaks once, with other people and in another room."""
    rng, voices = np.random.default_rng(0), [path for path in corpus.voices if len(read(path)) > 20 * RATE]
    tables = [
        ([voices[n] for n in some], round_number % 2)
        for round_number in range(rounds)
        for some in np.array_split(rng.permutation(len(voices)), len(voices) // TALKERS)
    ]
    plans = [(number, *table) for number, table in enumerate(tables)]
    return on_all_cores(partial(meeting, corpus, voice_model, folder), plans)


def found_talkers(meeting: Meeting, model: str) -> dict[Path, Group]:
    """Identify blind, and return each speaker's greatest group. Whoever was not found is missing."""
    case = meeting.case if model == "trained" else meeting.case.without_trained_voices()
    score = Score(case.array.rank, case.evidence.voice_spread)
    sources, _ = find_sources(Clustering(segments_of(case.evidence), score), score, None)
    owners = ((case.owner(source.group), source.group) for source in reversed(sources) if source.kind == "speech")
    return {meeting.voices[owner]: group for owner, group in owners if owner != NOBODY}


def voiceprints(heard: list[Meeting], model: str, half: int) -> list[tuple[Path, Voiceprint]]:
    groups = [pair for one in heard if one.half == half for pair in found_talkers(one, model).items()]
    return [(voice, own) for voice, group in groups if (own := Voiceprint.of(group, trained=model == "trained"))]


def examples(heard: list[Meeting], model: str, spread: float) -> Floats:
    """Return as many pairs of one person as of two, so that log-odds are log-likelihood ratios."""
    first, second = (voiceprints(heard, model, half) for half in (0, 1))
    table = np.array([[*match_features(a, b, spread), who == other] for who, a in first for other, b in second])
    same, different = table[table[:, -1] == 1], table[table[:, -1] == 0]
    return np.vstack([np.resize(same, different.shape), different]).astype(np.float32)


def report(heard: list[Meeting], model: str, spread: float | None) -> None:
    """Enrol from one half's meetings, and name the talkers in the other's."""
    rng, enrolled = np.random.default_rng(0), {str(voice): own for voice, own in voiceprints(heard, model, 0)}
    later = [(one.voices, found_talkers(one, model)) for one in heard if one.half == 1]
    known_named, strangers_named = [], []
    for _ in range(TRIALS):
        people = People(model, "", {name: enrolled[name] for name in rng.choice(list(enrolled), KNOWN, replace=False)})
        for voices, groups in later:
            names = people.names({voices.index(voice): group for voice, group in groups.items()}, spread)
            for number, voice in enumerate(map(str, voices)):
                if voice in people.voiceprints:
                    known_named.append(names.get(number) == voice)
                else:
                    strangers_named.append(number in names)
    print(
        f"{model}: {np.mean(known_named):.1%} get their name, and {np.mean(strangers_named):.1%} of strangers get one"
    )


def main() -> None:
    sounds, work, voice_model = parse_arguments(__doc__, with_voice_model=True)
    heard = meetings(Corpus.of(sounds, "calibration"), voice_model, work / "people" / "calibration", rounds=4)
    spreads = {"builtin": None, "trained": heard[0].case.evidence.voice_spread}
    weights: dict[str, Floats] = {}
    for model in MODELS:
        weights |= train(examples(heard, model, spreads[model] or 1), 1, units=1, steps=4000, noise=0.03).tables(model)
    save_weights(WEIGHTS_FILE, FEATURE_VERSION, weights)
    unseen = meetings(Corpus.of(sounds, "test"), voice_model, work / "people" / "test", rounds=2)
    for model in MODELS:
        report(unseen, model, spreads[model])


if __name__ == "__main__":
    main()
