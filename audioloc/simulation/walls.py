"""A shoebox room's surfaces: how much each absorbs, and how fast the room falls silent."""

from dataclasses import dataclass

import numpy as np

from audioloc.errors import InputError, suggest
from audioloc.geometry.steering import SPEED_OF_SOUND
from audioloc.simulation.schema import MAX_RT60_S, MaterialsTable, RoomTable
from audioloc.support.aliases import Floats

SURFACES = ("west", "east", "south", "north", "floor", "ceiling")  # x = 0, far x, y = 0, far y, z = 0, far z
OCTAVES_HZ = 125.0 * 2 ** np.arange(7)
SIXTY_DB = np.log(1e6)
EARLY_M = 26.0  # mirror images reach this far beyond the room's diagonal; a diffuse tail follows


@dataclass(frozen=True, eq=False)
class Walls:
    """Has one band, for all frequencies, or one for each of OCTAVES_HZ."""

    size: Floats
    """(3,), metres."""
    absorption: Floats
    """(bands, 6): the share of energy that each of SURFACES takes."""
    air: Floats
    """(bands,): the share of energy that a metre of air takes."""
    rt60: Floats
    """(bands,), seconds; 0 in free field."""


def build_walls(table: RoomTable) -> Walls:
    """Return the walls that a room's `rt60` or its `materials` ask for."""
    size = np.array(table.size)
    if table.materials is not None and table.rt60 is None:
        return _of_materials(size, table.materials)
    if table.materials is not None or table.rt60 is None:
        raise InputError("give either rt60 (in seconds; 0 is free field) or a [materials] table, and not both.")
    shortest = SIXTY_DB * _mean_free_path(size) / SPEED_OF_SOUND  # Sabine's formula with walls that absorb all
    if 0 < table.rt60 < shortest:
        raise InputError(
            f"rt60 = {table.rt60:g} is impossible: no walls stop a room of this size in under "
            f"{np.ceil(shortest * 100) / 100:g} s. Raise rt60, lower size, or set rt60 = 0 for free field."
        )
    absorption = _calibrate(size, table.rt60) if table.rt60 else 1.0
    return Walls(size, np.full((1, 6), absorption), np.zeros(1), np.array([table.rt60]))


def early_radius(size: Floats) -> float:
    """Return the length of path, in metres, at which the diffuse tail takes over from the mirror images."""
    return float(np.linalg.norm(size)) + EARLY_M


def _mean_free_path(size: Floats) -> float:
    return float(2 / (1 / size).sum())


def _calibrate(size: Floats, rt60: float) -> float:
    """Return the absorption with which the mirror images have decayed as far as `rt60` says when the tail begins.

    Sabine and Eyring take every ray to meet the walls equally often. Between mirrors, the rays that run along
    the room meet fewer and outlast the rest, so the decay is averaged over directions here.
    """
    from scipy.optimize import brentq

    way = min(early_radius(size), SPEED_OF_SOUND * rt60 / 2)
    steps = (np.arange(24) + 0.5) / 24
    up, around = np.meshgrid(steps, steps * np.pi / 2)  # even over one octant
    rays = np.stack([np.sqrt(1 - up**2) * np.cos(around), np.sqrt(1 - up**2) * np.sin(around), up], axis=-1)
    bounces = way * rays @ (1 / size)
    wanted = np.exp(-SIXTY_DB * way / (SPEED_OF_SOUND * rt60))
    return float(1 - brentq(lambda kept: np.mean(kept**bounces) - wanted, 0, 1))


def _of_materials(size: Floats, materials: MaterialsTable) -> Walls:
    from pyroomacoustics.parameters import air_absorption_table, materials_absorption_table

    columns = []
    for surface in SURFACES:
        key = "walls" if getattr(materials, surface) is None else surface
        material = getattr(materials, key)
        if not isinstance(material, str):
            columns.append(np.full(len(OCTAVES_HZ), material))
        elif entry := materials_absorption_table.get(material):
            columns.append(np.interp(OCTAVES_HZ, entry["center_freqs"][: len(entry["coeffs"])], entry["coeffs"]))
        else:
            raise InputError(f"materials.{key}: unknown material. {suggest(material, materials_absorption_table)}")
    absorption, air = np.column_stack(columns).clip(0, 1), np.array(air_absorption_table["20C_50-70%"])
    mean = np.average(absorption, axis=1, weights=np.repeat(1 / size, 2))
    rt60 = SIXTY_DB / SPEED_OF_SOUND / (air - np.log(np.maximum(1 - mean, 1e-9)) / _mean_free_path(size))  # Eyring
    if rt60.max() > MAX_RT60_S:
        raise InputError(
            f"materials: the room would ring for {rt60.max():.1f} s at {OCTAVES_HZ[rt60.argmax()]:g} Hz, and the limit "
            f'is {MAX_RT60_S:g} s. Make a surface softer, such as ceiling = "ceiling_fibre_absorber".'
        )
    return Walls(size, absorption, air, rt60)
