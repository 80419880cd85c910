"""The fitted weights of identity. benchmarks/fit_identity.py makes them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from audioloc.support.aliases import Floats

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")


@dataclass(frozen=True)
class Weights:
    first: Floats
    gates: Floats
    hidden: Floats
    last: Floats
    """The layers of `Judge`, each (inputs + 1, outputs), with the bias last."""
    axes: Floats
    """(features, features): on these, the mean voice of one phrase varies about its talker's by 1."""
    spreads: Floats
    """(features,): the variance between talkers on each."""


@cache
def fitted() -> Weights:
    with np.load(WEIGHTS_FILE) as tables:
        return Weights(**tables)
