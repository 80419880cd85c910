"""Does the sound fit the geometry? Finds swapped, inverted and processed channels, and the wrong scale."""

from audioloc.calibration.monitor import Monitor

__all__ = ["Monitor"]
