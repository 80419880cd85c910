"""The place from which programs written against 0.1.0 import the table of methods."""

from collections.abc import Callable
from typing import Any

from audioloc.pipeline import methods
from audioloc.pipeline.methods import METHODS

__all__ = ["METHODS", "Method"]


def Method(tracker: Callable[..., Any], separator: Callable[..., Any] | None = None) -> methods.Method:
    """Return an entry for METHODS. separator: takes the array, and whether it must be causal."""
    method = methods.Method(tracker)
    return method.with_separator(separator) if separator else method
