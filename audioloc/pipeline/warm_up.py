"""Made-up sound that takes a method through all of its code. Run as a program, it compiles the separator."""

import gc

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.geometry.steering import response
from audioloc.separation.base import Scene
from audioloc.support.aliases import Floats


def warm_up_sound(array: Array, sample_rate: int) -> Floats:
    """Return one second, (samples, mics): bursts of noise from two directions."""
    rng = np.random.default_rng(0)
    bursts = rng.standard_normal((sample_rate, 2)) * (np.arange(sample_rate)[:, None] * [23, 17] // sample_rate % 2)
    directions = from_slowness(array, np.array([[0.7, 0.5, 0.3], [-0.6, 0.4, 0.3]]))
    steering = response(array, directions, np.fft.rfftfreq(sample_rate, 1 / sample_rate))
    sound = np.fft.irfft((steering * np.fft.rfft(bursts, axis=0)[..., None]).sum(axis=1), sample_rate, axis=0)
    return (0.05 * sound + 1e-3 * rng.standard_normal(sound.shape)).astype(np.float32)


def compile_separator() -> None:
    """Put the kernels of the separator for files into numba's cache. They are the same for every array."""
    from audioloc.separation.default import file_separator  # a run that only tracks should not load it

    array, rate = Array.load("circle:3:4cm"), 8000
    separator = file_separator(array)
    stft = Stft(rate, separator.window_s, separator.hop_s)
    spectra = stft.push(warm_up_sound(array, rate))
    scene = Scene((1, 2), np.eye(3)[:2, None].repeat(len(spectra), axis=1), np.ones((2, len(spectra))))
    separator.process(spectra, separator.dereverberate(spectra, stft.frequencies), stft.frequencies, scene)


if __name__ == "__main__":
    gc.disable()  # the search for cycles would take a tenth of the time
    compile_separator()
