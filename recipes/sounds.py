"""Sounds other than speech: recorded ones, and synthetic ones such as people test with."""

import numpy as np
from scipy import signal

from audioloc.support.aliases import Floats
from recipes.augmentation import as_another_speaker, coloured, excerpt
from recipes.corpus import RATE, Corpus, read


def other_sound(corpus: Corpus, seconds: float, rng: np.random.Generator) -> Floats:
    """Return any, at unit power. The few long recordings, of music and of dishes, are drawn more often."""
    if rng.random() < 0.35:
        sound = synthetic_sound(seconds, rng)
    else:
        lengths = np.sqrt([len(read(path)) for path in corpus.others])
        path = corpus.others[rng.choice(len(lengths), p=lengths / lengths.sum())]
        sound = as_another_speaker(excerpt(read(path), 1.5 * seconds, rng), rng.uniform(-0.5, 0.5))[
            : round(seconds * RATE)
        ]
    sound = coloured(sound.astype(np.float32), 5.0, rng)
    return sound / (sound.std() + 1e-9)


def synthetic_sound(seconds: float, rng: np.random.Generator) -> Floats:
    """Return notes, a siren, chirps, claps, knocks, bursts of noise, a motor or a fan."""
    time_s = np.arange(round(seconds * RATE)) / RATE
    pace, hertz = rng.uniform(0.7, 7), 80 * 2 ** rng.uniform(0, 6.3)
    beat, since = np.divmod(time_s * pace, 1)
    white = rng.standard_normal(len(time_s))
    hiss = signal.lfilter([1], [1, -(rng.random() ** 0.3)], white)
    decay = np.exp(-since / pace / rng.uniform(0.004, 0.04))
    match rng.integers(9):
        case 0:
            notes = 2 ** (rng.integers(0, 12, int(beat[-1]) + 1)[beat.astype(int)] / 12)
            return _harmonics(hertz * notes, rng) * np.exp(-rng.uniform(0, 5) * since)
        case 1:
            return _harmonics(hertz * (1.5 + 0.5 * np.sin(pace * time_s)), rng)
        case 2:
            return _harmonics(hertz * (1 + since), rng) * np.sin(np.pi * since) ** 2
        case 3:
            return hiss * decay
        case 4:
            return signal.lfilter(*signal.iirpeak(hertz, 5, RATE), white * decay)
        case 5:
            return hiss * np.sin(np.pi * since) ** rng.uniform(0, 6)
        case 6 | 7:
            period = rng.lognormal(size=RATE // rng.integers(45, 130)) ** 3
            hum = signal.lfilter([1, -1], [1, -rng.uniform(0.9, 0.999)], np.resize(period, len(time_s)))
            swell = np.interp(time_s, np.linspace(0, seconds, 5), rng.lognormal(0, 0.6, 5))
            return swell * (hum / hum.std() + hiss / hiss.std() * 10 ** rng.uniform(-1.5, 1))
    return hiss


def _harmonics(pitch_hz: Floats, rng: np.random.Generator) -> Floats:
    phase, slope = 2 * np.pi * (np.cumsum(pitch_hz) / RATE % 1).astype(np.float32), rng.uniform(0.5, 4)
    return np.sum([np.sin(k * phase) * (k * pitch_hz < RATE / 2) / k**slope for k in range(1, 16)], axis=0)
