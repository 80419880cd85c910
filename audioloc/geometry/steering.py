"""What an array hears from one direction, and from all directions at once."""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

SPEED_OF_SOUND = 343.0  # metres per second


def steering_vectors(positions: Floats, directions: Floats, frequencies: Floats, *, single: bool = False) -> Complexes:
    """Far-field response, (bins, directions, mics), in the sign convention of np.fft.rfft.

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
