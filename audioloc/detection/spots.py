"""Where a wide array has heard sources lately, by online clustering of its waves. A spot is one such cluster."""

import math

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_points, from_slowness, to_points, to_slowness
from audioloc.support.aliases import Floats

MAX_SPOTS = 5
FORGETTING = 0.97  # per interval, of a spot's summed llr
STEP_FACTOR = 10.0  # a spot moves towards a wave by this times the wave's share of its llr, and at most all the way
BODY_M = 0.35  # no two talkers stand closer on the floor plan


class Spots:
    """radius: the slowness within which a wave belongs to a spot."""

    def __init__(self, array: Array, radius: float) -> None:
        self._array, self._radius = array, radius
        self.centres: Floats = np.zeros((0, 3))
        """(spots, 3), slowness."""
        self._llrs: Floats = np.zeros(0)

    def update(self, waves: list[Floats], llrs: list[float]) -> list[Floats | None]:
        """Take an interval's slowness vectors with their llrs, and return where their sources are, or None."""
        self._llrs *= FORGETTING
        spots = [self._assign(slowness, llr) for slowness, llr in zip(waves, llrs, strict=True)]
        places: list[Floats | None] = [*waves]
        if self._array.locates and waves:
            places = self._without_images(waves, llrs, spots)
        strongest = np.argsort(-self._llrs)[:MAX_SPOTS]
        self.centres, self._llrs = self.centres[strongest], self._llrs[strongest]
        return places

    def _assign(self, slowness: Floats, llr: float) -> int:
        """Add a wave to the nearest spot, or to a new one, and return which."""
        if np.linalg.norm(self.centres - slowness, axis=1).min(initial=1) > self._radius:
            self.centres, self._llrs = np.vstack([self.centres, slowness]), np.append(self._llrs, 0)
        spot = int(np.linalg.norm(self.centres - slowness, axis=1).argmin())
        self._llrs[spot] += llr
        self.centres[spot] += min(STEP_FACTOR * llr / self._llrs[spot], 1) * (slowness - self.centres[spot])
        return spot

    def _without_images(self, waves: list[Floats], llrs: list[float], spots: list[int]) -> list[Floats | None]:
        """What lies above or below a stronger spot is its image source in floor, ceiling or a plane of microphones.

        Such a wave is given that spot's height, or None if the source has a stronger wave in this interval.
        """
        array = self._array
        points = to_points(array, from_slowness(array, np.array(waves)))
        centres = to_points(array, from_slowness(array, self.centres))
        in_one_column = np.linalg.norm(points[:, None, :2] - centres[:, :2], axis=2) < BODY_M  # (waves, spots)
        originals = (self._llrs * in_one_column).argmax(axis=1)
        places: list[Floats | None] = []
        for point, llr, spot, original in zip(points, llrs, spots, originals, strict=True):
            if original != spot and math.dist(point[:2], centres[original, :2]) < BODY_M:
                point[2] = centres[original, 2]
            same_source = np.linalg.norm(points[:, :2] - point[:2], axis=1) < BODY_M
            is_outdone = np.any(same_source & (np.array(llrs) > llr))
            places.append(None if is_outdone else to_slowness(array, from_points(array, point)))
        return places
