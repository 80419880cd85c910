"""`audioloc.identity.voices.builtin`, with gradients, and its training by additive-margin softmax."""

import numpy as np
import torch
from torch.nn import functional

from audioloc.identity.voices.builtin import BANDS, PITCH_BANDS, SIZE, TAPS
from audioloc.support.aliases import Floats, Ints
from recipes.training import minimise, table

UNITS = 96, 160, 160
BATCH = 48
CROP_FRAMES = 20, 72  # the least and the most of a turn that is heard at a time: 0.5 to 1.8 s
MARGIN, SCALE = 0.15, 16.0
COLOUR, NOISE = 0.05, 0.15  # drawn anew for each crop, on the log bands: a smooth response, and noise in each cell


class Network(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.frame = torch.nn.Linear(BANDS + PITCH_BANDS, UNITS[0])
        self.context = torch.nn.Linear(len(TAPS) * UNITS[0], UNITS[1])
        self.hidden = torch.nn.Linear(UNITS[1], UNITS[2])
        self.last = torch.nn.Linear(UNITS[2], 1 + SIZE)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """Turn (turns, frames, features) into unit vectors, (turns, SIZE)."""
        frames = self.frame(features).relu()
        count = frames.shape[1] - TAPS[-1]
        context = torch.cat([frames[:, tap : tap + count] for tap in TAPS], dim=-1)
        outputs = self.last(self.hidden(self.context(context).relu()).relu())
        return functional.normalize((outputs[..., :1].sigmoid() * outputs[..., 1:]).sum(dim=1))

    def tables(self) -> dict[str, Floats]:
        return {name: table(layer).astype(np.float16) for name, layer in self.named_children()}


def train(turns: Floats, speakers: Ints, steps: int) -> Network:
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Network()
    centres = torch.nn.Parameter(0.1 * torch.randn(speakers.max() + 1, SIZE))
    ripples = torch.cos(torch.pi * torch.arange(1, 9)[:, None] * torch.linspace(0, 1, BANDS))
    noise = NOISE * torch.randn(4 * BATCH, CROP_FRAMES[1], turns.shape[2])  # drawing it anew would take long

    def loss() -> torch.Tensor:
        chosen, length = rng.integers(len(turns), size=BATCH), rng.integers(*CROP_FRAMES)
        first = rng.integers(turns.shape[1] - length)
        crops = torch.from_numpy(turns[chosen, first : first + length]).float()
        crops += noise[rng.integers(3 * BATCH) :][:BATCH, :length]
        crops[..., :BANDS] += COLOUR * torch.randn(BATCH, 1, len(ripples)) @ ripples
        labels = torch.from_numpy(speakers[chosen])
        cosines = network(crops) @ functional.normalize(centres).T
        return functional.cross_entropy(SCALE * (cosines - MARGIN * functional.one_hot(labels, len(centres))), labels)

    minimise(loss, [*network.parameters(), centres], steps=steps, learning_rate=4e-3, decay=0.1)
    return network
