"""Where the count may be wrong: each doubt has its probability, and the edit that would mend it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.identity.admission import Candidate
from audioloc.identity.clustering import Clustering
from audioloc.identity.doubt import Doubt
from audioloc.identity.groups import Group
from audioloc.identity.score import Score
from audioloc.support.weights import sigmoid

MOST_DOUBTS = 5


def find_doubts(
    sources: Mapping[int, Candidate], rejected: Sequence[Candidate], clustering: Clustering, score: Score
) -> list[Doubt]:
    """Return those that are likely enough to be worth a listen, the likeliest first. sources: by number."""
    least = float(score.weights["least_doubt"])
    doubts = [doubt for doubt in all_doubts(sources, rejected, clustering, score) if doubt.probability >= least]
    by_edit = {doubt.edit: doubt for doubt in sorted(doubts, key=lambda doubt: doubt.probability)}
    return sorted(by_edit.values(), key=lambda doubt: -doubt.probability)[:MOST_DOUBTS]


def all_doubts(
    sources: Mapping[int, Candidate], rejected: Sequence[Candidate], clustering: Clustering, score: Score
) -> Iterator[Doubt]:
    """Yield every single step that would change the count of talkers."""
    talkers = {number: source for number, source in sorted(sources.items()) if source.kind == "speech"}
    one_more = f"--sources {len(talkers) + 1}"
    pairs = list(combinations(talkers, 2))
    for (a, b), log_odds in zip(
        pairs, score.same([(talkers[a].group, talkers[b].group) for a, b in pairs]), strict=True
    ):
        stretches = _stretch(a, talkers[a].group), _stretch(b, talkers[b].group)
        yield _doubt(f"Talkers {a} and {b} may be one person", f"--merge {a},{b}", log_odds, stretches)
    for number, source in sources.items():
        stretch = (_stretch(number, source.group),)
        if source.kind == "sound":
            yield _doubt(f"Sound {number} may be a talker", f"--kind {number}=speech", source.speech, stretch)
            continue
        yield _doubt(f"Talker {number} may be another sound", f"--kind {number}=sound", -source.speech, stretch)
        if len(talkers) > 1:
            text = f"Talker {number} may be an echo, or a part of another talker"
            yield _doubt(text, f"--sources {len(talkers) - 1}", -source.new_source, stretch)
        if split := clustering.best_split(source.group):
            stretches = _stretch(number, split[1]), _stretch(number, split[2])
            yield _doubt(f"Talker {number} may be two people", one_more, -split[0], stretches)
    for candidate in rejected:
        log_odds = min(candidate.new_source, candidate.speech)
        yield _doubt("Someone else may have spoken", one_more, log_odds, (_stretch(None, candidate.group),))


def _doubt(claim: str, edit: str, log_odds: float, stretches: tuple[tuple[int | None, float, float], ...]) -> Doubt:
    probability = float(sigmoid(log_odds))
    return Doubt(f"{claim} ({probability:.0%}).", edit, round(probability, 3), stretches)


def _stretch(number: int | None, group: Group) -> tuple[int | None, float, float]:
    """Return the group's longest segment."""
    _, first, last = max(group.segments, key=lambda segment: segment.last - segment.first)
    return number, first / INTERVALS_PER_S, (last + 1) / INTERVALS_PER_S
