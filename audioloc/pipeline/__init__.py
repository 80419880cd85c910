"""The stages wired together: `file` is the way of a whole recording, and `stream` that of sound as it arrives."""

from audioloc.pipeline.file import separate, track
from audioloc.pipeline.stream import Stream

__all__ = ["Stream", "separate", "track"]
