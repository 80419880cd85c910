"""Which microphones to use, where all would cost too much, and at which one a voice is given."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import blended, nearest_mic
from audioloc.geometry.steering import hears_evenly, response
from audioloc.support.aliases import Floats

MAX_MICS = 12  # of a separator: the cost grows with the cube of their number, and a few seconds cannot train more
HARDLY = 10 ** (-15 / 10)  # of the best microphone's power: under it, the first holds little but a voice's echo
SPEECH_BAND_HZ = np.geomspace(250, 3500, 8)


def spread_out(array: Array, count: int) -> list[int]:
    """Return at most `count` microphones: the first, and then each time the one farthest from those taken."""
    chosen, distances = [0], array.distances
    while len(chosen) < min(count, len(array)):
        gaps = distances[chosen].min(axis=0)
        gaps[chosen] = -1  # capsules may share a place
        chosen.append(int(gaps.argmax()))
    return sorted(chosen)


def separator_mics(array: Array) -> list[int]:
    """Return those that the default separators use. Of close microphones, none can be spared."""
    return list(range(len(array))) if array.close else spread_out(array, MAX_MICS)


def voice_mic(array: Array, directions: Floats) -> int:
    """Return the microphone at which the voice of a track, (rows, 3), is given: the first, unless it hardly hears."""
    if array.close:
        return nearest_mic(array, directions)
    if hears_evenly(array):
        return 0
    mics = separator_mics(array)
    power = np.square(abs(response(array, blended(directions)[None], SPEECH_BAND_HZ)[:, 0, mics])).mean(axis=0)
    return mics[int(power.argmax())] if power[0] < HARDLY * power.max() else 0
