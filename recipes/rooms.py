"""Rooms and equipment for the recipes' scenes, and a quick way to hear many short turns in one."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, signal

from audioloc.geometry.array import Array
from audioloc.simulation.images import Images, room_images
from audioloc.simulation.motion import Route
from audioloc.simulation.propagation import propagate
from audioloc.simulation.room import Room
from audioloc.simulation.sounds import pink_noise
from audioloc.simulation.template import load_template
from audioloc.support.aliases import Floats
from recipes.corpus import RATE

USUAL_ARRAYS = (
    ["circle:4:3.2cm"] * 4 + ["circle:6:4.3cm"] * 3 + ["circle:4:4.6cm", "circle:8:10cm", "line:4:5cm", "2l:3:5cm"]
)
RARE_ARRAYS = ["line:2:6cm", "line:5:8cm", "line:7:4cm", "2l:4:4cm", "circle:3:11cm", "circle:3:12cm", "circle:8:10cm"]
WIDE_ARRAYS = ["line:2:60cm", "circle:4:70cm", "ambix", "xy"]  # these are slow to render and to track
STILL_M = 0.25  # a turn in which the talker moves less is heard from one place, which is far quicker
TAIL_S = 0.7  # of reverberation that is kept after a turn


@dataclass(frozen=True)
class Stage:
    """An empty room with an array in it."""

    geometry: str
    room: Room
    images: Images
    directional: bool
    """Whether talkers radiate like a mouth, which takes several times as long to render."""

    @property
    def array(self) -> Array:
        return self.room.mount.array

    @property
    def centre(self) -> Floats:
        return self.room.mount.route.places[0]

    def place(self, azimuth_deg: Floats | float, distance: Floats | float, height: float) -> Floats:
        """Return (..., 3) around the array, moved inside the walls."""
        plan = distance * np.exp(1j * np.radians(azimuth_deg))
        floor = np.clip(self.centre[:2] + np.stack([plan.real, plan.imag], -1), 0.5, self.room.walls.size[:2] - 0.5)
        return np.concatenate([floor, np.full((*floor.shape[:-1], 1), height)], axis=-1)

    def hear(self, dry: Floats, route: Route, rng: np.random.Generator) -> Floats:
        """Return (mics, samples + tail). The direct sound and first reflections move; later ones stay in mid-route."""
        dry = np.pad(dry, (0, round(TAIL_S * RATE)))
        middle = Route.fixed(route.places[len(route.places) // 2])
        x, y, _ = self.centre - middle.places[0]
        gaze = Route.fixed(np.degrees(np.arctan2(y, x)) + rng.normal(0, 35)) if self.directional else None
        if self.array.hearing or np.ptp(route.places, axis=0).max() < STILL_M:
            return propagate(dry, RATE, middle, self.room.mount, self.images, gaze)[:-1]
        early = self.images.orders <= 1
        moving = propagate(dry, RATE, route, self.room.mount, self.images[early], gaze)
        return (moving + propagate(dry, RATE, middle, self.room.mount, self.images[~early], gaze))[:-1]

    def recorded(self, mix: Floats, snr_db: float, rng: np.random.Generator) -> Floats:
        """Return (samples, mics) from (mics, samples), with noise and with the microphones' errors."""
        if rng.random() < 0.2:
            mix = _with_ringing_bass(mix, rng)
        level, noise = mix[0].std(), _diffuse_noise(self.geometry)
        noise = noise.take(rng.integers(noise.shape[1]) + np.arange(mix.shape[1]), axis=1, mode="wrap")
        mix = mix + noise * (level / noise[0].std() * 10 ** (-snr_db / 20))
        mix += rng.standard_normal(mix.shape, np.float32) * level * 10 ** (-rng.uniform(snr_db + 5, 60) / 20)
        phases = np.radians(6 * rng.random() ** 2) * rng.uniform(-1, 1, (len(mix), 1))
        errors = 10 ** (rng.uniform(-1.5, 1.5, (len(mix), 1)) / 20) * np.exp(1j * phases)
        size = fft.next_fast_len(mix.shape[1], real=True)
        mix = fft.irfft(fft.rfft(mix, size) * errors.astype(np.complex64), size)[:, : mix.shape[1]]
        return np.ascontiguousarray(0.5 * mix.T / abs(mix).max(), np.float32)


def draw_stage(rng: np.random.Generator, *, brief: bool, hard: bool = False) -> Stage:
    """brief: the scene is short, so it can afford any array and the longest echoes. hard: as `draw_mixture` has it."""
    arrays = USUAL_ARRAYS if rng.random() < (0.55 if brief else 0.9) else RARE_ARRAYS
    arrays = WIDE_ARRAYS if brief and rng.random() < (0.1 if hard else 0.05) else arrays
    geometry = arrays[rng.integers(len(arrays))]
    is_beside_a_wall = rng.random() < (0.35 if hard else 0.15) and arrays is not WIDE_ARRAYS
    at = [_range(2.3, 3.6), _range(0.3, 0.8) if is_beside_a_wall else _range(2.1, 3.1), _range(0.75, 1.1)]
    keys = {
        "size": [_range(5.2, 8), _range(4.8, 7), _range(2.6, 3.4)],
        "rt60": _range(0.7, 1.4) if brief and rng.random() < 0.2 else _range(0.17, 0.7),
        "array": {"geometry": geometry, "at": at, "position_error_mm": _range(0, 1.3)},
        "seconds": 1,
        "source": [{"audio": "john", "at": [0.2, 4, 2.4]}],  # a room needs one, though it is never heard
    }
    if hard and rng.random() < 0.1:
        keys["rt60"] = 0
    room, _ = load_template(keys, seed=int(rng.integers(2**32))).draw(1)
    return Stage(geometry, room, room_images(room.walls, rng), directional=rng.random() < 0.2)


def _range(least: float, most: float) -> dict[str, float]:
    return {"min": least, "max": most}


@cache
def _diffuse_noise(geometry: str) -> Floats:
    return pink_noise(Array.load(geometry), 20 * RATE, RATE, np.random.default_rng(0))


def _with_ringing_bass(mix: Floats, rng: np.random.Generator) -> Floats:
    """Add what the simulator leaves out: in most real rooms the low notes ring longest."""
    time_s = np.arange(RATE) / RATE
    tails = rng.standard_normal((len(mix), RATE)) + rng.uniform(0, 2) * rng.standard_normal(RATE)
    tails *= 1e-3 ** (time_s / rng.uniform(0.5, 2)) * (time_s > 0.02)
    tails = signal.sosfilt(signal.butter(2, rng.uniform(300, 1000), fs=RATE, output="sos"), tails).astype(np.float32)
    ringing = signal.oaconvolve(mix[:1], tails, axes=1)[:, : mix.shape[1]]
    return mix + ringing * (mix.std() / ringing.std() * 10 ** rng.uniform(-0.6, 0.3))
