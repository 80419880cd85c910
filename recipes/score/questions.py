"""Runs the solvers on cases, and notes each question that they ask the score, with its true answer.

The first round is answered by the truth, and later ones by the score as fitted so far. So the score also learns from
the groups that its own mistakes make (DAgger; Ross, Gordon and Bagnell, 2011).
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from audioloc.identity.admission import admit
from audioloc.identity.clustering import Clustering
from audioloc.identity.features import PairFeatures, SourceFeatures
from audioloc.identity.groups import Group
from audioloc.identity.online import OnlineSolver
from audioloc.identity.score import Score
from audioloc.identity.segments import segments_of
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights
from recipes.observed import NOBODY
from recipes.score.cases import Case

SAME_ECHO = np.log(0.15)  # two echoes whose seats are nearer than this belong in one group
UNKNOWN = np.nan

Examples = dict[str, list[list[float]]]
"""By network: rows of features, and then the true answers."""


class Teacher(Score):
    """weights: those fitted so far; without any networks among them, the truth answers."""

    def __init__(self, case: Case, weights: Weights, share: float, rng: np.random.Generator) -> None:
        super().__init__(case.array.rank, case.evidence.voice_spread, weights)
        self.examples: Examples = defaultdict(list)
        self._case, self._owner, self._share, self._rng = case, cache(case.owner), share, rng
        self._is_fitted = "builtin.pair.last" in weights

    def _pair_log_odds(self, pairs: Sequence[tuple[Group, Group]], features: list[PairFeatures]) -> Floats:
        log_odds = super()._pair_log_odds(pairs, features) if self._is_fitted else np.zeros(len(pairs))
        for n, ((a, b), own) in enumerate(zip(pairs, features, strict=True)):
            # Which questions are kept depends on their features alone, so the probabilities stay true.
            size = min(a.totals.rows, b.totals.rows)
            copies = int(self._rng.random() + self._share * min(size / 12, 6) * (1 if abs(log_odds[n]) < 5 else 0.1))
            if copies or not self._is_fitted:
                same = self._owner(a) == self._owner(b) and (
                    self._owner(a) != NOBODY or own.log_seat_distance < SAME_ECHO
                )
                self.examples["pair"] += [[*own, same]] * copies
                if not self._is_fitted:
                    log_odds[n] = 3 + own.motion / 4 + own.voice_cosine if same else -6
        return log_odds

    def _source_log_odds(self, group: Group, sources: Sequence[Group], features: SourceFeatures) -> tuple[float, float]:
        owner = self._owner(group)
        is_new = owner != NOBODY and all(self._owner(source) != owner for source in sources)
        is_speech = UNKNOWN if owner == NOBODY else self._case.is_speech[owner]
        self.examples["source"].append([*features, is_new, is_speech])
        if "builtin.source.last" in self.weights:
            return super()._source_log_odds(group, sources, features)
        # The truth admits a group once there is enough of it to be worth asking about.
        return 5.0 if is_new and group.totals.rows > 8 * self._rng.random() else -5.0, -5.0 if is_speech == 0 else 5.0


def ask_as_a_file(case: Case, weights: Weights, rng: np.random.Generator) -> Examples:
    teacher = Teacher(case, weights, 0.5, rng)
    admit(Clustering(segments_of(case.evidence), teacher).groups(), teacher, least_source=0, least_scrap=np.inf)
    return teacher.examples


def ask_as_a_stream(case: Case, weights: Weights, rng: np.random.Generator) -> Examples:
    teacher = Teacher(case, weights, 0.3, rng)
    solver = OnlineSolver(teacher)
    for now, rows, embeddings in case.evidence.by_interval():
        solver.step(now, rows, embeddings)
    return teacher.examples
