"""Which of a file's groups are sources, and of what kind. The others are echoes, noise, or scraps of a source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from audioloc.identity.clustering import Clustering
from audioloc.identity.groups import Group
from audioloc.identity.rows import LEAST_SPEECH, kind_of
from audioloc.identity.score import Score
from audioloc.tracking.base import Kind

BACKGROUND_NEPERS = np.log(10 ** (16 / 10))  # steady noise 16 dB under another sound is the room's own
ECHO_SHARE = 0.15  # of its source's support, that an echo seldom passes
AT_ONCE = 0.25  # of a group's time; strays make fewer conflicts than this
IMPOSSIBLE = -9.0  # log-odds of one source, as of two who sound at once: not even a known count merges those


@dataclass(frozen=True, eq=False)
class Candidate:
    """A group, with the log-odds that it is a source of its own, and that it is speech."""

    group: Group
    new_source: float
    speech: float
    is_named: bool = False
    is_corrected: bool = False
    """By the user. Neither kind is dropped, or merged with another such; and a corrected one is never split."""

    @property
    def is_settled(self) -> bool:
        return self.is_named or self.is_corrected

    @property
    def kind(self) -> Kind:
        return kind_of(self.speech)

    def of_kind(self, kind: Kind) -> "Candidate":
        """Return it as that kind, if only just."""
        return self if kind == self.kind else replace(self, speech=0.0 if kind == "speech" else LEAST_SPEECH)


def is_background(group: Group, sounds: Sequence[Group]) -> bool:
    """Whether it is steady noise that nobody would call a source, beside these sources that are no speech.

    Talkers do not count: beside them a fan is never taken for the thing sought, and it must be kept out of the voices.
    """
    loudest = max((sound.totals.log_power / sound.totals.weight for sound in sounds), default=-np.inf)
    own = group.totals
    return own.steady > own.weight / 2 and own.log_power / own.weight < loudest - BACKGROUND_NEPERS


def admit(
    groups: Sequence[Group], score: Score, least_source: float, least_scrap: float
) -> tuple[list[Candidate], list[Candidate]]:
    """Return the sources and the rejected. groups: the greatest first, since an echo is weaker than its source.

    least_source: the log-odds that a group needs if it may be an echo or a part of a source. least_scrap: those above
    which a group that is not admitted joins its likeliest source.
    """
    sources: list[Candidate] = []
    rejected: list[Candidate] = []
    for group in groups:
        verdict = score.verdict(group, [source.group for source in sources])
        candidate = Candidate(group, verdict.new_source, verdict.speech)
        may_be_a_part = verdict.same.max(initial=-np.inf) > least_scrap
        may_be_an_echo = any(group.totals.support < ECHO_SHARE * source.group.totals.support for source in sources)
        # Nobody speaks from two places at once.
        is_at_once = bool(sources) and min(verdict.conflict_shares) > AT_ONCE and not may_be_an_echo
        if is_at_once or verdict.new_source > (least_source if may_be_a_part or may_be_an_echo else 0):
            sources.append(candidate)
        elif may_be_a_part:
            best = int(verdict.same.argmax())
            sources[best] = replace(sources[best], group=Group.union([sources[best].group, group]))
        else:
            rejected.append(candidate)
    sounds = [source.group for source in sources if source.kind == "sound"]
    return [source for source in sources if not is_background(source.group, sounds)], rejected


def shared_out(
    sources: list[Candidate], rejected: list[Candidate], clustering: Clustering, score: Score
) -> list[Candidate]:
    """Give the talkers the speech that was nearly a source and is no echo, since it sounds by itself.

    Such a group often holds turns of several people, so each of its segments chooses. `rejected` loses those groups.
    """
    talkers = [source for source in sources if source.kind == "speech"]
    parts = {source: [source.group] for source in sources}
    for candidate in [one for one in rejected if one.new_source > 0 and one.kind == "speech" and talkers]:
        if max(score.verdict(candidate.group, [talker.group for talker in talkers]).conflict_shares) < AT_ONCE:
            rejected.remove(candidate)
            for segment in clustering.segments_in(candidate.group):
                parts[talkers[score.same([(talker.group, segment) for talker in talkers]).argmax()]].append(segment)
    return [replace(source, group=Group.union(own)) for source, own in parts.items()]


def to_count(
    sources: list[Candidate], rejected: list[Candidate], count: int, clustering: Clustering, score: Score
) -> tuple[list[Candidate], list[Candidate]]:
    """Take the likeliest steps towards a known count: of the talkers, or of the sounds if nobody speaks."""
    kind: Kind = "speech" if any(source.kind == "speech" for source in sources) else "sound"
    counted = [source for source in sources if source.kind == kind]
    others, rejected = [source for source in sources if source.kind != kind], list(rejected)
    least_scrap = float(score.weights["least_scrap"])
    while len(counted) > count and (unsettled := [source for source in counted if not source.is_settled]):
        pairs = [(a, b) for a, b in combinations(counted, 2) if not (a.is_settled and b.is_settled)]
        log_odds = score.same([(a.group, b.group) for a, b in pairs])
        weakest = min(unsettled, key=lambda source: source.new_source)
        if log_odds.max() > max(min(-weakest.new_source, least_scrap), IMPOSSIBLE):
            a, b = sorted(pairs[log_odds.argmax()], key=lambda source: not source.is_settled)
            counted = [replace(a, group=Group.union([a.group, b.group])), *(c for c in counted if c not in (a, b))]
        else:
            counted.remove(weakest)
            rejected.append(weakest)
    while len(counted) < count:
        # Each option: its log-odds, the list that it takes from, what it takes, and the groups that this becomes.
        options = [
            (min(c.new_source, c.speech if kind == "speech" else np.inf), rejected, c, [c.group]) for c in rejected
        ]
        options += [(other.speech, others, other, [other.group]) for other in others if not other.is_corrected]
        splits = ((source, clustering.best_split(source.group)) for source in counted if not source.is_corrected)
        options += [(-split[0], counted, source, list(split[1:])) for source, split in splits if split]
        if not options or (best := max(options, key=lambda option: option[0]))[0] < IMPOSSIBLE:
            break
        _, origin, taken, groups = best
        origin.remove(taken)
        counted += [replace(taken.of_kind(kind), group=group) for group in groups]
    return counted + others, rejected
