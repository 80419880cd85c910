"""One talker's column of the manifold: their steering vector, times a correction that regularised QRD-RLS learns.

The correction holds the reflections of one place. So it is forgotten by the angle walked, and hardly by the clock:
a sitter keeps all, and a walker only the last few degrees.
"""

import numpy as np

from audioloc.geometry.directions import angle_between
from audioloc.narrowband.autoregression import qrd_update
from audioloc.support.aliases import Complexes, Floats

REACH_DEG = 6.0  # a talker this far on has other reflections
SLACK_DEG = 4.0  # a track may jitter this much without having moved
MEMORY_FRAMES = 1000
RIDGE = 1.0  # clean cells that the plane wave is worth


class LearntColumn:
    """Regresses the microphones on the talker's estimate, bin by bin. A triangle [R, U] is (bins, 1, 1 + mics)."""

    def __init__(self, bins: int, mics: int, has_memory: bool) -> None:
        self._triangles: Complexes = np.zeros((1, bins, 1, 1 + mics), np.complex64)
        """One for each block of the latest run."""
        self._has_memory = has_memory
        self._anchor: Floats = np.empty(0)

    def follow(self, path: Floats, steering: Complexes, block_frames: int) -> None:
        """Begin a run of blocks. path: (blocks, 3). steering: (bins, blocks, mics)."""
        walked = np.array([self._walk(place) for place in path])
        self._forgetting = self._has_memory * np.exp(-walked / REACH_DEG - block_frames / MEMORY_FRAMES)
        self._steering, self._earlier = steering, self._triangles[-1]
        self._triangles = np.sqrt(np.cumprod(self._forgetting), dtype=np.float32)[:, None, None, None] * self._earlier

    def learn(self, y: Complexes, signal: Complexes, weights: Floats) -> None:
        """Fit the run anew to y, (bins, frames, mics), given ŝ and each cell's weight, (bins, frames)."""
        bins, blocks, mics = self._steering.shape
        rows = np.concatenate([signal[..., None], y], axis=2) * np.sqrt(weights)[..., None]
        blank = np.zeros((bins, blocks, 1, 1 + mics), np.complex64)
        own = qrd_update(blank, rows.reshape(bins, blocks, 1, -1, 1 + mics), 1.0)
        own[:, :, 0, 1:] *= self._steering.conj()
        # Forwards through the blocks, and then backwards: each also learns from those that follow it.
        triangle, self._triangles = self._earlier, blank.swapaxes(0, 1).copy()
        for n in range(blocks):
            triangle = self._triangles[n] = qrd_update(triangle, own[:, n, None], self._forgetting[n])
        later = own[:, -1]
        for n in reversed(range(blocks - 1)):
            self._triangles[n] = qrd_update(later, self._triangles[n][:, None], self._forgetting[n + 1])
            later = qrd_update(later, own[:, n, None], self._forgetting[n + 1])

    def response(self) -> Complexes:
        """Return the column, (bins, blocks, mics), at a mean power of 1. So R⁻¹U needs no division by R."""
        ridge = np.full_like(self._triangles, np.sqrt(RIDGE))
        correction = qrd_update(self._triangles, ridge[:, :, None], 1.0)[:, :, 0, 1:].swapaxes(0, 1)
        return self._steering * correction / np.sqrt((abs(correction) ** 2).mean(axis=2, keepdims=True) + 1e-25)

    def _walk(self, place: Floats) -> float:
        """Drag the anchor to within SLACK_DEG of a place, and return by how many degrees."""
        if not self._anchor.size:
            self._anchor = place
        gap = float(angle_between(self._anchor, place))
        walked = max(gap - SLACK_DEG, 0)
        self._anchor = self._anchor + walked / max(gap, SLACK_DEG) * (place - self._anchor)
        return walked
