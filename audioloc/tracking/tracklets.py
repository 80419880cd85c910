"""The default tracker: it links detections into tracklets, which are short paths that are safe to link.

Who made each tracklet, and whether anyone did, is for `identity` to say.
"""

import math
from dataclasses import dataclass
from itertools import combinations, count

from audioloc.detection.cells import CellPicker, Cells
from audioloc.detection.detector import Detection, Detector
from audioloc.detection.mixture import CHANCE_LLR
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Evidence, Sighting, confidence
from audioloc.tracking.motion import CONTEXT, RESOLUTION, Motion, miss_squared

PAUSE = 6  # intervals of silence after which someone else may have the word: the path goes on as a new tracklet
ESTABLISHED = 150.0  # nats gained, about two syllables: a path with fewer ends sooner, and yields to the others
CLUTTER = 0.2  # the density of detections that belong to no path, per unit of slowness
ECHO_DECAY = 0.3  # per interval: an echo may outlast its source, so the strongest gain fades instead of ending
PASSING_SPEED = 0.004  # slowness per interval, about 2° a second


@dataclass(eq=False)
class _Path:
    label: int
    motion: Motion
    steady: bool
    gain: float = 0.0
    silence: int = 0
    """Intervals since it was clearly heard."""

    @property
    def trust(self) -> float:
        return min(self.gain / ESTABLISHED, 1)


class DefaultTracker:
    """Nearest-neighbour association of plane waves with paths. The count of `sources` is identity's concern."""

    def __init__(
        self, array: Array, sample_rate: int, sources: int | None = None, band_hz: tuple[float, float] | None = None
    ) -> None:
        self._array = array
        self.picker = CellPicker(array, sample_rate, band_hz)
        self._detector = Detector(array, self.picker.frequencies)
        self._paths: list[_Path] = []
        self._labels = count(1)
        self._strongest = 0.0

    def step(self, samples: Floats) -> list[Sighting]:
        """Take the next interval, (samples, mics), and return the sources that sound in it."""
        return self.follow(self.picker.step(samples))

    def follow(self, cells: Cells) -> list[Sighting]:
        """As `step`, for a caller that also wants the cells of `picker`."""
        return self.link(self._detector.step(cells))

    def link(self, waves: list[Detection]) -> list[Sighting]:
        """Predict, associate, update, delete."""
        for path in self._paths:
            path.motion.predict()
            path.silence += 1
        self._strongest = max([ECHO_DECAY * self._strongest, *(wave.llr for wave in waves if not wave.steady)])
        heard = self._associate(waves)
        passing = self._passing(heard)
        heard |= {path: heard[other] for path, other in passing.items() if path not in heard and other in heard}
        sightings = [self._update(path, wave, path in passing) for path, wave in heard.items()]
        self._paths = [path for path in self._paths if path.silence < max(PAUSE, CONTEXT * path.trust)]
        return sightings

    def _associate(self, waves: list[Detection]) -> dict[_Path, Detection]:
        """Give each wave, the strongest first, to the free path that explains it best, or else to a new one."""
        heard: dict[_Path, Detection] = {}
        for wave in sorted(waves, key=lambda wave: -wave.llr):
            free = (path for path in self._paths if path not in heard and path.steady == wave.steady)
            odds = {path: (CLUTTER + path.trust) * path.motion.density(wave.slowness, wave.variance) for path in free}
            if max(odds.values(), default=0) > CLUTTER:
                heard[max(odds, key=odds.__getitem__)] = wave
            else:
                motion = Motion(wave.slowness, wave.variance, self._array.rank)
                self._paths.append(_Path(next(self._labels), motion, wave.steady))
                heard[self._paths[-1]] = wave
        return heard

    def _passing(self, heard: dict[_Path, Detection]) -> dict[_Path, _Path]:
        """Return the paths that are too close to resolve while one passes the other, each with that other."""
        sounding = [p for p in self._paths if p.trust == 1 and not p.steady and p.silence <= PAUSE]
        return {
            path: other
            for a, b in combinations(sounding, 2)
            if (a in heard or b in heard)
            and miss_squared(a.motion.position, b.motion.position, self._array.rank) < RESOLUTION**2
            and math.dist(a.motion.velocity, b.motion.velocity) > PASSING_SPEED
            for path, other in ((a, b), (b, a))
        }

    def _update(self, path: _Path, wave: Detection, shared: bool) -> Sighting:
        if path.gain:  # what is heard of two who pass lies anywhere between them, so both all but coast
            path.motion.update(wave.slowness, wave.variance + shared * (2 * RESOLUTION) ** 2)
        standing = 1.0 if wave.steady else wave.llr / self._strongest
        if shared or wave.llr * standing > CHANCE_LLR:
            if path.silence > PAUSE:
                path.label = next(self._labels)
            path.silence = 0
        path.gain += wave.llr * standing
        evidence = Evidence(wave.slowness, wave.variance, wave.llr, standing, wave.steady, shared)
        return Sighting(
            path.label, from_slowness(self._array, path.motion.position), confidence(wave.llr), evidence=evidence
        )
