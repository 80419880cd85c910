"""Steady noise that comes from one place, such as a fan or a motor beside the array.

Each bin keeps the spatial covariance of its quietest intervals (minimum statistics). Whitened by the diffuse field,
that of a room's usual noise has equal eigenvalues, and one source of noise lifts one of them above the rest.
"""

from dataclasses import dataclass

import numpy as np

from audioloc.support.aliases import Complexes, Floats
from audioloc.support.kernels import kernel

FLOOR_RISE = 1.08  # per interval, 3.3 dB a second: slower than speech, faster than a room's noise changes
QUIET = 8.0  # times the floor, which is a minimum: about twice the mean power of steady noise
MEMORY = 30  # intervals
LEAST_HEARD = 7.0  # quiet intervals within that memory; speech seldom leaves so many at one level
REFRESH = 5  # intervals between estimates
TOLERATED = 3.0  # times the other eigenvalues: noise this directional does no harm beside speech's own reverberation
DEEPEST = 1000.0  # the excess that is believed; a real array's errors fill any deeper null


@dataclass(frozen=True, eq=False)
class SteadyNoise:
    """In each bin, noise of covariance G + excess d d', where G is the diffuse field's."""

    responses: Complexes
    """(bins, mics): d, scaled so that d' G^-1 d = 1."""
    excess: Floats
    """(bins,), 0 where the noise is diffuse."""


class NoiseEstimator:
    """coherence: the diffuse field's, (bins, mics, mics). inverse: G^-1, which allows for the array's errors."""

    def __init__(self, coherence: Complexes | Floats, inverse: Complexes | Floats) -> None:
        bins, mics, _ = inverse.shape
        self._inverse = inverse.astype(np.complex64)
        # In low bins the diffuse field itself fills few dimensions.
        self._others = np.maximum(np.einsum("fij,fji->f", inverse, coherence).real - 1, 0.3)
        self._sum = np.zeros((bins, mics, mics), np.complex64)
        self._heard, self._floor = np.zeros(bins), np.zeros(bins)
        self._intervals = 0
        self.noise = SteadyNoise(np.ones((bins, mics), np.complex64), np.zeros(bins))

    def step(self, spectra: Complexes) -> SteadyNoise:
        """Take (frames, bins, mics). The same object is returned until the estimate changes."""
        _gather(spectra, self._floor, self._heard, self._sum)
        self._intervals += 1
        if self._intervals % REFRESH == 0:
            noise = self._estimate(len(spectra) / 2)  # frames overlap, so about half are independent
            if noise.excess.any() or self.noise.excess.any():
                self.noise = noise
        return self.noise

    def _estimate(self, snapshots: float) -> SteadyNoise:
        product = self._sum @ self._inverse
        # Power iteration, from the column that holds most of the source.
        d = product[np.arange(len(product)), :, np.einsum("fii->fi", self._sum).real.argmax(axis=1), None] + 1e-12
        for _ in range(3):
            d = product @ d + 1e-12
            largest = np.sqrt((d.conj().mT @ self._inverse @ d).real[:, 0, 0])
            d /= largest[:, None, None]
        rest = np.maximum(np.einsum("fii->f", product).real - largest, 1e-6 * largest) / self._others
        # A sample covariance has a largest eigenvalue this far above the rest by chance (Marchenko and Pastur).
        chance = (1 + np.sqrt(self._others / (snapshots * self._heard + 1))) ** 2
        excess = np.clip(largest / (rest * chance * TOLERATED) - 1, 0, DEEPEST) * (self._heard > LEAST_HEARD)
        return SteadyNoise(d[..., 0], excess)


@kernel
def _gather(spectra: Complexes, floor: Floats, heard: Floats, total: Complexes) -> None:
    """Add each bin's scatter, at unit power, to `total` if the bin is quiet. All three fade, and change in place."""
    frames, bins, mics = spectra.shape
    for f in range(bins):
        power = 0.0
        for t in range(frames):
            for m in range(mics):
                power += np.float64(spectra[t, f, m].real) ** 2 + np.float64(spectra[t, f, m].imag) ** 2
        kept = 1 - 1 / MEMORY
        if power > 0:
            kept *= min(QUIET * power / floor[f], 1.0) if floor[f] else 1.0  # what was far louder was no noise
            floor[f] = min(floor[f] * FLOOR_RISE, power) if floor[f] else power
        quiet = 0 < power < QUIET * floor[f]
        heard[f] = kept * heard[f] + quiet
        for i in range(mics):
            for j in range(i + 1):
                scatter = 0j
                for t in range(frames * quiet):
                    scatter += np.complex128(spectra[t, f, i]) * spectra[t, f, j].conjugate()
                total[f, i, j] = kept * total[f, i, j] + (scatter * (1 / power) if quiet else 0) + 1e-20
                total[f, j, i] = total[f, i, j].conjugate()


@kernel
def power_beside(spectra: Complexes, responses: Complexes, excess: Floats) -> Floats:
    """Return each cell's power, (frames, bins), with the steady noise turned down to the level of the diffuse."""
    frames, bins, mics = spectra.shape
    power = np.zeros((frames, bins))
    for f in range(bins):
        length = 0.0
        for m in range(mics):
            length += responses[f, m].real ** 2 + responses[f, m].imag ** 2
        for t in range(frames):
            along = 0j
            for m in range(mics):
                x = np.complex128(spectra[t, f, m])
                power[t, f] += x.real**2 + x.imag**2
                along += responses[f, m].conjugate() * x
            power[t, f] -= (along.real**2 + along.imag**2) / length * excess[f] / (1 + excess[f])
    return power
