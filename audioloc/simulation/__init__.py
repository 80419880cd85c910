"""Rooms with talkers who sit and walk: from a room file to a recording with known truth."""

from audioloc.simulation.case import Case
from audioloc.simulation.render import simulate

__all__ = ["Case", "simulate"]
