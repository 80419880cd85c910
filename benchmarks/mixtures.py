"""Short scenes for fitting: a few talkers and other sounds at once, as varied as rooms and equipment can make them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf
import soxr
from scenes import ARRAYS, Draw, Sounds
from scipy import signal

import audioloc
from audioloc.geometry.directions import normalise, to_front, to_slowness
from audioloc.support.aliases import Floats

RATE = 16000
SECONDS = 4.0
RARE_ARRAYS = ["line:2:6cm", "line:5:8cm", "line:7:4cm", "2l:4:4cm", "circle:4:4.6cm", "circle:3:12cm", "circle:8:10cm"]


class Part(NamedTuple):
    name: str
    speech: bool
    natural: bool
    """It is played at its own speed and through no filter."""


class Mixture(NamedTuple):
    mix: Floats
    array: audioloc.Array
    parts: list[Part]
    slowness: Floats
    """(parts, 3): where they are."""


def synthetic(rng: np.random.Generator) -> Floats:
    """Return a sound that people test with: notes, a siren, chirps, claps, knocks, bursts of noise, or hum."""
    time_s = np.arange(int(SECONDS * RATE)) / RATE
    pace, hertz = rng.uniform(1, 7), 80 * 2 ** rng.uniform(0, 6.3)
    beat, since = np.divmod(time_s * pace, 1)
    if (kind := rng.integers(8)) > 5:
        orders, wobble = np.arange(1, 60)[:, None], 0.003 * rng.random() * np.sin(pace * time_s) / pace
        partials = np.sin(2 * np.pi * orders * (rng.uniform(45, 130) * (time_s + wobble) + rng.random(orders.shape)))
        sound = (rng.lognormal(size=orders.shape) / orders ** rng.uniform(0, 2) * partials).sum(axis=0)
        hiss = signal.lfilter([1], [1, -(rng.random() ** 0.3)], rng.standard_normal(len(time_s)))
        swell = np.interp(time_s, np.linspace(0, SECONDS, 5), rng.lognormal(0, 0.8, 5))
        return swell * (sound / sound.std() + hiss / hiss.std() * 10 ** rng.uniform(-1.5, 1))
    if kind < 3:
        notes = 2 ** (rng.integers(0, 12, 40)[beat.astype(int)] / 12)
        pitch = hertz * [notes, 1.5 + 0.5 * np.sin(pace * time_s), 1 + since][kind]
        phase, decay = 2 * np.pi * np.cumsum(pitch) / RATE, rng.uniform(0.5, 4)
        sound = sum(np.sin(k * phase) * (k * pitch < RATE / 2) / k**decay for k in range(1, 20))
        return sound * [np.exp(-rng.uniform(0, 5) * since), 1, np.sin(np.pi * since) ** 2][kind]
    envelope = (
        np.exp(-since / pace / rng.uniform(0.004, 0.04)) if kind < 5 else np.sin(np.pi * since) ** rng.uniform(0, 6)
    )
    sound = envelope * rng.standard_normal(len(time_s))
    return signal.lfilter(*(signal.iirpeak(hertz, 5, RATE) if kind == 4 else ([1], [1, -rng.random()])), sound)


def varied(sound: Floats, rng: np.random.Generator, octaves: float) -> Floats:
    """Return it at another speed, through another microphone or loudspeaker, and now and then word by word."""
    sound = soxr.resample(sound, RATE, RATE * 2 ** rng.uniform(-octaves, octaves))
    if rng.random() < 0.25:
        words = np.split(sound, (RATE * rng.uniform(0.25, 0.6, 8)).cumsum().astype(int))
        pauses = (RATE * rng.uniform(0.2, 0.6, len(words))).astype(int)
        faded = (word * signal.windows.tukey(len(word), 0.3) for word in words)
        sound = np.concatenate([np.pad(word, (0, pause)) for word, pause in zip(faded, pauses, strict=True)])
    spectrum = np.fft.rfft(sound, size := int(2 * SECONDS * RATE))
    hertz, scale = np.linspace(0, RATE / 2, len(spectrum)), np.linspace(0, 1, len(spectrum)) ** 0.4
    decibels = np.interp(scale, np.linspace(0, 1, 7), rng.normal(0, 5, 7)) + rng.normal(-3, 10) * scale
    decibels -= 40 * (hertz > rng.choice([3800, RATE, RATE, RATE]))
    decibels -= 10 * np.log10(1 + (400 * rng.random() ** 2 / (hertz + 1)) ** 4)
    return np.fft.irfft(spectrum * 10 ** (decibels / 20), size)


def with_ringing_bass(mix: Floats, rng: np.random.Generator) -> Floats:
    """Add what the simulator leaves out: in most real rooms the low notes ring longest."""
    time_s = np.arange(RATE)[:, None] / RATE
    tails = rng.standard_normal((RATE, mix.shape[1])) + rng.uniform(0, 2) * rng.standard_normal((RATE, 1))
    tails *= 1e-3 ** (time_s / rng.uniform(0.5, 2)) * (time_s > 0.02)
    tails = signal.sosfilt(signal.butter(2, rng.uniform(300, 1000), fs=RATE, output="sos"), tails, axis=0)
    ringing = signal.fftconvolve(mix[:, :1], tails, axes=0)[: len(mix)]
    return mix + ringing * (mix.std() / ringing.std() * 10 ** rng.uniform(-0.6, 0.4))


def draw_mixture(sounds: Sounds, rng: np.random.Generator, folder: Path) -> Mixture:
    """Return one to four sources, in rooms up to the noisiest and the most echoing in which any is found."""
    draw, parts = Draw(sounds, rng, SECONDS, ARRAYS + RARE_ARRAYS), []
    draw.room |= {"snr_db": rng.uniform(-7, 35), "sensor_snr_db": rng.uniform(15, 60)}
    draw.room["rt60"] = 0.2 * 8 ** rng.random() ** 1.5
    draw.room["array"] |= {"phase_error_deg": 6 * rng.random() ** 2, "position_error_mm": 2 * rng.random() ** 2}
    if rng.random() < 0.2:
        draw.centre[1] = rng.uniform(0.3, 0.8)  # beside a wall
    for n in range(rng.choice([1, 1, 2, 2, 2, 3, 3, 4])):
        if speech := rng.random() < 0.62:
            path = sounds.voices[rng.integers(len(sounds.voices))]
        else:
            path = draw.other(rng.choice(["", "", "", "music", "dishes"]))
        parts.append(Part(path.stem, speech, speech and rng.random() < 0.4))
        sound = synthetic(rng) if not speech and rng.random() < 0.35 else sf.read(path)[0]
        sound = np.resize(np.roll(sound, -rng.integers(len(sound))), int(2 * SECONDS * RATE))
        sound = sound if parts[-1].natural else varied(sound, rng, 0.25 if speech else 0.6)
        sf.write(folder / f"{n}.wav", 0.5 * sound / (abs(sound).max() + 1e-9), RATE)
        at = draw.place(draw.azimuth(), rng.uniform(0.4, 3), rng.uniform(0.8, 1.8))
        x, y, _ = draw.centre - at
        keys = {"audio": folder / f"{n}.wav", "at": at, "facing": np.degrees(np.arctan2(y, x)) + rng.normal(0, 35)}
        timing = {"level_db": rng.uniform(-8 if speech else -14, 4), "start": max(rng.uniform(-3, 2), 0)}
        draw.room["source"].append(keys | timing)
    case = audioloc.simulate(draw.room)
    truth = to_front(case.array, normalise(np.array([source["at"] - draw.centre for source in draw.room["source"]])))
    mix = with_ringing_bass(case.mix, rng) if rng.random() < 0.25 else case.mix
    return Mixture(mix.astype(np.float32), case.array, parts, to_slowness(case.array, truth))
