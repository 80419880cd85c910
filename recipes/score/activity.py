"""Examples for the network that says when a source sounds. Whose each segment is, is taken from the truth."""

from collections import defaultdict

import numpy as np
from scipy import ndimage

from audioloc.identity.activity import REACH, activity_features
from audioloc.identity.groups import Group
from audioloc.identity.paths import claimed_rows, source_measures
from audioloc.identity.segments import segments_of
from audioloc.support.aliases import Floats
from recipes.observed import NOBODY
from recipes.score.cases import Case

PAUSE = 9  # intervals; a shorter pause is part of a turn


def activity_examples(numbered_case: tuple[int, Case]) -> list[Floats]:
    """Return tables of features and answers: of a file, and of streams, which claim no rows of other tracklets."""
    number, case = numbered_case
    rng, rows, segments = np.random.default_rng(number), case.evidence.rows, defaultdict(list)
    for segment in segments_of(case.evidence):
        segments[case.owner(segment)].append(segment)
    groups = {owner: Group.union(own) for owner, own in segments.items() if owner != NOBODY}
    claims = claimed_rows(rows, list(groups.values()), case.array.rank) if groups else np.zeros((0, 0), bool)
    examples = []
    for (owner, group), mine in zip(groups.items(), claims, strict=True):
        active, totals = case.active[owner], group.totals
        if case.is_speech[owner]:
            active = ndimage.binary_closing(np.pad(active, PAUSE), np.ones(PAUSE))[PAUSE:-PAUSE]
        in_a_stream = mine & np.isin(rows["tracklet"], [segment.tracklet for segment in group.segments])
        for own, ahead, share in (mine, REACH, 0.8), (in_a_stream, 0, 0.5), (in_a_stream, rng.integers(1, REACH), 0.2):
            table = source_measures(rows, own, group, case.evidence.stop)
            typical = totals.log_llr / totals.weight, totals.speech / totals.weight
            features = activity_features(table, *typical, int(ahead))
            is_near_sound = features[:, : 2 * REACH].any(axis=1)
            kept = rng.random(len(features)) < share * np.where(is_near_sound, 1, 0.1)
            examples.append(np.column_stack([features, active])[kept].astype(np.float32))
    return examples
