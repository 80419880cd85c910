"""A wave's elevation at an Ambisonic microphone, free of the floor's reflection, from the active intensity vector.

Four channels cannot resolve that reflection, so the best fitting wave lies between it and the talker. But over all the
phases at which the two meet, the mean of velocity over pressure is that of the stronger alone. Both come from one
azimuth, so cells can be chosen by azimuth with no regard to that phase.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats

AZIMUTH_EXPONENT = 4  # of a cell's squared cosine with the azimuth: half weight at 23° off
ONSET_EXPONENT = 4  # of its onset weight: the first sound of an onset holds no other reflection yet
REGULARISATION = 0.005  # of the velocity's power, added to the pressure's, which can vanish
MIN_HORIZONTAL = 0.5  # the horizontal part of a wave whose azimuth can choose cells
SAME_AZIMUTH = np.cos(np.radians(12))  # waves nearer in azimuth than this are one source and its image


def with_elevations(
    directions: Floats, responsibilities: Floats, gains: Floats, spectra: Complexes, weights: Floats
) -> Floats:
    """Return (waves, 3), in which the first wave at each azimuth has its elevation measured anew.

    responsibilities: (waves, cells). gains: those of `Capsules`. spectra: (cells, 4). weights: (cells,).
    """
    pressure, x, y, z = np.linalg.inv(gains) @ spectra.T
    horizontal_power = abs(x) ** 2 + abs(y) ** 2 + 1e-60
    over_pressure = pressure.conj() / (abs(pressure) ** 2 + REGULARISATION * (horizontal_power + abs(z) ** 2))
    horizontal_parts = np.hypot(directions[:, 0], directions[:, 1])
    headings = directions[:, :2] / (horizontal_parts[:, None] + 1e-12)
    result = directions.copy()
    for k, heading in enumerate(headings):
        is_elsewhere = headings @ heading < SAME_AZIMUTH
        if horizontal_parts[k] > MIN_HORIZONTAL and is_elsewhere[:k].all():
            velocity = heading[0] * x + heading[1] * y
            forward, up = (velocity * over_pressure).real, (z * over_pressure).real
            aligned = (abs(velocity) ** 2 / horizontal_power) ** AZIMUTH_EXPONENT * (forward > 0)
            unclaimed = 1 - is_elsewhere @ responsibilities
            cell_weights = weights**ONSET_EXPONENT * aligned * unclaimed
            elevation = np.arctan2(cell_weights @ up, cell_weights @ forward)
            result[k] = *(np.cos(elevation) * heading), np.sin(elevation)
    return result
