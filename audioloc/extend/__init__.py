"""For a tracker or a separator of one's own. These names are public, and keep working in later releases.

A package offers a `Method` by an entry point in the group `audioloc.methods`; a script calls `register`.
"""

from audioloc.extend.interface import Method, Separator, Tracker, steering_vectors
from audioloc.extend.registry import register
from audioloc.geometry.directions import unit_vectors
from audioloc.separation.base import Scene
from audioloc.tracking.base import Sighting

__all__ = ["Method", "Scene", "Separator", "Sighting", "Tracker", "register", "steering_vectors", "unit_vectors"]
