"""What a canceller leaves of the playback: where it comes from, and whether anything else is heard beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its parts load on first use

from audioloc.geometry.array import Array
from audioloc.geometry.directions import to_front, unit_vectors
from audioloc.geometry.steering import response
from audioloc.support.aliases import Complexes, Floats

BAND_HZ = 150, 5000
DISTORTION_SHARE = 1e-3  # of the echo's power, that no filter is trusted to remove
RESIDUAL_PEAK, NOISE_PEAK = 2.0, 12.0  # a cell's power seldom exceeds these multiples of the residual's and the floor's
SMOOTHING, FLOOR_RISE = 0.75, 1.01  # per block, of the noise floor by minimum statistics: 2 dB a second
TINY = 1e-20


@dataclass
class Residual:
    """Of one step in which the playback sounds. The powers are sums over its cells."""

    loudspeakers: Floats
    """(references, 3): their directions, along the array's axes."""
    is_learnt: bool
    """The filter has heard enough to know how much it misses of the loudspeakers' direct sound."""
    explained: float = TINY
    """The output's power above the noise, as far as the residual can account for it."""
    unexplained: float = 0.0
    is_unknown: bool = False
    """The playback has only just begun, so that nothing could be cancelled yet."""

    @property
    def others_share(self) -> float:
        """The part of what stands above the noise that cannot be the playback, from 0 to 1."""
        return 0.0 if self.is_unknown else self.unexplained / (self.unexplained + self.explained)


class ResidualMeter:
    """Takes the canceller's blocks of `size` samples."""

    def __init__(self, array: Array, size: int, sample_rate: int) -> None:
        frequencies = np.fft.rfftfreq(2 * size, 1 / sample_rate)
        self._array, self._size, self._band = array, size, slice(*frequencies.searchsorted(BAND_HZ))
        self._frequencies = frequencies[self._band]
        self._smoothed = np.zeros(len(self._frequencies))
        self._floor = np.full(len(self._frequencies), np.inf)

    def add(self, residual: Residual, output: Floats, echo: Floats, missed: Floats) -> None:
        """Take a block's output and echo, each (mics, size), and the power that the filter expects to have missed."""
        spectra = scipy.fft.rfft(np.stack([output[:2], echo[:2]]), 2 * self._size)[..., self._band]
        power, echo_power = (abs(spectra) ** 2).mean(axis=1)
        self._smoothed = SMOOTHING * self._smoothed + (1 - SMOOTHING) * power if self._smoothed.any() else power
        self._floor = np.minimum(FLOOR_RISE * self._floor + TINY, self._smoothed)
        above_noise = np.maximum(power - NOISE_PEAK * self._floor, 0)
        explained = np.minimum(above_noise, RESIDUAL_PEAK * (missed[self._band] + DISTORTION_SHARE * echo_power))
        residual.explained += float(explained.sum())
        residual.unexplained += float((above_noise - explained).sum())

    def directions(self, direct: Floats) -> Floats:
        """Return the direction that best fits each reference's direct sound, which is (references, mics, taps)."""
        spectra = scipy.fft.rfft(direct, 2 * self._size)[..., self._band][..., ::4].T  # (bins, mics, references)
        directions, steering = self._grid
        fit = abs(steering.conj() @ (spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + TINY))) ** 2
        return directions[fit.sum(axis=0).argmax(axis=0)]

    @cached_property
    def _grid(self) -> tuple[Floats, Complexes]:
        """Directions all around, and the array's response to them, (bins, directions, mics)."""
        directions = unit_vectors(*np.meshgrid(np.arange(0, 360, 4), np.arange(-80, 81, 10))).reshape(-1, 3)
        directions = to_front(self._array, directions)
        return directions, response(self._array, directions, self._frequencies[::4], single=True)
