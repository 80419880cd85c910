"""What the score looks at. Each feature is a plain description, and recipes/score fits what it counts for.

A change here needs a new FEATURE_VERSION.
"""

from collections.abc import Sequence
from math import asinh, log, log1p
from typing import NamedTuple

import numpy as np

from audioloc.identity.groups import Group
from audioloc.support.aliases import Floats
from audioloc.support.kernels import lean
from audioloc.tracking.motion import RESOLUTION, SEAT, joint_motion_odds, miss_squared

FEATURE_VERSION = 2
MOST_ROWS = 400  # of each path that are compared, which bounds the cost: 40 s of speech
USUAL_SCATTER = 0.15  # of one speaker's segments; it stands in until some are heard
MOST_PLACES = 40  # and of each group's segments


class PairFeatures(NamedTuple):
    """Of two groups, of which "large" has more support. Distances are in slowness, and times in intervals."""

    motion: float
    """The log-likelihood ratio of one mover against two, compressed."""
    motion_per_handover: float
    log_handovers: float
    """How often the word passes from one to the other."""
    log_mean_jump: float
    """The distance across a handover."""
    log_fastest_jump: float
    log_shortest_gap: float
    log_conflicts: float
    """Intervals in which both sound, from places that the array can tell apart."""
    conflict_share: float
    log_doubles: float
    """Intervals in which both sound from one place."""
    interleaving: float
    """How far their spans of time overlap, compressed; negative for a gap between them."""
    log_seat_distance: float
    log_nearest_distance: float
    """Between any two of their segments."""
    radial_distance: float
    log_spread_large: float
    log_spread_small: float
    level_difference: float
    llr_difference: float
    speech_large: float
    speech_small: float
    direct_large: float
    direct_small: float
    steady_large: float
    steady_small: float
    log_support_large: float
    log_support_small: float
    is_line: float
    voice_cosine: float
    log_voice_weight_more: float
    log_voice_weight_less: float
    weighted_voice_cosine: float
    log_voice_distance: float
    log_voice_scatter: float
    """Within each group. Voices on one microphone are more alike than those of a corpus, and this gives the scale."""
    log_degrees_of_freedom: float
    """Behind that scatter."""
    # The rest is 0 without a trained voice model.
    both_embedded: float
    trained_likeness: float
    """1 for the same vector, and 0 for as far apart as different speakers are on this model."""
    log_embedded_s_more: float
    log_embedded_s_less: float
    weighted_trained_likeness: float


class SourceFeatures(NamedTuple):
    """Of a group, beside the sources that were admitted before it."""

    log_support: float
    log_rows: float
    log_segments: float
    log_voice_scatter: float
    leading_share: float
    log_leading_support: float
    direct: float
    speech: float
    speech_log_odds: float
    steady: float
    log_llr: float
    log_spread: float
    slowness_length: float
    log_voice_weight: float
    is_line: float
    is_solid: float
    is_stream: float
    log_sources: float
    log_talkers: float
    log_age: float
    """Of the recording, when the group began."""
    support_beside_the_greatest: float
    level_beside_the_strongest: float
    best_log_odds: float
    """That it is one of the sources."""
    any_log_odds: float
    log_nearest_seat: float
    best_voice_cosine: float
    best_voice_distance_in_scatters: float
    conflict_share: float
    """Of its rows, with any source."""
    # The rest is 0 without a trained voice model.
    log_embedded_s: float
    best_trained_likeness: float


def pair_features(a: Group, b: Group, rank: int, spread: float) -> PairFeatures:
    """rank: the array's. spread: the trained voice model's."""
    a, b = (a, b) if a.totals.support >= b.totals.support else (b, a)
    large, small = a.totals, b.totals
    overlap = min(a.path[-1, 0], b.path[-1, 0]) - max(a.path[0, 0], b.path[0, 0])
    path_a, path_b = _neighbouring(a.path, b.path), _neighbouring(b.path, a.path)
    motion = joint_motion_odds(path_a, path_b, rank)
    handovers, jumps, fastest, gap, conflicts, doubles = encounters(path_a, path_b, rank)
    weight_less, weight_more = sorted([large.voice_weight, small.voice_weight])
    seconds_less, seconds_more = sorted([large.embedded_s, small.embedded_s])
    cosine, likeness = float(a.voice @ b.voice), _trained_likeness(a, b, spread)
    freedom = large.segments + small.segments - 2
    scatter = (a.voice_scatter * large.segments + b.voice_scatter * small.segments + USUAL_SCATTER) / (freedom + 1)
    return PairFeatures(
        motion=asinh(motion / 2),
        motion_per_handover=asinh(motion / (1 + handovers)),
        log_handovers=log1p(handovers),
        log_mean_jump=log(SEAT + jumps / max(handovers, 1)),
        log_fastest_jump=log(SEAT / 10 + fastest),
        log_shortest_gap=log1p(gap),
        log_conflicts=log1p(conflicts),
        conflict_share=conflicts / min(len(path_a), len(path_b)),
        log_doubles=log1p(doubles),
        interleaving=asinh(overlap / 20),
        log_seat_distance=log(SEAT / 2 + max(miss_squared(a.place, b.place, rank), 0) ** 0.5),
        log_nearest_distance=log(SEAT / 2 + _nearest(a.places[-MOST_PLACES:], b.places[-MOST_PLACES:], rank)),
        radial_distance=abs(float(a.place @ a.place) ** 0.5 - float(b.place @ b.place) ** 0.5),
        log_spread_large=log(SEAT / 2 + a.spread),
        log_spread_small=log(SEAT / 2 + b.spread),
        level_difference=asinh(abs(large.log_power / large.weight - small.log_power / small.weight)),
        llr_difference=large.log_llr / large.weight - small.log_llr / small.weight,
        speech_large=large.speech / large.weight,
        speech_small=small.speech / small.weight,
        direct_large=large.direct / large.weight,
        direct_small=small.direct / small.weight,
        steady_large=large.steady / large.weight,
        steady_small=small.steady / small.weight,
        log_support_large=log(large.support),
        log_support_small=log(small.support),
        is_line=rank == 1,
        voice_cosine=cosine,
        log_voice_weight_more=log1p(weight_more),
        log_voice_weight_less=log1p(weight_less),
        weighted_voice_cosine=cosine * log1p(weight_less),
        log_voice_distance=log(1.01 - cosine),
        log_voice_scatter=log(scatter),
        log_degrees_of_freedom=log1p(freedom),
        both_embedded=seconds_less > 0,
        trained_likeness=likeness,
        log_embedded_s_more=log1p(seconds_more),
        log_embedded_s_less=log1p(seconds_less),
        weighted_trained_likeness=likeness * log1p(seconds_less),
    )


