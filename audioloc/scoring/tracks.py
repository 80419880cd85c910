"""Directions against the truth."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, normalise, to_front
from audioloc.scoring.truth import Bearings, Places, directions_of, is_timed
from audioloc.support.aliases import Floats

FRAME_S = 0.1
GATE_DEG = 20.0
MISS_M = 1.0
NEIGHBOURS = (-2, 2, -1, 1, 0)  # a talker counts in a frame only when heard in all of these; the nearest comes last

View = Callable[[Floats], Floats]
"""Turns directions (..., 3) into vectors whose angles are those that an array can tell."""

Frame = dict[int, Floats]


def view_of(array: Array, truth: Bearings) -> View:
    """Return the angle to the axis for a line, azimuth for a level array or unknown elevation, else the whole."""
    upright = array.rank == 2 and np.abs(array.axes[:, 2]).max() > 0.1
    whole = array.rank == 1 or ((array.rank == 3 or upright) and not np.isnan(truth.elevation_deg).any())
    kept = np.array([1, 1, whole])

    def view(directions: Floats) -> Floats:
        return kept * (to_front(array, normalise(directions)) if array.rank == 1 or upright else directions)

    return view


def score_directions(truth: Bearings, found: Bearings, view: View) -> dict[str, float]:
    """Return the figures of FIGURES that concern directions."""
    return _score_frames(truth, found, view) if is_timed(truth) else _score_fixed(truth, found, view)


def position_error(truth: Places, found: Places) -> float:
    """Return the mean distance on the floor plan to the nearest position of the same frame, at most MISS_M each.

    For a truth without times, each source's median position stands for it.
    """
    known = np.isfinite(truth.position_m[:, :2]).all(axis=1)
    reported: dict[float, list[Floats]] = defaultdict(list)
    for frame, place in zip(np.rint(found.time_s / FRAME_S), found.position_m[:, :2], strict=True):
        reported[frame].append(place)
    seats = [np.median(found.position_m[found.source == source, :2], axis=0) for source in np.unique(found.source)]
    errors = [
        min([MISS_M, *(math.dist(place, other) for other in (seats if np.isnan(frame) else reported[frame]))])
        for frame, place in zip(np.rint(truth.time_s[known] / FRAME_S), truth.position_m[known, :2], strict=True)
    ]
    return float(np.mean(errors or MISS_M))


def diarisation_error(truth: Bearings, found: Bearings) -> tuple[float, float]:
    """Return the DER by frames, away from the starts and ends of turns, and the seconds of speech that it counts."""
    true_frames, found_frames = (frames_of(rows, directions_of(rows)) for rows in (truth, found))
    together: Counter[tuple[int, int]] = Counter()
    most = spoken = 0
    for frame in (frame for frame in true_frames.keys() | found_frames.keys() if frame >= 0):
        talkers, tracks = true_frames.get(frame, {}).keys(), found_frames.get(frame, {})
        if all(true_frames.get(frame + step, {}).keys() == talkers for step in NEIGHBOURS):
            together.update(product(talkers, tracks))
            most, spoken = most + max(len(talkers), len(tracks)), spoken + len(talkers)
    return (most - _best_identities(together)) / max(spoken, 1), spoken * FRAME_S


def frames_of(rows: Bearings, vectors: Floats) -> dict[int, Frame]:
    """Return, by frame and source, the vector of the row that lies nearest to the frame's centre."""
    place = rows.time_s / FRAME_S
    if np.allclose(place % 1, 0.5):  # rows at 0.05, 0.15, ... s would round two to one frame, and none to the next
        place = np.floor(place)
    frames: dict[int, Frame] = defaultdict(dict)
    for row in np.argsort(-np.abs(place - np.rint(place)), kind="stable"):
        frames[round(place[row])][int(rows.source[row])] = vectors[row]
    return dict(frames)


def sampled(rows: Bearings, time_s: Floats) -> Floats:
    """Return (times, sources, 3): each source's direction, in the order of their numbers, or NaN while it is silent.

    A row holds for half a frame to either side, or half the step between rows if they are denser.
    """
    sources, directions = np.unique(rows.source), directions_of(rows)
    paths = np.full((len(time_s), len(sources), 3), np.nan)
    for index, source in enumerate(sources):
        own = np.flatnonzero(rows.source == source)
        heard_s, first = np.unique(rows.time_s[own], return_index=True)
        reach_s = np.diff(heard_s).min(initial=FRAME_S) / 2
        # Within a run of rows the path is interpolated; at the run's ends it is held.
        runs = np.split(np.arange(len(heard_s)), np.flatnonzero(np.diff(heard_s) > 1.5 * FRAME_S) + 1)
        for run in runs:
            start, end = np.searchsorted(time_s, np.add(heard_s[run[[0, -1]]], [-reach_s, reach_s]) - 1e-9)
            path = [np.interp(time_s[start:end], heard_s[run], part) for part in directions[own[first[run]]].T]
            paths[start:end, index] = normalise(np.column_stack(path))
    return paths


