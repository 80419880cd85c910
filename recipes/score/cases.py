"""The evidence of scenes, with their truth. Once it is kept, the score is fitted without touching sound again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise
from audioloc.identity.beams import Beams
from audioloc.identity.evidence import Evidence
from audioloc.identity.groups import Group
from audioloc.identity.observer import Observer
from audioloc.identity.rows import joined
from audioloc.identity.voices.choice import open_voice_model
from audioloc.identity.voices.excerpts import Excerpts
from audioloc.support.aliases import Bools, Floats, Ints
from recipes.corpus import RATE, Corpus
from recipes.observed import NOBODY, row_truth, tracked
from recipes.scenes import Scene, draw_conversation, draw_mixture

CONVERSATIONS = 200
# Of a row's length. It raises the median cosine of two speakers from 0.1 to 0.5, as it is in the meetings of AMI.
COMMON_PART = -0.2, 1.2


@dataclass(frozen=True)
class Case:
    evidence: Evidence
    array: Array
    source: Ints
    """Whose direct sound each row is, or NOBODY."""
    active: Bools
    is_speech: Bools
    """As a Scene has them."""

    def without_trained_voices(self) -> "Case":
        return replace(self, evidence=replace(self.evidence, embeddings=(), voice_spread=None))

    def with_like_voices(self, rng: np.random.Generator) -> "Case":
        """Return it with a part that all built-in voice vectors share, as those of one real meeting do.

        Each speaker of the corpus has a microphone of their own, which makes them too easy to tell apart.
        """
        rows = self.evidence.rows.copy()
        vectors = rows["voice"][:, 1:]
        common = normalise(np.asarray(rng.standard_normal(vectors.shape[1]))) * max(rng.uniform(*COMMON_PART), 0)
        vectors += common * np.linalg.norm(vectors, axis=1, keepdims=True)
        return replace(self, evidence=replace(self.evidence, rows=rows))

    def excerpt(self, rng: np.random.Generator) -> "Case":
        """Return it as if only a part had been recorded, in which people say less."""
        rows, length = self.evidence.rows, int(self.evidence.stop * rng.uniform(0.25, 0.7))
        start = rng.integers(self.evidence.stop - length)
        kept = (start <= rows["interval"]) & (rows["interval"] < start + length)
        return replace(self, evidence=replace(self.evidence, rows=rows[kept]), source=self.source[kept])

    def shares(self, group: Group) -> Floats:
        """Return how much of a group's support is each true source's, and last how much is nobody's."""
        tallies = np.sum([self._tally(*segment) for segment in group.segments], axis=0)
        return tallies / (np.sum(tallies) + 1e-9)

    def owner(self, group: Group) -> int:
        """Return the source that most of a group is, or NOBODY."""
        shares = self.shares(group)
        return int(shares[:-1].argmax()) if shares[-1] < 1 / 2 else NOBODY

    def _tally(self, tracklet: int, first: int, last: int) -> Floats:
        if (tracklet, first, last) not in self._tallies:
            span = slice(*self._intervals.searchsorted([first, last + 1]))
            rows = self.evidence.rows[span]
            weights = np.sqrt(rows["support"]) * (rows["tracklet"] == tracklet)
            tally = np.bincount(self.source[span] % (len(self.active) + 1), weights, len(self.active) + 1)
            self._tallies[tracklet, first, last] = tally.astype(float)
        return self._tallies[tracklet, first, last]

    @cached_property
    def _tallies(self) -> dict[tuple[int, int, int], Floats]:
        return {}

    @cached_property
    def _intervals(self) -> Ints:
        return np.ascontiguousarray(self.evidence.rows["interval"])


def draw_scene(corpus: Corpus, seed: int) -> Scene:
    """Every second scene is a conversation, until there are enough. Those that follow are hard mixtures."""
    rng = np.random.default_rng([2, seed])
    if seed >= 2 * CONVERSATIONS:
        return draw_mixture(corpus, rng.uniform(6, 12), rng, hard=True)
    return draw_mixture(corpus, rng.uniform(3, 11), rng) if seed % 2 else draw_conversation(corpus, rng)


def observed(scene: Scene, voice_model: str) -> Case:
    model = open_voice_model(voice_model)
    excerpts = Excerpts(model)
    observer = Observer(Beams(scene.array, RATE), scene.array.rank, excerpts=excerpts)
    rows = joined(*(observer.observe(*batch) for batch in tracked(scene)))
    evidence = Evidence.of(rows, 0, observer.intervals, excerpts.finish(), model)
    return Case(evidence, scene.array, row_truth(scene, evidence.rows).source, scene.active, scene.is_speech)
