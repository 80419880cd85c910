"""`audioloc.identity.classifier`, with gradients, and its training on tracklets."""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from audioloc.support.aliases import Floats
from recipes.training import minimise, table

UNITS, EPOCHS, BATCH_ROWS = 56, 40, 2000
DROPOUT, NOISE = 0.1, 0.15


class Tracklet(NamedTuple):
    clues: Floats
    """(rows, clues)."""
    truth: Floats
    """(rows, 2): whether it is speech, and direct sound."""
    weights: Floats
    """(rows, 2): how much each of those counts."""


class Network(torch.nn.Module):
    def __init__(self, clues: Floats) -> None:
        super().__init__()
        self.mean, self.scale = torch.tensor(clues.mean(axis=0)), torch.tensor(clues.std(axis=0) + 1e-3)
        sizes = (clues.shape[1], UNITS), (UNITS, 2 * UNITS), (2 * UNITS, UNITS), (UNITS, 2)
        self.first, self.gates, self.hidden, self.last = (torch.nn.Linear(*size) for size in sizes)
        self.dropout = torch.nn.Dropout(DROPOUT)

    def forward(self, clues: torch.Tensor) -> torch.Tensor:
        """Turn (tracklets, rows, clues) into log-odds, (tracklets, rows, 2)."""
        clues = (clues - self.mean) / self.scale
        inputs = self.first(clues + NOISE * torch.randn_like(clues[:, :1]) if self.training else clues).relu()
        gates, candidates = self.gates(inputs).chunk(2, dim=-1)
        states = [torch.zeros_like(candidates[:, 0])]
        for gate, candidate in zip(gates.sigmoid().unbind(1), candidates.unbind(1), strict=True):
            states.append(states[-1].lerp(candidate, gate))
        return self.last(self.dropout(self.hidden(torch.cat([inputs, torch.stack(states[1:], 1)], -1)).relu()))

    def tables(self) -> dict[str, Floats]:
        later = {name: table(getattr(self, name)) for name in ("gates", "hidden", "last")}
        return {"first": table(self.first, self.mean, self.scale)} | later


def batches_of(tracklets: list[Tracklet], rng: np.random.Generator) -> Iterator[list[torch.Tensor]]:
    """Yield the fields of tracklets of about one length, padded."""
    waiting = sorted(tracklets, key=lambda tracklet: len(tracklet.clues) + 2 * rng.random())
    while waiting:
        some = [waiting.pop() for _ in range(min(BATCH_ROWS // 2 // len(waiting[-1].clues), len(waiting)))]
        fields = zip(*some, strict=True)
        yield [torch.nn.utils.rnn.pad_sequence([*map(torch.from_numpy, field)], batch_first=True) for field in fields]


def train(tracklets: list[Tracklet]) -> Network:
    torch.manual_seed(0)
    rng, network = np.random.default_rng(0), Network(np.concatenate([tracklet.clues for tracklet in tracklets]))
    batches = list(batches_of(tracklets, rng))
    order = cycle(np.concatenate([rng.permutation(len(batches)) for _ in range(EPOCHS)]))

    def batch_loss() -> torch.Tensor:
        clues, truth, weights = batches[next(order)]
        return functional.binary_cross_entropy_with_logits(network(clues), truth, weights, reduction="sum")

    def loss() -> torch.Tensor:
        return (batch_loss() + batch_loss()) / BATCH_ROWS  # of two lengths, since short tracklets are mostly echoes

    minimise(loss, network.parameters(), steps=EPOCHS * len(batches) // 2, learning_rate=0.008, decay=0.1)
    return network.eval()
