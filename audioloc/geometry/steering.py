"""What an array hears from one direction, and from all directions at once."""

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise, to_points
from audioloc.geometry.models import SPEED_OF_SOUND, Capsules
from audioloc.support.aliases import Complexes, Floats


def is_plain(array: Array) -> bool:
    """Whether its microphones are bare and hear plane waves, so that `steering_vectors` is all of its response."""
    return not array.hearing and not array.focus_m


def hears_evenly(array: Array) -> bool:
    """Whether all its microphones hear one level from anywhere, so that any difference is an error of gain."""
    return not array.hearing and not array.wide


def response(array: Array, directions: Floats, frequencies: Floats, *, single: bool = False) -> Complexes:
    """Return what the array makes of each source, (bins, directions, mics), at a mean power of 1 per microphone.

    directions: (directions, 3). For a wide array, one that is shorter than 1 is near: see `directions.to_points`.
    """
    if is_plain(array):
        return steering_vectors(array.centred, directions, frequencies, single=single)
    if array.focus_m and isinstance(array.model, Capsules):
        a = array.model.from_points(to_points(array, directions) - array.positions.mean(axis=0), frequencies)
    else:
        a = array.model.response(normalise(directions), frequencies)
    a = a.astype(np.complex64 if single else complex, copy=False)
    return a * (np.vecdot(a, a).real[..., None] / len(array) + 1e-12) ** -0.5


def diffuse_field(array: Array, frequencies: Floats) -> Complexes | Floats:
    """Return the covariance of sound from all sides, (bins, mics, mics), at a mean power of 1 per microphone."""
    if not array.hearing:
        return diffuse_coherence(array.distances, frequencies)
    field = array.model.diffuse(frequencies)
    return field / (np.einsum("fii->f", field).real[:, None, None] / len(array) + 1e-12)


def steering_vectors(positions: Floats, directions: Floats, frequencies: Floats, *, single: bool = False) -> Complexes:
    """Far-field response of bare microphones, (bins, directions, mics), in the sign convention of np.fft.rfft.

    positions: (mics, 3), metres; phase is relative to their origin.
    directions: (directions, 3), unit vectors towards the talker. frequencies: (bins,), hertz.
    single: work in single precision, which is several times as fast.
    """
    lead_s = directions @ positions.T / SPEED_OF_SOUND  # the nearer microphone hears the wave early
    phase = np.multiply.outer(2 * np.pi * frequencies, lead_s, dtype=np.float32 if single else float)
    return np.cos(phase) + 1j * np.sin(phase)


def diffuse_coherence(distances: Floats, frequencies: Floats) -> Floats:
    """Coherence of sound that comes equally from all sides, (bins, mics, mics). distances: (mics, mics), metres."""
    return np.sinc(2 * frequencies[:, None, None] * distances / SPEED_OF_SOUND)
