"""What the recipes' PyTorch code shares."""

from collections.abc import Callable, Iterable

import numpy as np
import torch

from audioloc.support.aliases import Floats


def table(layer: torch.nn.Linear, mean: torch.Tensor | None = None, scale: torch.Tensor | None = None) -> Floats:
    """Return a layer as `audioloc.support.weights.dense` takes it, with its inputs' standardisation folded in."""
    weight, bias = layer.weight.detach().T, layer.bias.detach()
    if mean is not None and scale is not None:
        weight = weight / scale[:, None]
        bias = bias - mean @ weight
    return torch.vstack([weight, bias]).numpy().astype(np.float32)


def minimise(
    loss: Callable[[], torch.Tensor],
    parameters: Iterable[torch.nn.Parameter],
    *,
    steps: int,
    learning_rate: float,
    decay: float,
) -> None:
    """Run AdamW on a one-cycle schedule. loss: draws a batch, and returns its loss."""
    optimiser = torch.optim.AdamW(parameters, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, total_steps=steps, pct_start=0.15)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()
        schedule.step()
