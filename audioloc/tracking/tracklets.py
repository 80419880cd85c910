"""The default tracker: it links detections into tracklets, which are short paths that are safe to link.

Who made each tracklet, and whether anyone did, is for `identity` to say.
"""

import math
from dataclasses import dataclass
from itertools import combinations, count
from typing import TypeVar

from audioloc.detection.detector import Detection
from audioloc.detection.mixture import CHANCE_LLR
from audioloc.geometry.array import Array
from audioloc.geometry.directions import from_slowness
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Measurement, Sighting
from audioloc.tracking.motion import CONTEXT, RESOLUTION, Motion, miss_squared

PAUSE = 6  # intervals of silence after which someone else may be speaking: the path goes on as a new tracklet
CONFIRMED_LLR = 150.0  # nats, about two syllables: a path with fewer is tentative, ends sooner and yields to others
CLUTTER = 0.2  # the density of detections that belong to no path, per unit of slowness
ECHO_DECAY = 0.3  # per interval: an echo may outlast its source, so the greatest LLR fades instead of ending
PASSING_SPEED = 0.004  # slowness per interval, about 2° a second


@dataclass(eq=False)
class _Path:
    label: int
    motion: Motion
    steady: bool
    total_llr: float = 0.0
    """The sum of its detections' LLRs, each times its relative LLR."""
    silence: int = 0
    """Intervals since it was clearly heard."""

    @property
    def confirmation(self) -> float:
        """From 0 for a new path to 1 for a confirmed one."""
        return min(self.total_llr / CONFIRMED_LLR, 1)

    @property
    def is_alive(self) -> bool:
        return self.silence < max(PAUSE, CONTEXT * self.confirmation)


class TrackletTracker:
    """Greedy nearest-neighbour association of detections with paths, each of which has its own Kalman filters."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self._paths: list[_Path] = []
        self._labels = count(1)
        self._greatest_llr = 0.0

    def step(self, detections: list[Detection]) -> list[Sighting]:
        """Take one interval's detections: predict, associate, update, delete."""
        for path in self._paths:
            path.motion.predict()
            path.silence += 1
        llrs = [detection.llr for detection in detections if not detection.steady]
        self._greatest_llr = max([ECHO_DECAY * self._greatest_llr, *llrs])
        heard = self._associate(detections)
        passing = self._passing(heard)
        heard |= {path: heard[other] for path, other in passing.items() if path not in heard and other in heard}
        sightings = [self._update(path, detection, path in passing) for path, detection in heard.items()]
        self._paths = [path for path in self._paths if path.is_alive]
        return sightings

    def _associate(self, detections: list[Detection]) -> dict[_Path, Detection]:
        """Give each detection, the strongest first, to the free path that explains it best, or else to a new one."""
        heard: dict[_Path, Detection] = {}
        for detection in sorted(detections, key=lambda detection: -detection.llr):
            measured = detection.slowness, detection.variance
            free = (path for path in self._paths if path not in heard and path.steady == detection.steady)
            densities = {path: (CLUTTER + path.confirmation) * path.motion.density(*measured) for path in free}
            if max(densities.values(), default=0) > CLUTTER:
                path = max(densities, key=densities.__getitem__)
            else:
                path = _Path(next(self._labels), Motion(*measured, self._array.rank), detection.steady)
                self._paths.append(path)
            heard[path] = detection
        return heard

    def _passing(self, heard: dict[_Path, Detection]) -> dict[_Path, _Path]:
        """Return the paths that are too close to resolve while one passes the other, each with that other."""
        sounding = [p for p in self._paths if p.confirmation == 1 and not p.steady and p.silence <= PAUSE]
        passing = {}
        for a, b in combinations(sounding, 2):
            if a not in heard and b not in heard:
                continue
            is_unresolved = miss_squared(a.motion.position, b.motion.position, self._array.rank) < RESOLUTION**2
            if is_unresolved and math.dist(a.motion.velocity, b.motion.velocity) > PASSING_SPEED:
                passing[a], passing[b] = b, a
        return passing

    def _update(self, path: _Path, detection: Detection, shared: bool) -> Sighting:
        is_new = not path.total_llr
        if not is_new:  # what is heard of two who pass lies anywhere between them, so both all but coast
            path.motion.update(detection.slowness, detection.variance + shared * (2 * RESOLUTION) ** 2)
        relative_llr = 1.0 if detection.steady else detection.llr / self._greatest_llr
        weighted_llr = detection.llr * relative_llr
        if shared or weighted_llr > CHANCE_LLR:
            if path.silence > PAUSE:
                path.label = next(self._labels)
            path.silence = 0
        path.total_llr += weighted_llr
        measurement = Measurement(
            detection.slowness, detection.variance, detection.llr, relative_llr, detection.steady, shared
        )
        direction = from_slowness(self._array, path.motion.position)
        return Sighting(path.label, direction, confidence(detection.llr), evidence=measurement)


Nats = TypeVar("Nats", float, Floats)


def confidence(llr: Nats) -> Nats:
    """Map a log-likelihood ratio onto 0 to 1. One that diffuse sound reaches by chance gives a half."""
    return llr / (llr + CHANCE_LLR)
