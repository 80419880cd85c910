"""From a source's power spectra to what the networks listen to: mel bands, fine structure and pitch salience."""

from typing import NamedTuple

import numpy as np

from audioloc.support.aliases import Floats

TINY = np.float32(1e-30)  # as the kernels have it; with its own, a result's evidence opens without numba

BIN_HZ = 15.625  # a window of 64 ms, which resolves a deep voice's harmonics
BINS = 448  # to 7 kHz
LOW_BINS = 240  # to 3.75 kHz, which every recording holds
LOWEST_HZ = 5 * BIN_HZ
PITCHES_HZ = 65 * 2 ** (np.arange(190) / 48)  # to 1 kHz, as of a dog or a baby
HIGHEST_VOICE_HZ = 400.0  # of an adult's pitch
HARMONICS = 8  # that stand clear of each other in a voice whose pitch moves
DEPTH = 1e-8  # of a frame's power: what lies below counts as empty


class Spectra(NamedTuple):
    """Each field is (..., frames, its own axis)."""

    power: Floats
    """By bin, relative to the mean frame's whole power."""
    fine: Floats
    """By bin up to LOW_BINS: the magnitudes over their envelope, at unit length."""
    salience: Floats
    """By each of PITCHES_HZ: the cosine between the fine structure and that pitch's comb."""


def mel_filters(hertz: Floats, low_hz: float, high_hz: float, count: int) -> Floats:
    """Return (bins, count): triangles of height 1 that are evenly spaced on HTK's mel scale, and straight on it."""
    mel = np.log1p(hertz / 700)
    edges = np.linspace(np.log1p(low_hz / 700), np.log1p(high_hz / 700), count + 2)
    return np.maximum(1 - abs(mel[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0).astype(np.float32)


def mel_means(bins: int, count: int) -> Floats:
    """Return (BINS, count), which averages the first `bins` into mel bands."""
    filters = mel_filters(np.arange(BINS) * BIN_HZ, LOWEST_HZ, (bins - 1) * BIN_HZ, count)
    return filters / filters.sum(axis=0)


def _combs() -> Floats:
    """Return (LOW_BINS, pitches), of unit length: cosines with a crest on each harmonic, fading towards the top."""
    hertz = np.arange(LOW_BINS)[:, None] * BIN_HZ
    combs = np.cos(2 * np.pi * hertz / PITCHES_HZ) * (hertz > PITCHES_HZ / 4)
    combs /= 1 + (hertz / (HARMONICS * PITCHES_HZ)) ** 2
    return (combs / np.linalg.norm(combs, axis=0)).astype(np.float32)


def _envelope_smoother() -> Floats:
    """Return (LOW_BINS, LOW_BINS): a triangular mean that spans the gap between any adult's harmonics."""
    apart_hz = abs(np.arange(LOW_BINS)[:, None] - np.arange(LOW_BINS)) * BIN_HZ
    weights = np.maximum(1 - apart_hz / HIGHEST_VOICE_HZ, 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


_COMBS, _SMOOTHER = _combs(), _envelope_smoother()


def analyse(power: Floats) -> Spectra:
    """Take (..., frames, BINS), at any level."""
    mean_power = power.sum(axis=-1, keepdims=True).mean(axis=-2, keepdims=True) + TINY
    power = power * (1 / mean_power) + DEPTH / BINS
    magnitudes = np.sqrt(power[..., :LOW_BINS])
    envelope = times(magnitudes, _SMOOTHER)
    fine = (magnitudes - envelope) / np.sqrt(envelope)
    fine /= np.sqrt(np.vecdot(fine, fine))[..., None] + TINY
    return Spectra(power, fine, times(fine, _COMBS))


def times(frames: Floats, matrix: Floats) -> Floats:
    """Return `frames @ matrix` as one product, which is far quicker than one for each leading index."""
    return (frames.reshape(-1, len(matrix)) @ matrix).reshape(*frames.shape[:-1], -1)
