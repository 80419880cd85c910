"""What the network sees of one voice. A change here needs a new FEATURE_VERSION, and a new fit by recipes/walkers."""

from functools import cache

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.directions import degrees_apart
from audioloc.separation.model.constants import WINDOW_S
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.filters import moving_mean, three_tap
from audioloc.support.lanes import TINY

FEATURE_VERSION = 2
BINS, CONTEXT_BINS = 128, 384  # it works up to 1.3 kHz, and is told of the voices up to 4 kHz
FIRST_BIN = 6  # those below 60 Hz hold no speech
LEVEL_FRAMES = 95  # powers count relative to their mean over 3 s
NEAR_DEG = 20.0  # at this distance, two voices begin to leak into each other
PITCHES_HZ = np.geomspace(70, 480, 160)
PITCH_BINS = 192  # harmonics are resolved up to 2 kHz


def parts_of(source: int, voices: Complexes, wet: Complexes, dry: Complexes) -> Complexes:
    """Split the first microphone into the source, the others, the background and the late reverberation.

    voices: (frames, bins, sources). wet, dry: (frames, bins). Returns (4, frames, CONTEXT_BINS).
    """
    own, total = voices[:, :CONTEXT_BINS, source], voices[:, :CONTEXT_BINS].sum(axis=2)
    wet, dry = wet[:, :CONTEXT_BINS], dry[:, :CONTEXT_BINS]
    parts = np.stack([own, total - own, dry - total, wet - dry])
    parts[..., :FIRST_BIN] = 0
    return parts


def conditions_of(source: int, directions: Floats, present: Bools, mics: int) -> Floats:
    """Return how hard the spatial model had it, (3, frames): the others' nearness, the speed, and few microphones."""
    apart_deg = np.where(present, degrees_apart(directions, directions[source]), 180)
    apart_deg[source] = 180
    nearness = np.exp(-apart_deg.min(axis=0) / NEAR_DEG)
    steps_deg = np.append(0, degrees_apart(directions[source, 1:], directions[source, :-1]))
    speed = np.tanh(3 * scipy.ndimage.uniform_filter1d(steps_deg, LEVEL_FRAMES // 3))
    return np.stack([nearness, speed, np.full(len(speed), 4 / mics)], dtype=np.float32)


def inputs_of(parts: Complexes, conditions: Floats) -> Floats:
    """Return the network's input, (channels, frames, BINS). Each channel lies roughly between -1 and 1."""
    powers = parts.real**2 + parts.imag**2
    level = scipy.ndimage.uniform_filter1d(powers[:2, :, :BINS].mean(axis=(0, 2)), LEVEL_FRAMES).clip(0)
    scale = 1 / (level + 1e-3 * level.mean() + TINY)[:, None]
    powers = powers * scale + 1e-4
    low, voices_low, voices_high = powers[..., :BINS], powers[:2, :, :BINS], powers[:2, :, BINS:]
    # Leakage is in phase with the part that it leaked from.
    cross_powers = (parts[0, :, :BINS].conj() * parts[1:3, :, :BINS]).real * scale
    reliability = (1.01 - conditions[0]) ** 4
    reliability /= reliability.sum()
    magnitudes = np.sqrt(voices_low)
    channels = [
        *_log(low),
        *_log(magnitudes.mean(axis=1, keepdims=True) ** 2),  # long-term spectra
        *_log(voices_low.mean(axis=2, keepdims=True)),  # each frame's level
        *_log(voices_high.mean(axis=2, keepdims=True)),
        *(2 * voices_low / low[:3].sum(axis=0) - 1),  # ratio masks
        *(2 * cross_powers / (low[0] + low[1:3])),
        *conditions[..., None],
        np.sqrt(np.arange(BINS) * 4 / BINS) - 1,  # the frequency
        *_log((reliability @ magnitudes)[:, None] ** 2),  # long-term spectra from where the two are far apart
        *_harmonic_combs(powers[:2, :, :PITCH_BINS], reliability),
        _high_band_agreement(magnitudes.sum(axis=0), np.sqrt(voices_high)),
    ]
    return np.stack(np.broadcast_arrays(*channels), dtype=np.float32)


def _log(powers: Floats) -> Floats:
    return 0.25 * np.log(powers) + 1


def _harmonic_combs(powers: Floats, reliability: Floats) -> Floats:
    """Return where the harmonics of the source and of the others are expected, (4, frames, BINS).

    A comb filter gives each pitch a salience. The first two channels go by a voice's own spectrum. The last two go by
    the sum of both, with each voice's usual pitch as a prior, so they hold even where the voices have been swapped.
    powers: (2, frames, PITCH_BINS). reliability: (frames,), weights that add up to 1.
    """
    loudness = np.sqrt(np.sqrt(np.concatenate([powers, powers.sum(axis=0, keepdims=True)])))
    peaks = loudness - moving_mean(loudness, 12)
    peaks /= np.linalg.norm(peaks, axis=2, keepdims=True) + 0.1
    salience = three_tap(peaks @ _combs().T, 0.2, axis=1)
    likelihoods = np.exp(20 * salience)
    alone = likelihoods[:2] / likelihoods[:2].sum(axis=2, keepdims=True)
    voicing = salience[:2].max(axis=2).clip(0) ** 2 * loudness[:2].mean(axis=2)
    usual = moving_mean(moving_mean((reliability * voicing)[:, None] @ alone, 5), 5)
    joint = (usual + TINY) ** 2 * np.sqrt(likelihoods[:2] * likelihoods[2]) + TINY
    posteriors = np.concatenate([alone, joint / joint.sum(axis=2, keepdims=True)])
    return 6 * posteriors @ _combs()[:, :BINS]


@cache
def _combs() -> Floats:
    """Return (pitches, PITCH_BINS), each of length 1: peaks at the harmonics, and troughs between them."""
    hertz = np.arange(PITCH_BINS) / WINDOW_S
    harmonic = hertz / PITCHES_HZ[:, None]
    combs = np.cos(2 * np.pi * harmonic) * (harmonic > 0.25) / np.sqrt(np.maximum(hertz, 300))
    return (combs / np.linalg.norm(combs, axis=1, keepdims=True)).astype(np.float32)


def _high_band_agreement(low: Floats, high: Floats) -> Floats:
    """Return by how much each low bin rises and falls more with the source's high band than with the others'.

    The high band is separated well even while two cross. low: (frames, BINS). high: (2, frames, bins). Magnitudes.
    """

    def local_mean(values: Floats) -> Floats:
        return scipy.ndimage.uniform_filter1d(values, 15, axis=-2)

    low, high = np.sqrt(low), np.sqrt(high.mean(axis=2, keepdims=True))
    low, high = low - local_mean(low), high - local_mean(high)
    correlations = local_mean(low * high) / np.sqrt(abs(local_mean(low**2) * local_mean(high**2)) + 1e-8)
    return correlations[0] - correlations[1]
