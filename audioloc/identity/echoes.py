"""Tells talkers from echoes. The causal tracker and hindsight use the same rule.

An echo sounds only while its source does, and seldom stands first. So a source must earn more credit than the talkers
who sounded at the same time could give an echo in its place. For one who speaks alone, however briefly, that is nil.
"""

from typing import TypeVar

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.kernels import compiled
from audioloc.tracking.motion import RESOLUTION, miss_squared

Gain = TypeVar("Gain", float, Floats)

CHANCE_GAIN = 6.0  # nats that diffuse sound earns by chance
LEAST_CREDIT = 40.0  # what noise never adds up to in one place
LIKELY_ECHO = 0.25  # the share of its source's credit that an echo can earn where echoes gather
STRAY_ECHO = 0.02  # and anywhere else


def credit(gain: Floats | float, standing: Floats | float) -> float:
    """Return the gain beyond chance, weighted by its standing, and summed."""
    return float(np.dot(np.maximum(gain - CHANCE_GAIN, 0), standing))


def confidence(gain: Gain) -> Gain:
    """Map a gain in log-likelihood onto 0 to 1; what chance can earn gives a half."""
    return gain / (gain + CHANCE_GAIN)


@compiled()
def share_azimuth(a: Floats, b: Floats) -> bool:
    """Whether one of a solid array's slowness vectors lies right above the other."""
    return bool(abs(np.arctan2(a[0] * b[1] - a[1] * b[0], a[0] * b[0] + a[1] * b[1])) < RESOLUTION)


@compiled()
def echo_shares(places: Floats, sources: Floats, rank: int) -> Floats:
    """Return the share of a source's credit that its echo could earn at a place, for slowness vectors (count, 3).

    A reflection that the array cannot resolve blends with the direct wave, and the blend's slowness is shorter than
    either. So echoes gather beside their source, towards a line's broadside, and high above a flat array. A solid
    array resolves those of floor and ceiling, which keep their source's azimuth.
    """
    shares = np.empty(len(places))
    for n in range(len(places)):
        place, source = places[n], sources[n]
        gap = np.sqrt(max(miss_squared(source, place, rank), 0))
        length = np.sqrt(place[0] ** 2 + place[1] ** 2)
        shorter = np.sqrt(source[0] ** 2 + source[1] ** 2) - length
        if rank == 1:
            likely = gap < 0.2 or (shorter > 0 and gap < 0.5)
        elif rank == 2:
            likely = gap < 0.27 or (shorter > 0.1 and (length < 0.6 or gap < 0.55))
        else:
            likely = gap < 0.3 or share_azimuth(place, source)
        shares[n] = LIKELY_ECHO if likely else STRAY_ECHO
    return shares
