"""The wiring check for microphones that are not bare: do the onsets look like the array's response to any direction?"""

from itertools import combinations

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.calibration.diagnosis import Diagnosis
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise
from audioloc.geometry.steering import response
from audioloc.support.aliases import Floats

WINDOW_S = 0.032
BAND_HZ = 300, 3500
FRAMES, CELLS = 24, 32  # the frames with the sharpest onsets, and the cells of each
ONSET = 3.0  # times the power of the frames before
DIRECTIONS = 400
MOST_SWAPPED = 8  # microphones, up to which swaps are tried
MISFIT_RATIO = 0.7  # another wiring must leave at most this share of the misfit
LEAST_GAIN = 0.04  # and explain this much more of the onsets


def judge(array: Array, samples: Floats, sample_rate: int) -> tuple[Diagnosis, float, float] | None:
    """Return the one inversion or swap that clearly fits (samples, mics) better, if any; and the fit before and after.

    The fit is the share of the onsets' power that the best direction of each frame explains. None: too few onsets.
    """
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    band = (stft.frequencies > BAND_HZ[0]) & (stft.frequencies < BAND_HZ[1])
    spectra = stft.push(samples / max(float(abs(samples).max()), 1e-30))[:, band]
    if len(spectra) < 4 * FRAMES:
        return None
    power = np.vecdot(spectra, spectra).real + 1e-30
    rise = power[4:] / (power[2:-2] + power[:-4] + 2 * np.median(power, axis=0))
    bins = np.argsort(rise, axis=1)[:, -CELLS:]
    least = np.take_along_axis(rise, bins, axis=1)[:, CELLS // 2]
    frames = np.argsort(least)[-FRAMES:]
    if least[frames[0]] < ONSET:
        return None
    bins = bins[frames]
    cells = spectra[4:][frames[:, None], bins] / np.sqrt(power[4:][frames[:, None], bins, None])
    directions = normalise(np.random.default_rng(0).standard_normal((DIRECTIONS, 3)))
    a = response(array, directions, stft.frequencies[band], single=True).conj()

    mics = len(array)
    wirings = [(Diagnosis(), np.eye(mics))]
    wirings += [(Diagnosis(inverted=(mic,)), np.diag(1 - 2 * (np.arange(mics) == mic))) for mic in range(mics)]
    for first, second in combinations(range(mics if mics <= MOST_SWAPPED else 0), 2):
        order = [{first: second, second: first}.get(mic, mic) for mic in range(mics)]
        wirings.append((Diagnosis(orders=(tuple(order),)), np.eye(mics)[order]))
    matrices, fits = np.array([matrix for _, matrix in wirings], np.float32), np.zeros(len(wirings))
    for own, x in zip(bins, cells, strict=True):
        beams = a[own] @ np.einsum("wij,nj->niw", matrices, x)  # (cells, directions, wirings)
        fits += (abs(beams) ** 2).mean(axis=0).max(axis=0) / (mics * FRAMES)
    best = int(fits.argmax())
    if 1 - fits[best] > MISFIT_RATIO * (1 - fits[0]) or fits[best] - fits[0] < LEAST_GAIN:
        best = 0
    return wirings[best][0], float(fits[0]), float(fits[best])
