"""Fits the weights in audioloc/identity/weights.json: what speech sounds like, and how much one voice varies.

python benchmarks/fit_identity.py SOUNDS [--scenes N]

SOUNDS is a folder as `scenes.py` describes it. The shipped weights are from 45 LibriSpeech readers (Panayotov et al.,
CC BY 4.0), ESC-10 (Piczak, CC BY 3.0), two pieces by Kevin MacLeod (CC BY 3.0), the dishes of Speech Commands (Warden,
CC BY 4.0), and synthetic test sounds. It prints the errors of a fit that leaves every third file out, on those files,
and then fits to all.
"""

import argparse
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf
import soxr
from scenes import ARRAYS, Draw, Sounds
from scipy import linalg, signal
from sklearn.neural_network import MLPClassifier

import audioloc
from audioloc.geometry.directions import angle_between, normalise, to_front
from audioloc.identity.beams import Beams
from audioloc.identity.features import Trend, describe
from audioloc.identity.voices import PHRASE, WEIGHTS_FILE, Voice, Weights, mean_voice
from audioloc.support.aliases import Floats
from audioloc.tracking.base import confidence
from audioloc.tracking.tracklets import DefaultTracker

RATE = 16000
SECONDS = 4.0
GATE_DEG = 12.0
RARE_ARRAYS = ["line:2:6cm", "line:5:8cm", "line:7:4cm", "2l:4:4cm", "circle:4:4.6cm", "circle:3:12cm"]
NETWORKS, HIDDEN, DECAY, EPOCHS = 4, 16, 0.3, 20


class Scene(NamedTuple):
    mix: Floats
    array: audioloc.Array
    truth: Floats
    """(sources, 3): their directions."""
    labels: list[tuple[str, bool, bool]]
    """The first three fields of each one's Take."""


@dataclass(frozen=True)
class Take:
    """One source in one scene, with a row for each interval in which it was detected."""

    name: str
    speech: bool
    natural: bool
    """It was played at its own speed and through no filter."""
    gain: Floats
    manner: Floats
    voice: Floats
    power: Floats

    @cached_property
    def clues(self) -> Floats:
        """What the speech network is given, with the rows cut into tracklets of all lengths."""
        starts = np.random.default_rng(len(self.gain)).random(len(self.gain)) < 0.08
        trends = defaultdict(Trend)
        return np.array(
            [trends[n].step(*own) for n, *own in zip(starts.cumsum(), self.manner, self.power, strict=True)]
        )

    def sums(self, rows: slice = slice(None)) -> Floats:
        return confidence(self.gain[rows]) @ self.voice[rows]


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


def varied(sound: Floats, rng: np.random.Generator, natural: bool, octaves: float) -> Floats:
    """Return a random stretch; unless natural, at another speed, and through another microphone or loudspeaker."""
    sound = np.resize(np.roll(sound, -rng.integers(len(sound))), int(2 * SECONDS * RATE))
    if not natural:
        sound = soxr.resample(sound, RATE, RATE * 2 ** rng.uniform(-octaves, octaves))
        spectrum = np.fft.rfft(sound)
        decibels = np.interp(np.linspace(0, 1, len(spectrum)) ** 0.4, np.linspace(0, 1, 7), rng.normal(0, 5, 7))
        hertz = np.linspace(0, RATE / 2, len(spectrum))
        decibels -= 40 * (hertz > rng.choice([3800, RATE, RATE, RATE])) + 10 * np.log10(
            1 + (rng.uniform(0, 400) / (hertz + 1)) ** 4
        )
        sound = np.fft.irfft(spectrum * 10 ** (decibels / 20))
    return 0.5 * sound / abs(sound).max()


