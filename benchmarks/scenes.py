"""Draws lifelike rooms at random, from a folder of dry recordings that is not shipped.

The folder holds talkers in `*-voices/` and other sounds in `others/`, one to a file. Every third file is held out:
weights are fitted on the rest, and figures are measured on those.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf

import audioloc
from audioloc.simulation import Case
from audioloc.support.aliases import Floats

Keys = dict[str, Any]

RING = [[0.043 * np.cos(turn), 0.043 * np.sin(turn), 0] for turn in np.arange(6) * np.pi / 3]
ARRAYS = (
    ["circle:4:3.2cm"] * 3 + [[[0, 0, 0], *RING]] * 2 + ["circle:8:10cm", "circle:3:11cm", "line:4:5cm", "2l:3:5cm"]
)
KINDS = ("chat", "table", "rock", "mingle", "reseat", "behind", "motor", "clatter", "crowd", "cross")
APART_DEG = 25.0


@dataclass(frozen=True)
class Sounds:
    voices: list[Path]
    others: list[Path]

    @classmethod
    def of(cls, folder: Path, *, held_out: bool, shortest_s: float = 9.0) -> "Sounds":
        """shortest_s: of a voice. One that repeats its words within a scene is too easy to recognise."""

        def part(pattern: str) -> list[Path]:
            return [path for n, path in enumerate(sorted(folder.glob(pattern))) if (n % 3 == 0) == held_out]

        voices = [path for path in part("*-voices/*.flac") if sf.info(path).duration > shortest_s]
        return cls(voices, part("others/*.flac"))


class Draw:
    """One room with its array, and the means to fill it."""

    def __init__(self, sounds: Sounds, rng: np.random.Generator, seconds: float, arrays: list = ARRAYS) -> None:
        self.sounds, self.rng = sounds, rng
        self.size = rng.uniform([5, 4.5, 2.6], [8, 7, 3.4])
        self.centre = np.append(self.size[:2] * rng.uniform(0.42, 0.58, 2), rng.uniform(0.75, 1.1))
        geometry = arrays[rng.integers(len(arrays))]
        self._span = (25, 155) if "line" in str(geometry) else (0, 360)
        self._taken: list[float] = []
        self._voices = rng.permutation(len(sounds.voices)).tolist()
        errors = {"gain_error_db": 1.0, "phase_error_deg": 1.5, "position_error_mm": 0.5}
        self.room: Keys = {"size": self.size, "rt60": rng.uniform(0.2, 0.65), "seconds": seconds}
        self.room |= {"snr_db": rng.uniform(12, 35), "sensor_snr_db": 45.0, "seed": int(rng.integers(1 << 30))}
        self.room |= {"array": {"geometry": geometry, "at": self.centre} | errors, "source": [], "noise": []}

    def azimuth(self) -> float:
        """Return one that is free, if there is any."""
        for azimuth in self.rng.uniform(*self._span, 100):
            if all(abs((azimuth - other + 180) % 360 - 180) > APART_DEG for other in self._taken):
                break
        self._taken.append(azimuth)
        return azimuth

    def place(self, azimuth: float, distance: float | None = None, height: float | None = None) -> Floats:
        turn, distance = np.radians(azimuth), distance or self.rng.uniform(0.9, 2.2)
        spot = np.clip(self.centre[:2] + distance * np.array([np.cos(turn), np.sin(turn)]), 0.6, self.size[:2] - 0.6)
        return np.append(spot, height or self.rng.uniform(1.15, 1.7))

    def talker(self, *, lively: bool = True, **keys: Any) -> None:
        keys |= {} if {"at", "path"} & keys.keys() else {"at": self.place(self.azimuth())}
        manner = {"sway": self.rng.uniform(0.01, 0.03), "head_turn": self.rng.uniform(10, 30)} if lively else {}
        voice = {"audio": self.sounds.voices[self._voices.pop()], "loop": True, "level_db": self.rng.uniform(-4, 2)}
        self.room["source"].append(voice | manner | keys)

    def noise(self, audio: Path | None, snr_db: float, distance: float | None = None) -> None:
        at = self.place(self.azimuth(), distance, self.centre[2] + self.rng.uniform(0, 0.3) * (distance or 2))
        self.room["noise"].append({"at": at, "snr_db": snr_db} | ({"audio": audio} if audio else {}))

    def other(self, *words: str) -> Path:
        """Return another sound, with any of these words in its name if there is one."""
        fitting = [
            path for path in self.sounds.others if any(word in path.name for word in words)
        ] or self.sounds.others
        return fitting[self.rng.integers(len(fitting))]

    def arc(self, times: Floats, azimuths: Floats) -> list[list[float]]:
        """Return a path around the array."""
        distance, height, fine = self.rng.uniform(1.2, 2), self.rng.uniform(1.5, 1.75), np.linspace(0, times[-1], 60)
        return [[time, *self.place(np.interp(time, times, azimuths), distance, height)] for time in fine]


def draw_case(kind: str, sounds: Sounds, rng: np.random.Generator) -> Case:
    """Return a rendered scene of one of KINDS."""
    count = {"table": 5, "cross": 2}.get(kind, int(rng.integers(2, 4)) + (kind == "crowd" and rng.random() < 0.5))
    draw = Draw(sounds, rng, seconds := 11.0 if kind in ("crowd", "cross") else 9.0 * count + 4)
    if kind not in ("crowd", "cross", "reseat"):
        draw.room["conversation"] = {"turn_s": 3.5}
    if kind == "rock":
        draw.talker(rock=rng.uniform(0.2, 0.5), at=draw.place(draw.azimuth(), rng.uniform(1, 1.5)))
    elif kind == "mingle":
        for _ in range(count):
            times = np.linspace(0, seconds, 5)
            draw.talker(path=draw.arc(times, draw.azimuth() + np.cumsum(rng.normal(0, 22, 5))))
    elif kind == "reseat":
        _exchange_seats(draw, count, seconds)
    elif kind == "behind":
        draw.talker(at=draw.place(azimuth := draw.azimuth(), 1.0, 1.2))
        draw.talker(at=draw.place(azimuth + rng.uniform(3, 8), 2.1, 1.3))
    elif kind == "motor":
        near = rng.random() < 0.6
        audio = draw.other("helicopter", "chainsaw", "rain") if rng.random() < 0.6 else None
        draw.noise(audio, rng.uniform(0, 6) if near else rng.uniform(5, 15), 0.25 if near else 0.9)
    elif kind == "clatter":
        draw.noise(draw.other("music", "dishes"), rng.uniform(5, 15))
        draw.noise(draw.other("bark", "tick", "cry", "crackling", "rooster"), rng.uniform(5, 20))
    elif kind == "cross":
        middle, times = 90 + rng.uniform(-15, 15), np.array([0, seconds])
        for sweep in rng.uniform(25, 55), -rng.uniform(25, 55) * (rng.random() < 0.7):
            draw.talker(path=draw.arc(times, middle + np.array([-sweep, sweep])), lively=False)
    while len(draw.room["source"]) < count:
        draw.talker(lively=kind != "crowd")
    return audioloc.simulate(draw.room)


def _exchange_seats(draw: Draw, count: int, seconds: float) -> None:
    """Everyone speaks twice, moves on by one seat in 3 s of silence, and speaks twice again."""
    seats = [draw.place(draw.azimuth(), height=1.2) for _ in range(count)]
    slot = (seconds - 3) / (4 * count)
    starts = slot * np.arange(4 * count) + 3 * (np.arange(4 * count) >= 2 * count)
    for n, seat in enumerate(seats):
        path = [[seconds / 2 - 1.4, *seat], [seconds / 2 + 1.4, *seats[n - 1]]]
        draw.talker(path=path, turns=[[start, start + slot - 0.2] for start in starts[n::count]])