def main_directions(found: Bearings, count: int) -> Floats:
    """Return (at most count, 3): the median directions of the longest tracks."""
    directions = directions_of(found)
    longest = Counter(found.source.tolist()).most_common(count)
    return np.reshape([np.median(directions[found.source == source], axis=0) for source, _ in longest], (-1, 3))


def gaps_between(a: Floats | list[Floats], b: Floats | list[Floats]) -> Floats:
    """Return (len(a), len(b)) angles in degrees."""
    return angle_between(np.reshape(a, (-1, 1, 3)), np.reshape(b, (1, -1, 3)))


def matches(gaps: Floats, gate_deg: float = GATE_DEG) -> list[tuple[int, int]]:
    """Pair as many rows with columns within the gate as can be, and then as closely as can be."""
    rows, columns = linear_sum_assignment(np.where(gaps <= gate_deg, gaps, 1e4))
    return [(row, column) for row, column in zip(rows, columns, strict=True) if gaps[row, column] <= gate_deg]


def _score_fixed(truth: Bearings, found: Bearings, view: View) -> dict[str, float]:
    count = len(truth.source)
    gaps = gaps_between(view(directions_of(truth)), view(main_directions(found, count)))
    errors = [gaps[match] for match in matches(gaps)]
    return {"error_deg": float(sum(errors) + GATE_DEG * (count - len(errors))) / count, "found": len(errors) / count}


def _score_frames(truth: Bearings, found: Bearings, view: View) -> dict[str, float]:
    true_frames, found_frames = (frames_of(rows, view(directions_of(rows))) for rows in (truth, found))
    errors, ospa, wanted, given, swaps = [], [], 0, 0, 0
    together: Counter[tuple[int, int]] = Counter()
    last_track: dict[int, int] = {}
    for frame in sorted(frame for frame in true_frames.keys() | found_frames.keys() if frame >= 0):
        nearby = [true_frames.get(frame + step, {}) for step in NEIGHBOURS]
        talkers = {talker: vector for near in nearby for talker, vector in near.items()}
        sure = [talker for talker in talkers if all(talker in near for near in nearby)]
        tracks = _not_excused(found_frames.get(frame, {}), talkers, sure)
        ids = list(tracks)
        gaps = gaps_between([talkers[talker] for talker in sure], list(tracks.values()))
        wanted, given = wanted + len(sure), given + len(tracks)
        together.update((sure[row], ids[column]) for row, column in np.argwhere(gaps <= GATE_DEG))
        pairs = matches(gaps)
        errors += [gaps[match] for match in pairs]
        for row, column in pairs:
            # As in CLEAR MOT, a talker keeps the track that they had while it stays within the gate.
            held = last_track.setdefault(sure[row], ids[column])
            if held not in tracks or gaps[row, ids.index(held)] > GATE_DEG:
                swaps += 1
                last_track[sure[row]] = ids[column]
        if sure or tracks:
            capped = np.minimum(gaps, GATE_DEG)
            unpaired = abs(len(sure) - len(tracks))
            ospa.append((capped[linear_sum_assignment(capped)].sum() + GATE_DEG * unpaired) / max(gaps.shape))
    total = max(wanted + given, 1)
    return {
        "error_deg": float(np.mean(errors)) if errors else GATE_DEG,
        "f1": 2 * len(errors) / total,
        "idf1": 2 * _best_identities(together) / total,
        "ospa_deg": float(np.mean(ospa)) if ospa else GATE_DEG,
        "miss_rate": (wanted - len(errors)) / max(wanted, 1),
        "false_alarm_rate": (given - len(errors)) / max(given, 1),
        "id_swaps": float(swaps),
    }


def _not_excused(tracks: Frame, talkers: Frame, sure: list[int]) -> Frame:
    """Leave out the tracks that follow a talker who is just starting or stopping: they are neither right nor wrong."""
    unsure = [vector for talker, vector in talkers.items() if talker not in sure]
    if not unsure:
        return tracks
    taken = {column for _, column in matches(gaps_between([talkers[talker] for talker in sure], list(tracks.values())))}
    spare = [track for column, track in enumerate(tracks) if column not in taken]
    excused = {spare[column] for _, column in matches(gaps_between(unsure, [tracks[track] for track in spare]))}
    return {track: vector for track, vector in tracks.items() if track not in excused}


def _best_identities(together: Counter[tuple[int, int]]) -> int:
    """Return how many frames agree when each talker is given one track for good."""
    if not together:
        return 0
    talkers, tracks = (np.unique(ids, return_inverse=True)[1] for ids in zip(*together, strict=True))
    table = np.zeros((talkers.max() + 1, tracks.max() + 1), int)
    table[talkers, tracks] = list(together.values())
    return int(table[linear_sum_assignment(table, maximize=True)].sum())
