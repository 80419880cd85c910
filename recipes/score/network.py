"""`audioloc.identity.score.perceptron`, with gradients, and its training by cross-entropy."""

import numpy as np
import torch
from torch.nn import functional

from audioloc.support.aliases import Floats
from recipes.training import minimise, table

BATCH = 512


class Perceptron(torch.nn.Module):
    """Logistic regression, with one hidden layer beside it for what the features count for together."""

    def __init__(self, features: Floats, units: int, outputs: int) -> None:
        super().__init__()
        self.least, self.most = torch.tensor(np.quantile(features, [0.001, 0.999], axis=0), dtype=torch.float32)
        self.mean, self.scale = torch.tensor(features.mean(axis=0)), torch.tensor(features.std(axis=0) + 1e-3)
        self.hidden = torch.nn.Linear(features.shape[1], units)
        self.last = torch.nn.Linear(features.shape[1] + units, outputs)

    def forward(self, features: torch.Tensor, noise: torch.Tensor | float = 0.0) -> torch.Tensor:
        inputs = (features.clamp(self.least, self.most) - self.mean) / self.scale + noise
        return self.last(torch.cat([inputs, self.hidden(inputs).relu()], dim=1))

    def tables(self, name: str) -> dict[str, Floats]:
        units = self.hidden.out_features
        mean, scale = torch.cat([self.mean, torch.zeros(units)]), torch.cat([self.scale, torch.ones(units)])
        own = {"least": self.least.numpy(), "most": self.most.numpy(), "last": table(self.last, mean, scale)}
        own["hidden"] = table(self.hidden, self.mean, self.scale)
        return {f"{name}.{key}": value for key, value in own.items()}


def averaged(members: list[dict[str, Floats]], name: str) -> dict[str, Floats]:
    """Return the tables of one wider perceptron that gives the mean log-odds of several, fitted on the same data."""
    hidden, last = ([member[f"{name}.{layer}"] for member in members] for layer in ("hidden", "last"))
    features = len(hidden[0]) - 1
    mean = np.mean(last, axis=0)
    rows = [mean[:features], *(table[features:-1] / len(members) for table in last), mean[-1:]]
    return members[0] | {f"{name}.hidden": np.hstack(hidden), f"{name}.last": np.vstack(rows)}


def train(examples: Floats, outputs: int, *, units: int, steps: int, noise: float = 0.1, seed: int = 0) -> Perceptron:
    """examples: rows of features, and then `outputs` answers, which are NaN where unknown.

    noise: is added to each standardised feature. Real rooms differ from simulated ones, and it keeps the fit smooth.
    """
    torch.manual_seed(seed)
    network = Perceptron(examples[:, :-outputs], units, outputs)
    features, answers = torch.from_numpy(examples).split([examples.shape[1] - outputs, outputs], dim=1)

    def loss() -> torch.Tensor:
        chosen = torch.randint(len(features), (BATCH,))
        log_odds = network(features[chosen], noise * torch.randn(BATCH, features.shape[1]))
        known = ~answers[chosen].isnan()
        return functional.binary_cross_entropy_with_logits(log_odds, answers[chosen].nan_to_num(), known.float())

    minimise(loss, network.parameters(), steps=steps, learning_rate=0.01, decay=0.05)
    return network
