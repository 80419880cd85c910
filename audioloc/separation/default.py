"""The default separators: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter.

The package's front does not import them, so that a run that only tracks does not load their kernels.
"""

from audioloc.separation.offline.separator import OfflineSeparator
from audioloc.separation.online.separator import OnlineSeparator

file_separator = OfflineSeparator
stream_separator = OnlineSeparator