def render(sounds: Sounds, rng: np.random.Generator, folder: Path) -> Scene:
    """Return one to three sources at once, in rooms up to the noisiest and the most echoing in which any is found."""
    draw, labels = Draw(sounds, rng, SECONDS, ARRAYS + RARE_ARRAYS), []
    draw.room |= {"snr_db": rng.uniform(-7, 35), "rt60": 0.2 * 7 ** rng.random() ** 1.5}
    draw.room["array"] |= {"phase_error_deg": 6 * rng.random() ** 2, "position_error_mm": 2 * rng.random() ** 2}
    if rng.random() < 0.2:
        draw.centre[1] = rng.uniform(0.3, 0.8)  # beside a wall
    for n in range(rng.choice([1, 1, 2, 2, 2, 3, 3, 4])):
        speech, natural = rng.random() < 0.62, rng.random() < 0.5
        path = (
            sounds.voices[rng.integers(len(sounds.voices))]
            if speech
            else draw.other(rng.choice(["", "", "", "music", "dishes"]))
        )
        sound = synthetic(rng) if not speech and rng.random() < 0.35 else sf.read(path)[0]
        sf.write(folder / f"{n}.wav", varied(sound, rng, natural and speech, 0.25 if speech else 0.6), RATE)
        keys = {
            "audio": folder / f"{n}.wav",
            "at": draw.place(draw.azimuth(), rng.uniform(0.8, 3), rng.uniform(0.8, 1.8)),
            "level_db": rng.uniform(-8 if speech else -14, 4),
            "start": max(rng.uniform(-3, 2), 0),
        }
        x, y, _ = draw.centre - keys["at"]
        draw.room["source"].append(keys | {"facing": np.degrees(np.arctan2(y, x)) + rng.normal(0, 35)})
        labels.append((path.stem, speech, natural))
    case = audioloc.simulate(draw.room)
    truth = to_front(case.array, normalise(np.array([e.route.places[0] - draw.centre for e in case.room.talkers])))
    return Scene(case.mix, case.array, truth, labels)


def takes(scene: Scene) -> Iterator[Take]:
    """Track a scene blind, and label the detections by the true directions."""
    mix, array, truth, labels = scene
    level = [1, 1, array.rank != 2]
    tracker, intervals = DefaultTracker(array, RATE), np.split(mix, round(10 * SECONDS))
    sightings = [*map(tracker.follow, tracker.picker.steps(intervals))]
    if not any(sightings):
        return
    features = describe(*Beams(array, RATE).hear(intervals, sightings))
    rows: list[list[tuple]] = [[] for _ in labels]
    for k, seen in enumerate(chain(*sightings)):
        misses = angle_between(truth * level, seen.direction * level)
        if misses.min() < GATE_DEG and (e := seen.evidence) and not e.steady:
            rows[misses.argmin()].append((e.gain * e.standing, features.manner[k], features.voice[k], features.power[k]))
    yield from (
        Take(*label, *map(np.array, zip(*own, strict=True))) for label, own in zip(labels, rows, strict=True) if own
    )


def gather(folder: Path, held_out: bool, scenes: int) -> list[Take]:
    sounds, found = Sounds.of(folder, held_out=held_out, shortest_s=2), []
    with tempfile.TemporaryDirectory() as scratch:
        for scene in range(scenes):
            with suppress(audioloc.InputError):  # a stretch of silence
                found += takes(render(sounds, np.random.default_rng([held_out, scene]), Path(scratch)))
    return found


def fit_speech(fitted: list[Take]) -> dict[str, Floats]:
    """Return a network of one hidden layer that gives an interval's log-odds of speech: the mean of several."""
    clues = np.concatenate([take.clues for take in fitted])
    speech = np.concatenate([np.full(len(take.gain), take.speech) for take in fitted])
    weights = np.concatenate([confidence(take.gain) for take in fitted])
    weights /= np.where(speech, weights[speech].sum(), weights[~speech].sum())
    mean, scale = clues.mean(axis=0), clues.std(axis=0)
    hidden, output, bias = [], [], 0.0
    for seed in range(NETWORKS):
        chosen = np.random.default_rng(seed).choice(len(clues), len(clues), p=weights / 2)
        network = MLPClassifier(
            (HIDDEN,), "tanh", alpha=DECAY, learning_rate_init=0.003, max_iter=EPOCHS, random_state=seed
        )
        network.fit((clues[chosen] - mean) / scale, speech[chosen])
        (inner, outer), (inner_bias, outer_bias) = network.coefs_, network.intercepts_
        hidden.append(np.vstack([inner / scale[:, None], inner_bias - mean / scale @ inner]))
        output, bias = [*output, *outer[:, 0]], bias + outer_bias[0]
    layers = np.hstack(hidden), np.append(output, bias) / NETWORKS
    return dict(zip(("hidden", "output"), layers, strict=True))


