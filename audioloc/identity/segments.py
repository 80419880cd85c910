"""Cuts a file's tracklets into segments, each short enough to hold one voice."""

from collections import defaultdict

import numpy as np

from audioloc.identity.evidence import Evidence
from audioloc.identity.groups import Group
from audioloc.identity.rows import Rows, is_clear

LONGEST, SHORTEST = 30, 7  # rows. Two people in one direction may take turns without a pause, so none is left longer
LEAST_SUPPORT = 8.0  # nats, of a segment that is worth the time
REACH = 12  # rows on either side of a cut whose voices are compared


def segments_of(evidence: Evidence) -> list[Group]:
    """Return a group for each segment, in order of time."""
    embeddings = defaultdict(list)
    for embedding in evidence.embeddings:
        embeddings[embedding.tracklet].append(embedding)
    rows = evidence.rows[is_clear(evidence.rows)]
    rows = rows.take(np.argsort(rows["tracklet"], kind="stable"))
    tracklets = np.split(rows, np.flatnonzero(np.diff(rows["tracklet"])) + 1) if len(rows) else []
    groups = [Group.of(part, embeddings[own["tracklet"][0]]) for own in tracklets for part in _cut(own)]
    groups = [group for group in groups if group.totals.support > LEAST_SUPPORT]
    return sorted(groups, key=lambda group: group.segments[0].first)


def _cut(rows: Rows) -> list[Rows]:
    """Cut where the built-in voice changes most, and so on in each part that is still too long."""
    if len(rows) <= LONGEST:
        return [rows]
    sums = np.vstack([np.zeros_like(rows["voice"][0, 1:], float), np.cumsum(rows["voice"][:, 1:], axis=0, dtype=float)])
    at = np.arange(len(rows))
    before, after = sums[at] - sums[np.maximum(at - REACH, 0)], sums[np.minimum(at + REACH, len(rows))] - sums[at]
    cosines = np.vecdot(before, after) / np.sqrt(np.vecdot(before, before) * np.vecdot(after, after) + 1e-30)
    cuts, waiting = [], [(0, len(rows))]
    while waiting:
        start, stop = waiting.pop()
        if stop - start > LONGEST:
            cuts.append(cut := start + SHORTEST + int(cosines[start + SHORTEST : stop - SHORTEST].argmin()))
            waiting += [(start, cut), (cut, stop)]
    return np.split(rows, sorted(cuts))
