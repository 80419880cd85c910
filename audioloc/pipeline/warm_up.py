"""Made-up sound that takes a tracker through all of its code."""

import numpy as np
from scipy import fft

from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.geometry.steering import response
from audioloc.support.aliases import Floats


def warm_up_sound(array: Array, sample_rate: int) -> Floats:
    """Return one second, (samples, mics): bursts of noise from two directions."""
    rng = np.random.default_rng(0)
    bursts = rng.standard_normal((sample_rate, 2)) * (np.arange(sample_rate)[:, None] * [23, 17] // sample_rate % 2)
    directions = from_slowness(array, np.array([[0.7, 0.5, 0.3], [-0.6, 0.4, 0.3]]))
    steering = response(array, directions, fft.rfftfreq(sample_rate, 1 / sample_rate))
    sound = fft.irfft((steering * fft.rfft(bursts, axis=0)[..., None]).sum(axis=1), sample_rate, axis=0)
    return (0.05 * sound + 1e-3 * rng.standard_normal(sound.shape)).astype(np.float32)
