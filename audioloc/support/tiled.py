"""Spectra and covariances that are stored as the kernels need them, and indexed as the models think of them.

A kernel works on a tile of LANES neighbouring bins at once. Converting at every call would cost as much as the
kernels save, so these classes keep the tiles and hide them. Two things show through:

- The number of bins is padded to a whole number of tiles, by repeating the last. `padded` does the same to any array.
- A slice of bins starts at a multiple of LANES, and its end is rounded up to one.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.hermitian import pack
from audioloc.support.lanes import LANES, joined, split, whole_tiles

ALL = slice(None)
Rows = slice | Ints


def padded(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Repeat the last bin along an axis, up to the number of bins that `Spectra` and `Matrices` would hold."""
    return whole_tiles(values, axis)


class _Tiled:
    """(rows, bins, ...), indexed as `[rows]` or `[rows, bins]`. As in NumPy, slices give views and arrays copies."""

    __slots__ = ("tiles",)

    def __init__(self, tiles: Floats) -> None:
        self.tiles = tiles
        """(tiles, rows, mics, ..., LANES). Only the wrappers of kernels use it."""

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join them along their rows."""
        return cls(np.concatenate([part.tiles for part in parts], axis=1))

    def __len__(self) -> int:
        return self.tiles.shape[1]

    @property
    def bins(self) -> int:
        """How many, with the padding."""
        return len(self.tiles) * LANES

    @property
    def mics(self) -> int:
        return self.tiles.shape[2]

    def copy(self) -> Self:
        """Return a contiguous copy. A kernel needs one in place of a slice of rows."""
        return type(self)(self.tiles.copy())

    def zeros_like(self) -> Self:
        return type(self)(np.zeros(self.tiles.shape, np.float32))

    def __getitem__(self, key: Rows | tuple[Rows, slice]) -> Self:
        rows, tiles = _located(key)
        if isinstance(rows, slice):
            return type(self)(self.tiles[tiles, rows])
        return type(self)(self.tiles[tiles].take(rows, axis=1))

    def __setitem__(self, key: Rows | tuple[Rows, slice], value: Self) -> None:
        rows, tiles = _located(key)
        self.tiles[tiles, rows] = value.tiles


def _located(key: Rows | tuple[Rows, slice]) -> tuple[Rows, slice]:
    """Return the rows and the tiles that an index means."""
    if not isinstance(key, tuple):
        return key, ALL
    rows, bins = key
    first, offset = divmod(bins.start or 0, LANES)
    if offset:
        raise IndexError(f"A slice of bins must start at a multiple of {LANES}, not at {bins.start}.")
    return rows, slice(first, None if bins.stop is None else -(-bins.stop // LANES))


class Spectra(_Tiled):
    """Complex vectors, (frames, bins, mics)."""

    __slots__ = ()

    @classmethod
    def of(cls, spectra: Complexes) -> Self:
        return cls(split(spectra))

    @classmethod
    def zeros(cls, frames: int, bins: int, mics: int) -> Self:
        return cls(np.zeros((-(-bins // LANES), frames, mics, 2, LANES), np.float32))

    def array(self) -> Complexes:
        """Return (frames, bins, mics), with the padding."""
        return joined(self.tiles, self.bins)

    def channel(self, mic: int) -> Complexes:
        """Return one microphone, (frames, bins)."""
        return joined(self.tiles[:, :, mic : mic + 1], self.bins)[..., 0]

    def channel_powers(self) -> Floats:
        """Return the squared magnitudes, (mics, frames, bins)."""
        squares = np.square(self.tiles)
        powers = squares[..., 0, :] + squares[..., 1, :]
        return powers.transpose(2, 1, 0, 3).reshape(self.mics, len(self), self.bins)

    def at_bins(self, bins: Ints) -> Self:
        """Return a copy of any choice of bins."""
        tiles, lanes = np.divmod(padded(bins).reshape(-1, LANES), LANES)
        return type(self)(np.moveaxis(self.tiles[tiles, ..., lanes], 1, -1).copy())


class Matrices(_Tiled):
    """Hermitian matrices, (rows, bins, mics, mics). In a sum, a single row is broadcast."""

    __slots__ = ()

    @classmethod
    def of(cls, matrices: Complexes | Floats) -> Self:
        return cls(pack(matrices))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.tiles + other.tiles)

    def __iadd__(self, other: Self) -> Self:
        self.tiles += other.tiles
        return self

    def __mul__(self, factor: float) -> Self:
        return type(self)(self.tiles * np.float32(factor))

    def scaled(self, factors: Floats) -> Self:
        """Multiply each row by its own factor, (rows,). A single row is repeated for each factor."""
        return type(self)(factors.astype(np.float32, copy=False)[:, None, None, None] * self.tiles)

    def combined(self, weights: Floats) -> Self:
        """Return weighted sums of the rows: one for each row of `weights`, (sums, rows)."""
        count, rows, *entries = self.tiles.shape
        sums = weights @ self.tiles.reshape(count, rows, -1)
        return type(self)(sums.reshape(count, len(weights), *entries))

    def total(self) -> Self:
        """Return the sum of the rows, as a single row."""
        return type(self)(self.tiles.sum(axis=1, keepdims=True))

    def normalised(self, guard: float) -> Self:
        """Divide each matrix by the mean of its diagonal plus `guard`."""
        traces = np.einsum("tniif->tnf", self.tiles)[:, :, None, None]
        return type(self)(self.tiles / (traces / self.mics + guard))
