"""The loops of a wide array's search: cross-correlations of pairs of microphones, and their maxima within boxes.

A range maximum is looked up in a sparse table, which holds the maxima over 1, 2, 4 and so on lags from each lag on.
"""

import numpy as np

from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.kernels import kernel

LEVELS = 8  # of the sparse table


@kernel
def cross_spectra(phases: Complexes, bins: Ints, weights: Floats, pairs: Ints, size: int) -> Complexes:
    """Return (pairs, size). Its inverse transform peaks at the lag by which the first of a pair is late."""
    cross = np.zeros((len(pairs), size), np.complex64)
    for p in range(len(pairs)):
        for n in range(len(bins)):
            cross[p, bins[n]] += weights[n] * phases[n, pairs[p, 0]] * phases[n, pairs[p, 1]].conjugate()
    return cross


@kernel
def sparse_table(correlations: Floats) -> Floats:
    """Turn (pairs, lags) into (pairs, LEVELS, lags): the greatest of the 2^level values from each lag on."""
    pairs, lags = correlations.shape
    table = np.zeros((pairs, LEVELS, lags), np.float32)
    for p in range(pairs):
        for lag in range(lags):
            table[p, 0, lag] = correlations[p, lag]
        for level in range(1, LEVELS):
            left = table[p, level - 1]
            right = table[p, level - 1, 1 << (level - 1) :]
            both = table[p, level]
            for lag in range(len(right)):
                both[lag] = max(left[lag], right[lag])
    return table


@kernel
def table_entries(
    boxes: Floats, side: float, mics: Floats, focus: float, shell: Floats, axes: int, pairs: Ints, lags: int
) -> Ints:
    """Return (pairs, boxes): the entry of the flattened table that spans the delays within each box.

    boxes: (boxes, 3), their centres as slowness vectors. A slowness s stands for the point focus s / sqrt(1 - |s|^2).
    mics: (mics, 3), in lags as the focus is. shell, axes: as in `wide.Region`. lags: the table's length.
    """
    entries = np.empty((len(pairs), len(boxes)), np.uint32)
    paths, slowness = np.empty((axes + 1, len(mics))), np.empty(3)
    for b in range(len(boxes)):
        # The path to each microphone from the box's centre, and then from the middle of each inner face.
        for k in range(axes + 1):
            for i in range(3):
                slowness[i] = boxes[b, i] - (i == k - 1) * np.copysign(side / 2, boxes[b, i])
            length = np.sqrt(slowness[0] ** 2 + slowness[1] ** 2 + slowness[2] ** 2) + 1e-12
            allowed = min(max(length, shell[0]), shell[1])
            to_point = focus * allowed / length / np.sqrt(1 - allowed * allowed)
            for m in range(len(mics)):
                x = to_point * slowness[0] - mics[m, 0]
                y = to_point * slowness[1] - mics[m, 1]
                z = to_point * slowness[2] - mics[m, 2]
                paths[k, m] = np.sqrt(x * x + y * y + z * z)
        for p in range(len(pairs)):
            i, j = pairs[p, 0], pairs[p, 1]
            lag = paths[0, i] - paths[0, j]
            squared_radius = 0.0  # of the box's delays about that lag
            for k in range(1, axes + 1):
                squared_radius += (paths[k, i] - paths[k, j] - lag) ** 2
            level = 0
            while level < LEVELS - 1 and 4**level < 4 * squared_radius:  # until 2^level spans twice the radius
                level += 1
            first = int(lags // 2 + lag + 1 - (1 << level) / 2)
            entries[p, b] = (p * LEVELS + level) * lags + min(max(first, 0), lags - 1)
    return entries


@kernel
def box_scores(table: Floats, entries: Ints) -> Floats:
    """Return (boxes,): each one's entries of the flattened table, summed over the pairs."""
    scores = np.zeros(entries.shape[1], np.float32)
    for p in range(len(entries)):
        for b in range(len(scores)):
            scores[b] += table[entries[p, b]]
    return scores
