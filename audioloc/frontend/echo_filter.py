"""An adaptive model of the way from what a device plays to what its microphones hear of it.

It is a Hammerstein model: a polynomial for the loudspeaker's distortion, and then a long filter to each microphone.
The filters follow a partitioned-block frequency-domain Kalman filter (Enzner and Vary, 2006; Kuech et al., 2014), whose
step shrinks by itself while someone speaks over the playback. The polynomial has a small Kalman filter of its own.
"""

import numpy as np
import scipy  # its parts load on first use

from audioloc.support.aliases import Complexes, Floats

TAIL_S = 0.4  # the filters' length
# The prior variance of the filters along their length: the direct sound, and then a room's decay.
REVERBERANT_SHARE, DECAY_DB_PER_S = 0.01, 100.0
PATH_DRIFT_PER_S = 5e-4  # the variance that a filter gains, as a share of its power
NOISE_SMOOTHING = 0.5  # the previous block's weight in the power of all that is not echo
OVERLAP = 0.5  # the share of a transform that a block fills, by which both the gain and the learning are scaled
CONSTRAINED = 2  # partitions, beside the first, that are cut back in each block
EARLY = 2  # partitions that the polynomial is fitted on: they hold nearly all of the echo
TERMS, POLYNOMIAL_BLOCKS = 4, 3  # so few coefficients need only one block in so many
DISTORTION_VARIANCE, DISTORTION_DRIFT_PER_S = 0.01, 1e-5  # of the polynomial's coefficients
TINY = 1e-20


def polynomial_terms(playback: Floats) -> Floats:
    """Return (TERMS, ...) for samples within ±1: the sound itself, and its odd and even distortions."""
    squared = playback * playback
    return np.stack([playback, playback * abs(playback), playback * squared, squared])


class EchoFilter:
    """Takes blocks of `size` samples. Spectra are of two blocks, as overlap-save needs them.

    path_power: the expected power of the echo over that of the playback.
    """

    def __init__(self, mics: int, references: int, size: int, sample_rate: int, path_power: float) -> None:
        self._size, self._block_s, self._blocks = size, size / sample_rate, 0
        partitions, bins = round(TAIL_S / self._block_s), size + 1
        profile = REVERBERANT_SHARE * 10 ** (-DECAY_DB_PER_S / 10 * self._block_s * np.arange(partitions))
        profile[0] = 1
        self._prior = (path_power * profile[:, None, None] * np.ones((references, bins))).astype(np.float32)
        self._filters = np.zeros((mics, partitions, references, bins), np.complex64)
        self._variance = self._prior.copy()
        """(partitions, references, bins): of the filters' error. The microphones share it, and so their Kalman gain."""
        self._coefficients = np.tile(np.eye(TERMS)[0], (references, 1))
        self._covariance = DISTORTION_VARIANCE * np.eye(references * TERMS)
        self.rewind()

    def rewind(self) -> None:
        """Forget the sound so far, but keep what was learnt from it."""
        _, partitions, references, bins = self._filters.shape
        self._terms = np.zeros((references, TERMS, partitions, bins), np.complex64)
        """The spectra of the polynomial's terms, the newest first."""
        self._last_terms = np.zeros((references, TERMS, self._size), np.float32)
        self._noise = np.zeros(bins, np.float32)

    def first_taps(self) -> Floats:
        """Return the start of each filter, which holds the direct sound: (references, mics, size)."""
        return scipy.fft.irfft(self._filters[:, 0])[..., : self._size].swapaxes(0, 1)

    def step(self, heard: Floats, playback: Floats) -> tuple[Floats, Floats]:
        """Take (mics, size) and (references, size).

        Return the echo, (mics, size), and the expected power spectrum of the echo that it misses, (size + 1,).
        """
        terms = polynomial_terms(playback).swapaxes(0, 1)
        self._terms[:, :, 1:] = self._terms[:, :, :-1]
        self._terms[:, :, 0] = scipy.fft.rfft(np.concatenate([self._last_terms, terms], axis=2))
        self._last_terms = terms
        flat = self._terms.view(np.float32).reshape(len(terms), TERMS, -1)
        played = (self._coefficients[:, None].astype(np.float32) @ flat).view(np.complex64)
        played = played.reshape(self._terms[:, 0].shape).swapaxes(0, 1)  # (partitions, references, bins)

        echo = self._last_block((self._filters * played).reshape(len(heard), -1, self._size + 1).sum(axis=1))
        error = self._padded_spectra(heard - echo)
        played_power = _power(played)
        missed = (self._variance * played_power).sum(axis=(0, 1)) * OVERLAP
        self._noise += (1 - NOISE_SMOOTHING) * (_power(error).mean(axis=0) - self._noise)
        innovation = missed + self._noise + TINY
        if self._blocks % POLYNOMIAL_BLOCKS == 0:
            self._adapt_polynomial(error, innovation)
        self._adapt_filters(played, played_power, error, innovation)
        return echo, missed

    def _adapt_filters(self, played: Complexes, played_power: Floats, error: Complexes, innovation: Floats) -> None:
        gain = self._variance * (OVERLAP / innovation)
        self._filters += gain * played.conj() * error[:, None, None]
        self._variance *= 1 - OVERLAP**2 * gain * played_power
        self._variance += PATH_DRIFT_PER_S * self._block_s * _power(self._filters[0])
        # Overlap-save needs each partition's second half to be zero. The first, which holds the direct sound, is
        # cut back in every block, and the others in turn.
        self._blocks += 1
        others = self._filters.shape[1] - 1
        chosen = [0, *(1 + (CONSTRAINED * self._blocks + np.arange(CONSTRAINED)) % others)]
        taps = scipy.fft.irfft(self._filters[:, chosen])
        taps[..., self._size :] = 0
        self._filters[:, chosen] = scipy.fft.rfft(taps)

    def _adapt_polynomial(self, error: Complexes, innovation: Floats) -> None:
        """Regress the error on each term's echo, both averaged over the microphones."""
        filters = self._filters[:, :EARLY].mean(axis=0).swapaxes(0, 1)[:, None]
        echoes = (filters * self._terms[:, :, :EARLY]).sum(axis=2).reshape(len(self._covariance), -1)
        regressors = self._padded_spectra(self._last_block(echoes)).astype(complex)
        weighted = regressors.conj() / innovation * OVERLAP**2
        identity = np.eye(len(regressors))
        prior = self._covariance + DISTORTION_DRIFT_PER_S * self._block_s * identity
        self._covariance = np.linalg.solve(identity + prior @ (weighted @ regressors.T).real, prior)
        self._coefficients += (self._covariance @ (weighted @ error.mean(axis=0)).real).reshape(-1, TERMS)

    def _last_block(self, spectra: Complexes) -> Floats:
        return scipy.fft.irfft(spectra)[..., self._size :]

    def _padded_spectra(self, block: Floats) -> Complexes:
        return scipy.fft.rfft(np.concatenate([np.zeros_like(block), block], axis=-1))


def _power(spectra: Complexes) -> Floats:
    return np.square(np.abs(spectra))
