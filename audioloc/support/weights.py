"""Fitted weights: a file of named tables, which says what version of its model's features it was fitted on."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.support.aliases import Floats

Weights = Mapping[str, Floats]


@cache
def load_weights(path: Path, feature_version: int) -> Weights:
    """Return the tables in single precision. Weights for other features would give nonsense, and are refused."""
    with np.load(path) as stored:
        if (fitted_on := int(stored["feature_version"])) != feature_version:
            raise RuntimeError(
                f"{path} was fitted on version {fitted_on} of its features, but the code computes version "
                f"{feature_version}. Fit it again by its recipe in recipes/, or install audioloc again."
            )
        return {name: stored[name].astype(np.float32) for name in stored.files if name != "feature_version"}


def save_weights(path: Path, feature_version: int, tables: Mapping[str, Any]) -> None:
    np.savez_compressed(path, feature_version=feature_version, **tables)
    load_weights.cache_clear()


def dense(layer: Floats, inputs: Floats) -> Floats:
    """Apply an affine layer, (inputs + 1, outputs) with the bias last, to the last axis."""
    flat = inputs.reshape(-1, inputs.shape[-1])  # one product is far quicker than a stack of small ones
    return (flat @ layer[:-1] + layer[-1]).reshape(*inputs.shape[:-1], layer.shape[1])


def relu(values: Floats) -> Floats:
    return np.maximum(values, 0)


def sigmoid(log_odds: Any) -> Any:
    return (1 + np.tanh(log_odds / 2)) / 2
