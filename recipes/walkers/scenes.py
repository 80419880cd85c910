"""Simulated rooms in which two or three talk at once, and most of them walk.

Rendering a walker is dear, so each room renders a few talkers one by one, and mixes them in several ways.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import soxr

from audioloc.geometry.array import Array
from audioloc.simulation.images import room_images
from audioloc.simulation.motion import Route
from audioloc.simulation.propagation import propagate
from audioloc.simulation.sounds import pink_noise
from audioloc.simulation.template import load_room
from audioloc.support.aliases import Floats
from recipes import corpus
from recipes.augmentation import as_a_turn, as_another_speaker, coloured, excerpt

RATE = 8000  # the network hears nothing higher
SECONDS, TURN_S = 10.0, 2.5
SENSES = (1, -1, 1, -1, 0)  # of a room's talkers around the array; 0 sits
MIXES = 6  # of a room

RING = [[0, 0, 0], *([0.043 * np.cos(turn), 0.043 * np.sin(turn), 0] for turn in np.arange(6) * np.pi / 3)]
# Rooms take these in turn. The last two are wide.
ARRAYS = [
    *("circle:4:3.2cm", RING, "line:6:3.5cm", "2l:3:5cm", "circle:4:3.2cm", "circle:6:5cm", "line:4:5cm", "2l:4:4cm"),
    *("circle:4:4.6cm", "circle:8:10cm", "circle:3:11cm", "line:2:6cm", "line:4:30cm", "circle:4:50cm"),
]


@dataclass(frozen=True)
class Talker:
    sound: Floats
    """(mics + 1, samples): each microphone, and last the reference, which is the first one's early sound."""
    route: Floats
    """(points, 3): metres from the array's centre, at even times from 0 to SECONDS."""


@dataclass(frozen=True)
class Mix:
    array: Array
    sound: Floats
    """(samples, mics)."""
    references: Floats
    """(samples, talkers)."""
    routes: list[Floats]

    def places_at(self, time_s: Floats) -> Floats:
        """Return (talkers, times, 3), in metres from the array's centre."""
        knots_s = np.linspace(0, SECONDS, len(self.routes[0]))
        places = [[np.interp(time_s, knots_s, coordinate) for coordinate in route.T] for route in self.routes]
        return np.swapaxes(places, 1, 2)


def draw_mixes(voices: list[Path], number: int, rng: np.random.Generator) -> Iterator[Mix]:
    """Yield the mixes of the room of that number. Its talkers walk through one part of it, so that they often cross."""
    size = rng.uniform([5, 4.5, 2.6], [8, 7, 3.4])
    centre = np.append(size[:2] * rng.uniform(0.42, 0.58, 2), rng.uniform(0.75, 1.1))
    mount = {"geometry": ARRAYS[number % len(ARRAYS)], "at": centre}
    nobody = [{"audio": "john", "at": size - 0.2}]  # a room file needs one source
    room = load_room({"size": size, "rt60": rng.uniform(0.2, 0.6), "seconds": 1, "array": mount, "source": nobody})
    images = room_images(room.walls, rng)
    talkers = []
    for path, sense in zip(_draw_speakers(voices, rng), SENSES, strict=True):
        places = _draw_places(size, centre, sense, rng)
        route = Route(np.column_stack([np.linspace(0, SECONDS, len(places)), places]))
        sound = propagate(_draw_speech(corpus.read(path), rng), RATE, route, room.mount, images)
        talkers.append(Talker(sound / sound[0].std(), places - centre))
    # Two who walk the same way would never part, so they are not mixed.
    groups = [group for count in (2, 3) for group in combinations(range(len(SENSES)), count)]
    groups = [group for group in groups if len({SENSES[k] for k in group}) == len(group)]
    chances = np.array([1 if SENSES[group[-1]] else 0.25 for group in groups])
    for n in rng.choice(len(groups), MIXES, replace=False, p=chances / chances.sum()):
        yield _mixed(room.mount.array, [talkers[k] for k in groups[n]], rng)


def _mixed(array: Array, talkers: list[Talker], rng: np.random.Generator) -> Mix:
    """Add the talkers up at random levels, with diffuse noise, sensor noise and gain errors."""
    sounds = np.array([talker.sound * 10 ** (rng.uniform(-3, 3) / 20) for talker in talkers])
    speech = sounds[:, :-1].sum(axis=0)
    snr_db = rng.uniform(0, 12) if rng.random() < 0.15 else rng.uniform(12, 35)
    noise = pink_noise(array, speech.shape[1], RATE, rng)
    noise = noise / noise[0].std() * 10 ** (-snr_db / 20) + rng.standard_normal(speech.shape) * 10 ** (-45 / 20)
    gains = 10 ** (rng.uniform(-1, 1, (len(array), 1)) / 20)
    sound = gains * (speech + speech[0].std() * noise)
    references = gains[0] * sounds[:, -1]
    return Mix(array, sound.T.astype(np.float32), references.T.astype(np.float32), [talker.route for talker in talkers])


def _draw_speakers(voices: list[Path], rng: np.random.Generator) -> list[Path]:
    """Each folder is as likely as any other, so that the largest corpus does not set the accent and the channel."""
    folders = [path.parent for path in voices]
    chances = np.array([1 / folders.count(folder) for folder in folders])
    return [voices[n] for n in rng.choice(len(voices), len(SENSES), replace=False, p=chances / chances.sum())]


def _draw_speech(sound: Floats, rng: np.random.Generator) -> Floats:
    """Return SECONDS of a new voice, at RATE. Half of the voices change their pitch and effort from turn to turn."""
    sound = as_another_speaker(sound, rng.uniform(-0.25, 0.2))
    if rng.random() < 0.5:
        sound = np.concatenate([as_a_turn(sound, TURN_S, rng) for _ in range(round(SECONDS / TURN_S))])
    else:
        sound = excerpt(sound, SECONDS, rng)
    return soxr.resample(coloured(sound, 2.0, rng), corpus.RATE, RATE)


def _draw_places(size: Floats, centre: Floats, sense: int, rng: np.random.Generator) -> Floats:
    """Return (points, 3): an arc around the array, or a seat beside the others' arcs."""
    distance, height = rng.uniform(1.2, 2), rng.uniform(1.2, 1.75)
    middle = 90 + (rng.uniform(-15, 15) if sense else rng.uniform(-45, 45))
    azimuths = np.radians(middle + sense * rng.uniform(20, 60) * np.linspace(-1, 1, 40))
    offsets = distance * np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    floor_plan = np.clip(centre[:2] + offsets, 0.6, size[:2] - 0.6)
    return np.column_stack([floor_plan, np.full(len(floor_plan), height)])
