"""Turns of speech as a beam and a mask leave them: with some echo, some noise, and holes where another voice was."""

from pathlib import Path

import numpy as np
from scipy import signal

from audioloc.identity.spectra import BINS, analyse
from audioloc.identity.voices.builtin import frame_features, power_spectra
from audioloc.support.aliases import Floats, Ints
from recipes.augmentation import as_a_turn, as_another_speaker, coloured, excerpt
from recipes.corpus import RATE, read

OCTAVES = -0.26, -0.13, 0.0, 0.12  # each speaker at each of these speeds counts as a speaker
TURN_S = 2.5


def in_a_room(sound: Floats, direct_db: float, snr_db: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the sound with an exponential tail of echoes, and pink noise to go with it."""
    time_s = np.arange(RATE // 2) / RATE
    tail = rng.standard_normal(len(time_s)) * 1e-3 ** (time_s / rng.uniform(0.2, 0.8)) * (time_s > 0.003)
    response = (tail / np.linalg.norm(tail) * 10 ** (-direct_db / 20)).astype(np.float32)
    response[0] = 1
    wet = signal.fftconvolve(sound, response)[: len(sound)]
    noise = signal.lfilter([1, -0.6], [1, -0.97], rng.standard_normal(len(sound))).astype(np.float32)
    return wet, noise * (wet.std() / noise.std() * 10 ** (-snr_db / 20))


def heard_turn(voice: Floats, other: Floats, rng: np.random.Generator) -> Floats:
    """Return the network's features, (frames, features). other: a voice that may speak at the same time."""
    sound = coloured(as_a_turn(voice, TURN_S, rng), 2.0, rng)
    wet, noise = in_a_room(sound, rng.uniform(-4, 12), rng.uniform(5, 35), rng)
    power, floor = power_spectra(wet + noise), power_spectra(noise[: RATE // 2]).mean(axis=0) / 3
    power *= power / (power + floor)
    if rng.random() < 0.3:
        rival = power_spectra(excerpt(other, TURN_S, rng) * wet.std())
        share = 1 / (1 + rival / (power + 1e-12) * rng.lognormal(0, 1.5, power.shape).astype(np.float32))
        power = (power + 0.3 * rival) * (0.05 + share)
    if rng.random() < 0.08:  # a recording at 8 kHz, or an array that hears only that band
        power[:, BINS * 4 // 7 :] = 0
    return frame_features(analyse(power)).astype(np.float16)


def turns_of(paths: list[Path], each: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Return (turns, frames, features), and each turn's speaker. each: turns for each half minute of a speaker."""
    turns, speakers = [], []
    for number, (path, octaves) in enumerate((path, octaves) for path in paths for octaves in OCTAVES):
        voice = as_another_speaker(read(path), octaves)
        for _ in range(max(round(each * len(read(path)) / RATE / 32), each // 2)):
            turns.append(heard_turn(voice, read(paths[rng.integers(len(paths))]), rng))
            speakers.append(number)
    return np.array(turns), np.array(speakers)
