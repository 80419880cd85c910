"""From sound and tracks to one voice per talker."""

from audioloc.separation.base import Scene, Separator, Speech, StreamSeparator
from audioloc.separation.causal import CausalVoices, FrameByFrame
from audioloc.separation.drivers import FileSeparator

__all__ = ["CausalVoices", "FileSeparator", "FrameByFrame", "Scene", "Separator", "Speech", "StreamSeparator"]
