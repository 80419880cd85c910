"""The evidence of scenes, with their truth. Once it is kept, the score is fitted without touching sound again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from audioloc.geometry.array import Array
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
    """Every second scene is a conversation."""
    rng = np.random.default_rng([2, seed])
    return draw_mixture(corpus, rng.uniform(3, 11), rng) if seed % 2 else draw_conversation(corpus, rng)


def observed(scene: Scene, voice_model: str) -> Case:
    model = open_voice_model(voice_model)
    excerpts = Excerpts(model)
    observer = Observer(Beams(scene.array, RATE), scene.array.rank, excerpts=excerpts)
    rows = joined(*(observer.observe(*batch) for batch in tracked(scene)))
    evidence = Evidence.of(rows, 0, observer.intervals, excerpts.finish(), model)
    return Case(evidence, scene.array, row_truth(scene, evidence.rows).source, scene.active, scene.is_speech)
