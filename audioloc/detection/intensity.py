"""A wave's elevation at an Ambisonic microphone, free of the floor's reflection.

Four channels cannot resolve that reflection, so the best fitting wave lies between it and the talker. But over all the
phases at which the two meet, the mean of velocity over pressure is that of the stronger alone. Both come from one
azimuth, so cells can be chosen by azimuth with no regard to that phase.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

SHARPNESS = 4  # the power of a cell's squared cosine with the azimuth: half weight at 23° off
ONSETS = 4  # and of its weight: the first sound of an onset holds no other reflection yet
GUARD = 0.005  # of the velocity's power, added to the pressure's, which can vanish
STEEPEST = 0.5  # the least horizontal part of a wave whose azimuth can choose cells
SAME_AZIMUTH = np.cos(np.radians(12))  # waves nearer in azimuth than this are one source and its image


def with_elevations(directions: Floats, owned: Floats, gains: Floats, spectra: Complexes, weights: Floats) -> Floats:
    """Return (waves, 3), in which the first wave at each azimuth has its elevation measured anew.

    owned: (waves, cells), each wave's share of each cell. gains: those of `Capsules`. spectra: (cells, 4).
    """
    pressure, x, y, z = np.linalg.inv(gains) @ spectra.T
    power = abs(x) ** 2 + abs(y) ** 2 + 1e-60
    over_pressure = pressure.conj() / (abs(pressure) ** 2 + GUARD * (power + abs(z) ** 2))
    levels = np.hypot(directions[:, 0], directions[:, 1])
    azimuths, result = directions[:, :2] / (levels[:, None] + 1e-12), directions.copy()
    for k, azimuth in enumerate(azimuths):
        is_beside = azimuths @ azimuth < SAME_AZIMUTH
        if levels[k] > STEEPEST and is_beside[:k].all():
            ahead = azimuth[0] * x + azimuth[1] * y
            forward, up = (ahead * over_pressure).real, (z * over_pressure).real
            own = weights**ONSETS * (abs(ahead) ** 2 / power) ** SHARPNESS * (forward > 0) * (1 - is_beside @ owned)
            elevation = np.arctan2(own @ up, own @ forward)
            result[k] = *(np.cos(elevation) * azimuth), np.sin(elevation)
    return result
