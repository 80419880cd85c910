"""Detection as one stage: intervals of sound in, each interval's waves out."""

from collections.abc import Sequence

from audioloc.detection.cells import CellPicker
from audioloc.detection.detector import Detection, Detector
from audioloc.geometry.array import Array
from audioloc.support.aliases import Floats


class WaveDetector:
    """Picks each interval's cells, and fits waves to them. band_hz: where to listen, if not in the band of speech."""

    def __init__(self, array: Array, sample_rate: int, band_hz: tuple[float, float] | None = None) -> None:
        self._picker = CellPicker(array, sample_rate, band_hz)
        self._detector = Detector(array, self._picker.frequencies)

    def detect(self, intervals: Sequence[Floats]) -> list[list[Detection]]:
        """Take the next intervals, each (samples, mics). How they are batched changes only the speed."""
        return [self._detector.step(cells) for cells in self._picker.steps(intervals)]