def source_features(
    group: Group, sources: Sequence[Group], pairs: Sequence[PairFeatures], log_odds: Floats, rank: int, is_stream: bool
) -> SourceFeatures:
    """pairs, log_odds: of the group with each of the sources."""
    own = group.totals
    strongest = max([group, *sources], key=lambda source: source.totals.support).totals
    return SourceFeatures(
        log_support=log(own.support),
        log_rows=log(own.rows),
        log_segments=log(len(group.segments)),
        log_voice_scatter=log(0.05 + group.voice_scatter),
        leading_share=own.leading_support / own.support,
        log_leading_support=log1p(own.leading_support),
        direct=own.direct / own.weight,
        speech=own.speech / own.weight,
        speech_log_odds=asinh(own.speech_log_odds / own.weight),
        steady=own.steady / own.weight,
        log_llr=own.log_llr / own.weight,
        log_spread=log(SEAT / 2 + group.spread),
        slowness_length=float(group.place @ group.place) ** 0.5,
        log_voice_weight=log1p(own.voice_weight),
        is_line=rank == 1,
        is_solid=rank == 3,
        is_stream=is_stream,
        log_sources=log1p(len(sources)),
        log_talkers=log1p(sum(source.totals.speech / source.totals.weight for source in sources)),
        log_age=log1p(group.path[0, 0] / 50) * is_stream,
        support_beside_the_greatest=log(own.support / strongest.support),
        level_beside_the_strongest=asinh(own.log_power / own.weight - strongest.log_power / strongest.weight),
        best_log_odds=float(np.clip(log_odds.max(initial=-8), -8, 4)),
        any_log_odds=float(np.clip(np.logaddexp.reduce(log_odds, initial=-8), -8, 4)),
        log_nearest_seat=min([pair.log_seat_distance for pair in pairs], default=1.0),
        best_voice_cosine=max([pair.voice_cosine for pair in pairs], default=0.0),
        best_voice_distance_in_scatters=min([p.log_voice_distance - p.log_voice_scatter for p in pairs], default=3.0),
        conflict_share=min(sum(pair.conflict_share for pair in pairs), 1),
        log_embedded_s=log1p(own.embedded_s),
        best_trained_likeness=max([pair.trained_likeness for pair in pairs], default=0.0),
    )


def _trained_likeness(a: Group, b: Group, spread: float) -> float:
    if a.trained_voice is None or b.trained_voice is None:
        return 0.0
    return 1 - (1 - float(a.trained_voice @ b.trained_voice)) / spread


def _neighbouring(path: Floats, other: Floats) -> Floats:
    """Return at most MOST_ROWS of a path: those around the end of the other, or of its own if that comes first."""
    if len(path) <= MOST_ROWS:
        return path
    stop = max(path[:, 0].searchsorted(other[-1, 0]) + MOST_ROWS // 4, MOST_ROWS)
    return path[:stop][-MOST_ROWS:]


@lean
def _nearest(places: Floats, others: Floats, rank: int) -> float:
    least = 4.0
    for i in range(len(places)):
        for j in range(len(others)):
            least = min(least, miss_squared(places[i], others[j], rank))
    return np.sqrt(max(least, 0))


@lean
def encounters(a: Floats, b: Floats, rank: int) -> tuple[float, float, float, float, float, float]:
    """Walk through two paths in order of time. Each count is weighted by the probability that neither row is a stray.

    Returns the handovers, their summed distance, their greatest speed and their shortest gap; and the intervals in
    which both sound, from different places and from one.
    """
    handovers = jumps = fastest = conflicts = doubles = 0.0
    shortest_gap, i, j = 3000.0, 0, 0
    last, last_was_a = a[0], a[0, 0] <= b[0, 0]
    while i < len(a) or j < len(b):
        is_a = j == len(b) or (i < len(a) and a[i, 0] <= b[j, 0])
        row = a[i] if is_a else b[j]
        i, j = i + is_a, j + (not is_a)
        if is_a != last_was_a:
            gap, weight = row[0] - last[0], (1 - row[5]) * (1 - last[5])
            distance = np.sqrt(max(miss_squared(last[1:4], row[1:4], rank), 0))
            shortest_gap = min(shortest_gap, gap)
            if gap > 0:
                handovers += weight
                jumps += weight * distance
                fastest = max(fastest, weight * distance / (gap + 2))
            elif distance > RESOLUTION:
                conflicts += weight
            else:
                doubles += weight
        last, last_was_a = row, is_a
    return handovers, jumps, fastest, shortest_gap, conflicts, doubles
