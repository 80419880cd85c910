"""The network, in NumPy: residual layers of dilated convolutions, each along either the frames or the bins."""

from pathlib import Path

import numpy as np

from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
# Each layer sees a cell and its two neighbours this many frames and bins away.
DILATIONS = ((0, 1), (1, 0), (0, 2), (0, 4), (2, 0), (0, 8), (0, 16), (4, 0), (0, 32), (1, 0), (0, 1))
REACH_FRAMES = sum(frames for frames, _ in DILATIONS)


def part_gains(inputs: Floats, weights: Weights) -> Floats:
    """Turn (channels, frames, bins) into the gains of the four parts, (4, frames, bins)."""
    state = _affine(weights["first"], inputs)
    taps = np.empty((3, *state.shape), np.float32)
    for layer, (frames, bins) in zip(weights["hidden"], DILATIONS, strict=True):
        np.maximum(state, 0, out=taps[1])
        # In these views, axis 1 is the one along which this layer looks.
        before, here, after = taps if frames else taps.swapaxes(2, 3)
        step = frames or bins
        before[:, :step] = after[:, -step:] = 0
        before[:, step:], after[:, :-step] = here[:, :-step], here[:, step:]
        state += _affine(layer, taps.reshape(-1, *state.shape[1:]))
    return _affine(weights["last"], np.maximum(state, 0))


def _affine(layer: Floats, channels: Floats) -> Floats:
    """Apply (outputs, inputs + 1), whose last column is the bias, to the first axis."""
    outputs = layer[:, :-1] @ channels.reshape(len(channels), -1) + layer[:, -1:]
    return outputs.reshape(-1, *channels.shape[1:])
