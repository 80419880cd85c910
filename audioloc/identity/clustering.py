"""The solver for a file: agglomerative clustering of segments by the score, and then reassignment and splitting."""

from collections.abc import Iterator, Sequence
from itertools import combinations, groupby

import numpy as np

from audioloc.identity.groups import Group, Segment
from audioloc.identity.score import Score

WINDOW = 600  # intervals that are clustered at a time, beside the groups so far, so that the cost is linear
MOST_GROUPS = 40  # that are carried from one window to the next
MOST_RIVALS = 16  # of the greatest groups, that a segment may change to


class Clustering:
    """segments: a group for each, in order of time."""

    def __init__(self, segments: Sequence[Group], score: Score) -> None:
        self._score = score
        self._alone = {group.segments[0]: group for group in segments}

    def groups(self) -> list[Group]:
        """Return the groups, with the greatest support first. Some of them are echoes."""
        groups: list[Group] = []
        for _, window in groupby(self._alone, lambda segment: segment.first // WINDOW):
            # First within each tracklet, which the tracker has led through any crossing; then within the window.
            tracklets = groupby(sorted(window), lambda segment: segment.tracklet)
            new = [group for _, own in tracklets for group in self.merged([self._alone[segment] for segment in own])]
            groups = _by_support(self.merged(groups + self.merged(new)))[:MOST_GROUPS]
        return _by_support(self.merged(self.parted(self.merged(self._reassigned(groups)), 0)))

    def parted(self, groups: Sequence[Group], least: float) -> list[Group]:
        """Return the groups, with each in two whose best split is one source by less than the log-odds `least`."""
        parts = []
        for group in groups:
            split = self.best_split(group)
            parts += [group] if split is None or split[0] > least else self._reassigned(list(split[1:]))
        return _by_support(parts)

    def merged(self, groups: list[Group]) -> list[Group]:
        """Merge the likeliest pair for as long as it is more likely one source than two."""
        pairs = list(combinations(groups, 2))
        likely = {pair: odds for pair, odds in zip(pairs, self._score.same(pairs), strict=True) if odds > 0}
        while likely:
            best = max(likely, key=likely.__getitem__)
            union, groups = Group.union(best), [group for group in groups if group not in best]
            likely = {pair: odds for pair, odds in likely.items() if pair[0] not in best and pair[1] not in best}
            pairs = [(group, union) for group in groups]
            likely |= {pair: odds for pair, odds in zip(pairs, self._score.same(pairs), strict=True) if odds > 0}
            groups.append(union)
        return groups

    def best_split(self, group: Group) -> tuple[float, Group, Group] | None:
        """Return the two parts that are least likely one source, after those log-odds. None: it is one segment."""
        splits = [(self._union(first), self._union(second)) for first, second in self._splits(group)]
        if not splits:
            return None
        log_odds = self._score.same(splits)
        return float(log_odds.min()), *splits[log_odds.argmin()]

    def segments_in(self, group: Group) -> list[Group]:
        return [self._alone[segment] for segment in group.segments]

    def _reassigned(self, groups: list[Group]) -> list[Group]:
        """Let each segment choose its group again, now that all of each voice is known."""
        members: dict[Group, list[Segment]] = {group: [] for group in groups}
        for group in groups:
            for segment in group.segments:
                alone = self._alone[segment]
                rivals = [other for other in groups[:MOST_RIVALS] if other is not group]
                own = [group.without(alone)] if len(group.segments) > 1 else []
                log_odds = self._score.same([(other, alone) for other in rivals + own])
                moves = len(log_odds) and log_odds.argmax() < len(rivals) and log_odds.max() > 0
                members[rivals[log_odds.argmax()] if moves else group].append(segment)
        return [self._union(segments) for segments in members.values() if segments]

    def _splits(self, group: Group) -> Iterator[tuple[list[Segment], list[Segment]]]:
        """Yield ways to part it: along the principal axis of its voices, and along that of its places."""
        parts = self.segments_in(group)
        if len(parts) < 2:
            return
        weights = np.array([part.totals.weight for part in parts])
        views = [np.array([part.voice for part in parts]), group.places]
        if group.trained_voice is not None:
            known = (group.trained_voice if part.trained_voice is None else part.trained_voice for part in parts)
            views.append(np.array(list(known)))
        for points in views:
            centred = points - np.average(points, axis=0, weights=weights)
            axis = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)[2][0]
            is_first = centred @ axis > 0
            if 0 < is_first.sum() < len(parts):
                sides = [[s for s, side in zip(group.segments, is_first, strict=True) if side == b] for b in (1, 0)]
                yield sides[0], sides[1]

    def _union(self, segments: Sequence[Segment]) -> Group:
        return Group.union([self._alone[segment] for segment in sorted(segments, key=lambda s: s.first)])


def _by_support(groups: list[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: -group.totals.support)
