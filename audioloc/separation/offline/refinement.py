"""Mends the low harmonics of walkers who overlap, by a small convolutional network.

Below about 1 kHz a small array hardly tells directions apart, and least of all for people who walk or cross. So the
spatial model gives some harmonics to the wrong voice, and those bins hold most of the energy. What is left to go by is
how speech looks: harmonics start, glide and end together. The network sees the levels of the separated parts and how
their phases agree, and mixes those parts anew in each cell. It makes up no sound.
Its weights are fitted by benchmarks/fit_refinement.py.
"""

from functools import cache
from pathlib import Path

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.directions import degrees_apart
from audioloc.support.aliases import Bools, Complexes, Floats
from audioloc.support.lanes import TINY
from audioloc.support.threads import map_threads

WEIGHTS_FILE = Path(__file__).with_name("refinement.npz")
BINS, CONTEXT_BINS = 128, 384  # it works up to 1.3 kHz, and is told how loud each voice is from there to 4 kHz
LOWEST = 6  # the bins below 60 Hz hold no speech
WALK_DEG = 15.0  # within a run; for those who move less the spatial model does as well alone
LEVEL_FRAMES = 95  # powers count relative to their mean over 3 s
# Each layer sees a cell and its two neighbours this many frames and bins away.
STEPS = ((0, 1), (1, 0), (0, 2), (0, 4), (2, 0), (0, 8), (0, 16), (4, 0), (0, 32), (1, 0), (0, 1))


def refine(voices: Complexes, wet: Complexes, dry: Complexes, directions: Floats, present: Bools, mics: int) -> None:
    """Mend `voices`, (frames, bins, sources), in place, wherever one walks while another sounds.

    wet, dry: (frames, bins), the first microphone before and after dereverberation. present: (sources, frames).
    """
    walks = degrees_apart(directions, directions[:, :1]).max(axis=1) > WALK_DEG
    needed = present & present[walks].any(axis=0) & (present.sum(axis=0) > 1)

    def mended(source: int) -> Complexes:
        seen = scipy.ndimage.maximum_filter1d(needed[source], 2 * sum(frames for frames, _ in STEPS) + 1)
        parts = parts_of(source, voices, wet, dry)[:, seen]
        inputs = features(parts, setting_of(source, directions, present, mics)[:, seen])
        return (gains(inputs, fitted()) * parts[..., :BINS]).sum(axis=0)[needed[source, seen]]

    sources = np.flatnonzero(needed.any(axis=1)).tolist()
    for source, voice in zip(sources, map_threads(mended, sources), strict=True):
        voices[needed[source], LOWEST:BINS, source] = voice[:, LOWEST:]


def parts_of(source: int, voices: Complexes, wet: Complexes, dry: Complexes) -> Complexes:
    """Split the first microphone into the source, the others, the background and the late reverberation.

    voices: (frames, bins, sources). wet, dry: (frames, bins). Returns (4, frames, CONTEXT_BINS).
    """
    own, total = voices[:, :CONTEXT_BINS, source], voices[:, :CONTEXT_BINS].sum(axis=2)
    wet, dry = wet[:, :CONTEXT_BINS], dry[:, :CONTEXT_BINS]
    return np.stack([own, total - own, dry - total, wet - dry])


def setting_of(source: int, directions: Floats, present: Bools, mics: int) -> Floats:
    """Return how hard the spatial model had it, (3, frames): the others' nearness, the speed, and few microphones."""
    apart = np.where(present, degrees_apart(directions, directions[source]), 180)
    apart[source] = 180
    moved = degrees_apart(directions[source, 1:], directions[source, :-1])
    speed = np.tanh(3 * scipy.ndimage.uniform_filter1d(np.append(0, moved), LEVEL_FRAMES // 3))
    return np.stack([np.exp(-apart.min(axis=0) / 20), speed, np.full(len(speed), 4 / mics)], dtype=np.float32)


def features(parts: Complexes, setting: Floats) -> Floats:
    """Return the network's input, (channels, frames, BINS)."""
    power = parts.real**2 + parts.imag**2
    level = scipy.ndimage.uniform_filter1d(power[:2, :, :BINS].mean(axis=(0, 2)), LEVEL_FRAMES).clip(0)
    scale = 1 / (level + 1e-3 * level.mean() + TINY)[:, None]
    low, high = power[..., :BINS] * scale + 1e-4, power[:2, :, BINS:] * scale + 1e-4
    alike = (parts[0, :, :BINS].conj() * parts[1:3, :, :BINS]).real * scale / (low[0] + low[1:3])
    timbres, loudness = (
        np.sqrt(low[:2]).mean(axis=1, keepdims=True),
        [p[:2].mean(axis=2)[..., None] for p in (low, high)],
    )
    planes = [
        *(plane for powers in (low, timbres**2, *loudness) for plane in 0.25 * np.log(powers) + 1),
        *(2 * low[:2] / low[:3].sum(axis=0) - 1),
        *(2 * alike),
        *setting[..., None],
        np.sqrt(np.arange(BINS) * 4 / BINS) - 1,
    ]
    return np.stack(np.broadcast_arrays(*planes), dtype=np.float32)


@cache
def fitted() -> dict[str, Floats]:
    with np.load(WEIGHTS_FILE) as tables:
        return {name: table.astype(np.float32) for name, table in tables.items()}


def gains(inputs: Floats, weights: dict[str, Floats]) -> Floats:
    """Return the parts' gains, (4, frames, BINS). Each layer's last column is its bias."""

    def layer(matrix: Floats, planes: Floats) -> Floats:
        return (matrix[:, :-1] @ planes.reshape(len(planes), -1) + matrix[:, -1:]).reshape(-1, *planes.shape[1:])

    state = layer(weights["first"], inputs)
    taps = np.empty((3, *state.shape), np.float32)
    for matrix, (frames, bins) in zip(weights["hidden"], STEPS, strict=True):
        before, here, after = (tap if frames else tap.swapaxes(1, 2) for tap in taps)
        np.maximum(state, 0, out=taps[1])
        step = frames or bins
        before[:, :step] = after[:, -step:] = 0
        before[:, step:], after[:, :-step] = here[:, :-step], here[:, step:]
        state += layer(matrix, taps.reshape(-1, *state.shape[1:]))
    return layer(weights["last"], np.maximum(state, 0))
