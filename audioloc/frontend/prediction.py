"""Predicts a bad microphone from the good ones, with a multichannel Wiener filter."""

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.frontend.repair import StandIn
from audioloc.geometry.array import Array
from audioloc.geometry.fit import STRETCH
from audioloc.geometry.steering import diffuse_coherence
from audioloc.support.aliases import Floats

WINDOW_S = 0.016  # and so the filters' length, of which half is latency
DIFFUSE_SHARE = 0.1  # of the covariance, for talkers who have not been heard
LOADING = 1e-3


def fit_stand_in(array: Array, healthy: Floats, sample_rate: int, bad: list[int], good: list[int]) -> StandIn:
    """healthy: (samples, mics), from a time at which all of them worked."""
    stft = Stft(sample_rate, WINDOW_S, WINDOW_S / 2)
    spectra = stft.push(healthy - healthy.mean(axis=0)).swapaxes(0, 1).astype(complex)  # (bins, frames, mics)
    power = np.vecdot(spectra, spectra).real
    # Loud cells count alike, so that a quiet talker is predicted as well as a loud one.
    spectra /= np.sqrt(power + np.quantile(power, 0.7, axis=1, keepdims=True) + 1e-60)[..., None]
    covariance = spectra.mT @ spectra.conj()
    levels = np.sqrt(np.einsum("bii->bi", covariance).real) + 1e-9
    diffuse = diffuse_coherence(STRETCH * array.distances, stft.frequencies)
    covariance += (DIFFUSE_SHARE * diffuse + LOADING * np.eye(len(array))) * levels[:, :, None] * levels[:, None]

    weights = covariance[:, bad][:, :, good] @ np.linalg.inv(covariance[:, good][:, :, good])
    filters = np.fft.fftshift(np.fft.irfft(weights, stft.size, axis=0), axes=0)[1:]
    return StandIn(bad, good, np.moveaxis(filters, 0, 2))
