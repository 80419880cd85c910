"""From sound and tracks to one voice per talker.

`model` is the spatial mixture, which `offline` fits to long runs of a file and `online` to the last seconds of a
stream. `kernels` holds their compiled loops, and is the only part that knows how the data lie in memory.
"""

from audioloc.separation.base import Scene, Separator, Speech, StreamSeparator
from audioloc.separation.offline.driver import FileSeparator
from audioloc.separation.online.driver import CausalVoices, FrameByFrame

__all__ = ["CausalVoices", "FileSeparator", "FrameByFrame", "Scene", "Separator", "Speech", "StreamSeparator"]
