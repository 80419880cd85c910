"""The default separators: dereverberation, a spatial mixture guided by the tracks, and a Wiener filter.

The package's front does not import them, so that a run that only tracks does not load their kernels.
"""

from audioloc.geometry.array import Array
from audioloc.separation.model.priors import ChannelPrior, GeometricPrior
from audioloc.separation.offline.close import CloseSeparator
from audioloc.separation.offline.separator import OfflineSeparator
from audioloc.separation.online.separator import OnlineSeparator


def file_separator(array: Array) -> OfflineSeparator:
    return CloseSeparator(array) if array.close else OfflineSeparator(array)


def stream_separator(array: Array) -> OnlineSeparator:
    return OnlineSeparator(array, ChannelPrior if array.close else GeometricPrior)
