"""The place from which programs written against 0.1.0 import the cell picker."""

from audioloc.detection.cells import CellPicker

__all__ = ["CellPicker"]
