"""How well the solvers do on cases, and the choice of the thresholds that turn probabilities into decisions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from audioloc.identity.causal import identify_causally
from audioloc.identity.doubt import Doubt
from audioloc.identity.offline import identify
from audioloc.scoring.tracks import diarisation_error
from audioloc.scoring.truth import Bearings
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights
from recipes.score.cases import Case

COUNT_COST = 0.1  # a wrong count costs as much as this much diarisation error
DOUBTED_SHARE = 0.15  # of the right counts, that may have a doubt


class Figures(NamedTuple):
    count_ok: float
    der: float
    greatest_doubt: float

    @property
    def cost(self) -> float:
        return min(self.der, 1) + COUNT_COST * (1 - self.count_ok)


def figures_of(case: Case, weights: Weights, *, causal: bool) -> Figures:
    """Score the talkers of a case that has some."""
    doubts: list[Doubt] = []
    if causal:
        tracks = identify_causally(case.evidence, case.array, weights=weights)
    else:
        tracks, doubts = identify(case.evidence, case.array, weights=weights)
    found = {track.id: track.time_s for track in tracks if track.kind == "speech"}
    truth = {n: np.flatnonzero(case.active[n]) / 10 for n in np.flatnonzero(case.is_speech).tolist()}
    der = diarisation_error(_rows(truth), _rows(found))[0]
    return Figures(len(found) == len(truth), der, max([doubt.probability for doubt in doubts], default=0))


def least_doubt(figures: list[Figures]) -> float:
    """Return the probability above which DOUBTED_SHARE of the right counts have a doubt."""
    return float(np.quantile([one.greatest_doubt for one in figures if one.count_ok], 1 - DOUBTED_SHARE))


def _rows(times: Mapping[int, Floats]) -> Bearings:
    time_s = np.concatenate([[], *times.values()])
    sources = np.repeat(list(times), [len(own) for own in times.values()]).astype(int)
    return Bearings(time_s, sources, np.zeros(len(time_s)), np.zeros(len(time_s)))
