"""A microphone array: where the microphones are, and which directions it can tell apart."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from audioloc.aliases import Floats

FLATNESS = 0.02  # an extent under this share of the largest one resolves nothing


class Array:
    """Microphone positions, (mics, 3) or (mics, 2) in metres.

    channels: the channel that carries each microphone, counted from 0; None means all of them, in order.
    front: the side on which a line or a flat array reports what it hears.
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        channels: Sequence[int] | None = None,
        front: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        points = np.array(positions, dtype=float)
        self.positions: Floats = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self.channels = None if channels is None else tuple(channels)
        self.name = name
        _, extent, axes = np.linalg.svd(self.centred)
        self.rank = int((extent > FLATNESS * extent[0]).sum())
        """1 for a line, 2 for a flat array, 3 for a solid one."""
        self.axes: Floats = axes[: self.rank]
        """(rank, 3): orthonormal directions along which the array extends."""
        self.front: Floats | None = None
        """Unit vector at right angles to `axes`; None for a solid array."""
        if self.rank < 3:
            z, y, x = np.eye(3)[::-1]
            sides = np.array([front] if front is not None else [z, y, x] if self.rank == 2 else [y, x], dtype=float)
            sides -= sides @ self.axes.T @ self.axes
            side = next(side for side in sides if np.linalg.norm(side) > 0.1)
            self.front = side / np.linalg.norm(side)

    @classmethod
    def load(cls, array: "str | PathLike[str] | Array") -> "Array":
        """Return the array named by a preset, a shorthand or a geometry file."""
        import tomllib
        from pathlib import Path

        return array if isinstance(array, Array) else cls(**tomllib.loads(Path(array).read_text()))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def centred(self) -> Floats:
        """(mics, 3): the positions as seen from their centroid."""
        return self.positions - self.positions.mean(axis=0)

    @property
    def distances(self) -> Floats:
        """(mics, mics): metres between each pair."""
        return np.linalg.norm(self.positions[:, None] - self.positions, axis=2)