def fit_voices(fitted: list[Take]) -> dict[str, Floats]:
    """Return the axes on which one voice varies by 1 from phrase to phrase, and how much voices differ (PLDA)."""
    readers = [np.array([mean_voice(sums) for sums in own]) for own in _readers(fitted)]
    within = sum((own - own.mean(axis=0)).T @ (own - own.mean(axis=0)) for own in readers)
    within /= sum(len(own) - 1 for own in readers)
    # A reader's scenes repeat the same few words. The two halves of one scene show how much the words matter.
    halves = [
        (t.sums(slice(len(t.gain) // 2)), t.sums(slice(len(t.gain) // 2, None)))
        for t in fitted
        if t.speech and t.sums()[0] > PHRASE / 4
    ]
    changes = np.array([(mean_voice(a) - mean_voice(b)) / np.sqrt(PHRASE / a[0] + PHRASE / b[0]) for a, b in halves])
    within = (within + 2 * changes.T @ changes / len(changes)) / 3
    between = np.cov([own.mean(axis=0) for own in readers], rowvar=False)
    # So few readers show a covariance only roughly, so each is drawn towards its diagonal.
    spreads, axes = linalg.eigh(
        *((1 - share) * c + share * np.diag(c.diagonal()) for c, share in ((between, 0.3), (within, 0.1)))
    )
    return {"axes": axes, "spreads": spreads.clip(0)}


def _readers(found: list[Take]) -> list[Floats]:
    """Return each reader's voice sums, a row for each scene in which they were heard well."""
    rows = defaultdict(list)
    for take in found:
        if take.speech and take.natural and take.sums()[0] > PHRASE / 4:
            rows[take.name].append(take.sums())
    return [np.array(own) for own in rows.values() if len(own) > 2]


def report(weights: Weights, held_out: list[Take]) -> None:
    for rows in 5, 15, 40:
        held_out = [take for take in held_out if take.gain.sum() > 100]
        odds = np.array(
            [np.average(weights.speech_odds(t.clues[:rows]), weights=confidence(t.gain[:rows])) for t in held_out]
        )
        speech = np.array([take.speech for take in held_out])
        print(
            f"from {rows / 10} s: {(odds[speech] < 0).mean():.1%} of talkers "
            f"and {(odds[~speech] > 0).mean():.1%} of other sounds are mistaken"
        )
    voices = [(n, Voice.of(row, weights)) for n, own in enumerate(_readers(held_out)) for row in own]
    same, odds = np.transpose([(m == n, a.odds(b, weights)) for (m, a), (n, b) in combinations(voices, 2)])
    error = min(max((odds[same == 1] < cut).mean(), (odds[same == 0] > cut).mean()) for cut in np.arange(-5, 5, 0.05))
    print(f"equal error rate of voices, from {SECONDS:g} s each in different rooms: {error:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path)
    parser.add_argument("--scenes", type=int, default=900)
    arguments = parser.parse_args()
    fitted, held_out = (
        gather(arguments.sounds, False, arguments.scenes),
        gather(arguments.sounds, True, arguments.scenes // 3),
    )
    report(Weights(**fit_speech(fitted), **fit_voices(fitted)), held_out)
    tables = fit_speech(fitted + held_out) | fit_voices(fitted + held_out)
    lines = (f' "{name}": {json.dumps(table.round(4).tolist())}' for name, table in tables.items())
    WEIGHTS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
