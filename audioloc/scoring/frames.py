"""Lays a result whose geometry was estimated onto the true geometry."""

from dataclasses import replace

import numpy as np

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import angles
from audioloc.scoring.known import Known
from audioloc.scoring.sides import Answer
from audioloc.scoring.truth import Bearings, directions_of, has_angles
from audioloc.support.aliases import Floats


def turned_onto(known: Known, answer: Answer) -> tuple[Answer, Floats]:
    """Return the answer in the truth's frame, and the turn or mirror image, (3, 3), that took its rows there."""
    if not (known.array and answer.array and answer.array.estimated and answer.tracks and has_angles(answer.tracks)):
        return answer, np.eye(3)
    turn = _procrustes(answer.array, known.array)

    def turned(rows: Bearings) -> Bearings:
        return Bearings(rows.time_s, rows.source, *angles(directions_of(rows) @ turn))

    return replace(answer, tracks=turned(answer.tracks), sounds=answer.sounds and turned(answer.sounds)), turn


def _procrustes(estimated: Array, true: Array) -> Floats:
    """The orthogonal map that best lays the microphones on each other, channel by channel, and front on front."""
    _, own, theirs = np.intersect1d(channels_of(estimated), channels_of(true), return_indices=True)
    if len(own) < 2:
        return np.eye(3)
    match = (estimated.positions[own] - estimated.positions[own].mean(axis=0)).T @ true.positions[theirs]
    if estimated.front is not None and true.front is not None:
        match += 1e-3 * np.linalg.norm(match) * np.outer(estimated.front, true.front)
    left, _, right = np.linalg.svd(match)
    return left @ right
