"""The place from which programs written against 0.1.0 import the table of methods."""

from audioloc.pipeline.methods import METHODS, Method

__all__ = ["METHODS", "Method"]
