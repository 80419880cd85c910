"""Image sources. They belong to the room and not to a talker, so one set serves every place along every path."""

from dataclasses import dataclass

import numpy as np

from audioloc.geometry.directions import normalise
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.simulation.walls import SIXTY_DB, SURFACES, Walls, early_radius
from audioloc.support.aliases import Bools, Floats, Ints

TAIL_ECHOES_PER_S = 8000
IN_PHASE_ORDER = 2


@dataclass(frozen=True, eq=False)
class Images:
    """A source at p has its images at `origins + signs * p`. The source itself is one of them, of order 0."""

    origins: Floats
    """(images, 3), metres."""
    signs: Floats
    """(images, 3), each 1 or -1."""
    gains: Floats
    """(images, bands): the pressure that walls and air leave, apart from the fall with distance."""
    orders: Ints
    """(images,): the number of reflections."""

    def __getitem__(self, chosen: Bools) -> "Images":
        return Images(self.origins[chosen], self.signs[chosen], self.gains[chosen], self.orders[chosen])


def room_images(walls: Walls, rng: np.random.Generator) -> Images:
    """Return the room's mirror images out to `early_radius`, and a diffuse tail from there down to -60 dB."""
    if not walls.rt60.any():
        return Images(np.zeros((1, 3)), np.ones((1, 3)), np.ones((1, 1)), np.zeros(1, int))
    mirrors = _mirror_images(walls)
    early = mirrors[centre_distances(mirrors, walls.size) <= early_radius(walls.size)]
    # Pulses of one sign pile up into a rumble that no room has, since real walls shift the phase.
    early.gains[(early.orders > IN_PHASE_ORDER) & (rng.random(len(early.orders)) < 0.5)] *= -1
    tail = _tail(walls, rng)
    return Images(*(np.concatenate(pair) for pair in zip(vars(early).values(), vars(tail).values(), strict=True)))


def centre_distances(images: Images, size: Floats) -> Floats:
    """Return the distance from the room's centre to each of its images."""
    return np.linalg.norm(images.origins + (images.signs - 1) * size / 2, axis=1)


def _mirror_images(walls: Walls) -> Images:
    import pyroomacoustics as pra

    centre = walls.size / 2
    order = int(np.ceil(early_radius(walls.size) * np.linalg.norm(1 / walls.size)))
    gains = []
    for absorption in walls.absorption:  # band by band, so that pyroomacoustics does not move the bands
        materials = {name: pra.Material(float(share)) for name, share in zip(SURFACES, absorption, strict=True)}
        room = pra.ShoeBox(walls.size, materials=materials, max_order=order)
        room.add_source(centre).add_microphone(centre / 2).image_source_model()
        gains.append(room.sources[0].damping[0])
    cells = np.rint((room.sources[0].images.T - centre) / walls.size).astype(int)  # it works in single precision
    signs = 1.0 - 2 * (cells % 2)
    air = np.exp(-np.linalg.norm(cells * walls.size, axis=1, keepdims=True) * walls.air / 2)
    origins = cells * walls.size + (1 - signs) * centre
    return Images(origins, signs, np.column_stack(gains) * air, np.abs(cells).sum(axis=1))


def _tail(walls: Walls, rng: np.random.Generator) -> Images:
    """Return images in random directions, of random polarity, that each carry the energy of many true ones.

    True images multiply with the square of time, to millions; scattering has made the field diffuse long before.
    """
    step = SPEED_OF_SOUND / TAIL_ECHOES_PER_S
    radii = np.arange(early_radius(walls.size), SPEED_OF_SOUND * walls.rt60.max(), step)
    radii = (radii + rng.uniform(0, step, len(radii)))[:, None]
    stands_for = 4 * np.pi * radii**2 * step / walls.size.prod()
    energy = stands_for * np.exp(-SIXTY_DB * radii / (SPEED_OF_SOUND * walls.rt60))
    signs = rng.choice([-1.0, 1.0], (len(radii), 3))
    origins = radii * normalise(rng.standard_normal(signs.shape)) + (1 - signs) * walls.size / 2
    gains = np.sqrt(energy) * rng.choice([-1.0, 1.0], radii.shape)
    return Images(origins, signs, gains, np.full(len(radii), np.iinfo(np.int32).max))
