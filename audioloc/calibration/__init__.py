"""Does the sound fit the geometry? And if there is none, which geometry does?"""

from audioloc.calibration.monitor import Monitor

__all__ = ["Monitor"]
