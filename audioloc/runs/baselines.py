"""NormMUSIC and SRP in a sweep, where the truth tells them how many people speak in every frame."""

from collections.abc import Mapping

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, reported_angles
from audioloc.published.baselines import peaks
from audioloc.scoring.tracks import FRAME_S, GATE_DEG, frames_of
from audioloc.scoring.truth import Bearings, directions_of
from audioloc.support.aliases import Floats


def talker_counts(truth: Bearings) -> dict[int, int]:
    """Return how many people speak in each frame of 0.1 s where anyone does."""
    return {frame: len(talkers) for frame, talkers in frames_of(truth, directions_of(truth)).items()}


def locate(name: str, mix: Floats, sample_rate: int, array: Array, counts: Mapping[int, int]) -> Bearings:
    """Give each of the method's peaks to the nearest track within 20°, or else to a new one.

    mix: (samples, mics). counts: as from `talker_counts`.
    """
    if array.hearing or array.locates:
        raise InputError(f"{name} is for bare omnidirectional microphones close together. Leave it out for this array.")
    latest: list[Floats] = []
    times, sources, directions = [], [], []
    for frame, found in peaks(name, mix, sample_rate, array, counts):
        free = set(range(len(latest)))
        for direction in found:
            gap, track = min(((angle_between(direction, latest[k]), k) for k in free), default=(np.inf, 0))
            if gap > GATE_DEG:
                track = len(latest)
                latest.append(direction)
            latest[track] = direction
            free.discard(track)
            times.append(frame * FRAME_S)
            sources.append(track + 1)
            directions.append(direction)
    return Bearings(np.array(times), np.array(sources, int), *reported_angles(array, np.reshape(directions, (-1, 3))))
