"""The network in PyTorch, and its training."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from audioloc.separation.offline.walkers.network import DILATIONS
from audioloc.support.aliases import Floats
from recipes.walkers.examples import Example

WIDTH = 16
BATCH, CROP_FRAMES = 4, 32
LOW_BINS = 64  # hold most of the error, so three steps in four see only these, at half the cost
ADAM_RATE, MUON_RATE = 4e-3, 0.015


class Network(torch.nn.Module):
    """`audioloc.separation.offline.walkers.network.part_gains`, with gradients. It starts by changing nothing."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.last = torch.nn.Conv2d(channels, WIDTH, 1), torch.nn.Conv2d(WIDTH, 4, 1)
        self.last.weight.data.zero_()
        self.last.bias.data = torch.tensor([1.0, 0, 0, 0])
        # Muon takes matrices, so each convolution's weights are held as (outputs, taps * inputs).
        self.hidden = torch.nn.ParameterList(torch.randn(WIDTH, 3 * WIDTH) / (3 * WIDTH**0.5) for _ in DILATIONS)
        self.biases = torch.nn.Parameter(torch.zeros(len(DILATIONS), WIDTH))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Turn (batch, channels, frames, bins) into the parts' gains, (batch, 4, frames, bins)."""
        state = self.first(inputs.float().contiguous(memory_format=torch.channels_last))
        for matrix, bias, (frames, bins) in zip(self.hidden, self.biases, DILATIONS, strict=True):
            kernel = matrix.view(WIDTH, *((3, 1) if frames else (1, 3)), WIDTH).permute(0, 3, 1, 2)
            dilation = frames or bins
            state = state + functional.conv2d(state.relu(), kernel, bias, padding=(frames, bins), dilation=dilation)
        return self.last(state.relu())

    def tables(self) -> dict[str, Floats]:
        """Return the weights as they are shipped: each layer's last column is its bias."""

        def table(weight: torch.Tensor, bias: torch.Tensor) -> Floats:
            return torch.column_stack([weight.flatten(1), bias]).detach().numpy().astype(np.float16)

        return {
            "first": table(self.first.weight, self.first.bias),
            "hidden": np.stack([*map(table, self.hidden, self.biases)]),
            "last": table(self.last.weight, self.last.bias),
        }


def train(examples: Sequence[Example], steps: int) -> Network:
    """Fit on random crops: the hidden layers by Muon, which needs far fewer steps there, and the rest by AdamW."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng, network = np.random.default_rng(0), Network(len(examples[0].inputs))
    rest = [*network.first.parameters(), *network.last.parameters(), network.biases]
    optimisers = [
        torch.optim.Muon(network.hidden, MUON_RATE, weight_decay=0.02, momentum=0.9),
        torch.optim.AdamW(rest, ADAM_RATE, weight_decay=0.02),
    ]

    def rate(step: int) -> float:
        """A short warm-up, and a linear decay to 0."""
        return min((step + 1) / 50, 1 - step / steps)

    schedules = [torch.optim.lr_scheduler.LambdaLR(optimiser, rate) for optimiser in optimisers]
    for step in range(steps):
        bins = slice(LOW_BINS if step % 4 else None)
        crops = [_crop(examples[n], bins, rng) for n in rng.integers(len(examples), size=BATCH)]
        inputs, parts, reference = (torch.from_numpy(np.stack(arrays)) for arrays in zip(*crops, strict=True))
        estimate = (network(inputs)[..., None] * torch.view_as_real(parts)).sum(dim=1)
        network.zero_grad()
        _loss(estimate, torch.view_as_real(reference)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for stage in *optimisers, *schedules:
            stage.step()
    return network


def _crop(example: Example, bins: slice, rng: np.random.Generator) -> Example:
    start = rng.integers(len(example.reference) - CROP_FRAMES)
    return Example._make(array[..., start : start + CROP_FRAMES, bins] for array in example)


def _loss(estimate: torch.Tensor, reference: torch.Tensor) -> torch.Tensor:
    """The log error of the spectrum, and that of its compressed magnitude, in which soft cells count too.

    Both arguments are (batch, frames, bins, real and imaginary part).
    """
    found, wanted = ((values.square().sum(dim=-1) + 1e-4).sqrt().sqrt() for values in (estimate, reference))
    spectrum = (estimate - reference).square().sum(dim=-1).mean(dim=(1, 2))
    loudness = (found - wanted).square().mean(dim=(1, 2))
    return ((spectrum + 0.1).log() + 0.5 * (loudness + 0.01).log()).mean()
