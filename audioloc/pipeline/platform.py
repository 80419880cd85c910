"""What the stages must know of the device that carries the array: its own sound, and how it is turned.

Detection, beams and separation work along the array's axes. With a pose, tracking and identity work along the world's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from audioloc.detection.detector import Detection
from audioloc.detection.intervals import INTERVAL_S
from audioloc.frontend.pose import Pose, world_array
from audioloc.frontend.pose_faults import gap_warnings, turn_warnings
from audioloc.frontend.recording import Recording
from audioloc.frontend.residual import Residual
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angles, from_slowness, to_slowness
from audioloc.identity.beams import Heard, Listener
from audioloc.identity.paths import CENTRE
from audioloc.identity.rows import Rows, is_clear
from audioloc.support.aliases import Floats
from audioloc.tracking.base import Sighting

LOUDSPEAKER_REACH = 0.3  # in slowness, about 17°: so near a source is no plane wave, and its direction is blurred
# While the device plays, a wave counts only if so much of the sound cannot be the residual: from a loudspeaker's
# direction, and from any other, where it may be a reflection of that.
LEAST_SHARE_THERE, LEAST_SHARE_ELSEWHERE = 0.9, 0.05
ALONE = 0.8  # of an interval's LLR: a wave with less has a rival, who may be that other sound
LEAST_SHARE_AT_FIRST = 0.5  # elsewhere, while the filter is still learning the reflections


class Platform:
    """Serves one run of the stages, from `first_interval` on.

    residuals: of the playback, by interval. pose: returns the pose as far as it is known, if the array moves.
    """

    def __init__(
        self,
        array: Array,
        residuals: Mapping[int, Residual] | None = None,
        pose: Callable[[], Pose] | None = None,
        first_interval: int = 0,
    ) -> None:
        self._own, self._pose, self._first_interval = array, pose, first_interval
        self._residuals = {} if residuals is None or array.close else residuals
        self._intervals = count(first_interval)
        self.moves = pose is not None
        self.array = world_array(array) if self.moves else array
        """The one along whose axes the tracker's directions and slownesses lie."""

    @classmethod
    def of(cls, recording: Recording, first_interval: int = 0) -> "Platform":
        pose = recording.pose
        return cls(recording.array, recording.residuals, None if pose is None else lambda: pose, first_interval)

    def detections(self, found: list[Detection]) -> list[Detection]:
        """Take the next interval's, and return those that are not the playback's, as the tracker takes them."""
        interval = next(self._intervals)
        if not self.moves and interval not in self._residuals:
            return found
        total_llr = sum(one.llr for one in found if not one.steady)
        kept = [one for one in found if not self._is_playback(interval, one.slowness, one.llr > ALONE * total_llr)]
        if not (self.moves and kept):
            return kept
        slowness = np.array([one.slowness for one in kept])
        turned = to_slowness(self.array, self.to_world(from_slowness(self._own, slowness), [interval] * len(kept)))
        if self.array is self._own:  # noise can take a slowness beyond 1, which no direction has
            turned *= np.maximum(np.linalg.norm(slowness, axis=1, keepdims=True), 1)
        return [replace(one, slowness=at) for one, at in zip(kept, turned, strict=True)]

    def sightings(self, found: list[Sighting]) -> list[Sighting]:
        """As `detections`, for what a tracker without a detector gives."""
        interval = next(self._intervals)
        kept = [
            one
            for one in found
            if not self._is_playback(interval, to_slowness(self._own, one.direction), len(found) == 1)
        ]
        if not (self.moves and kept):
            return kept
        directions = self.to_world(np.array([one.direction for one in kept]), [interval] * len(kept))
        return [replace(one, direction=at) for one, at in zip(kept, directions, strict=True)]

    def listener(self, listener: Listener) -> Listener:
        """Return one that takes the tracker's directions."""
        return _TurnedListener(listener, self, self._first_interval) if self.moves else listener

    def to_world(self, directions: Floats, intervals: Sequence[int], *, inverse: bool = False) -> Floats:
        """Turn (rows, 3), each as the array was in its interval. inverse: back to the array's axes."""
        if self._pose is None or not len(directions):
            return directions
        rotation = self._pose().rotation_at((np.array(intervals) + CENTRE) * INTERVAL_S)
        return rotation.apply(np.array(directions), inverse=inverse)

    def clearest_azimuths(self, rows: Rows, first_interval: int = 0) -> tuple[Floats, Floats]:
        """Return the time of each interval with a clear source, and that one's azimuth along the array's axes."""
        rows = rows[is_clear(rows) & (rows["relative_llr"] == 1) & ~rows["steady"]]
        intervals = rows["interval"] + first_interval
        directions = self.to_world(from_slowness(self.array, rows["slowness"]), intervals.tolist(), inverse=True)
        return (intervals + CENTRE) * INTERVAL_S, angles(directions)[0]

    def _is_playback(self, interval: int, slowness: Floats, is_alone: bool) -> bool:
        """Whether a wave may be what the canceller has left."""
        if (residual := self._residuals.get(interval)) is None:
            return False
        places = to_slowness(self._own, residual.loudspeakers)
        if self._own.rank > 1:
            # Each change of the filter makes a faint click on all channels at once, which has no slowness. The
            # detector sees it alone, or blended with a loudspeaker. A line has talkers there.
            places = np.vstack([share * places for share in (0, 1 / 2, 1)])
        if any(math.dist(slowness, place) < LOUDSPEAKER_REACH for place in places):
            return residual.others_share < LEAST_SHARE_THERE or not (is_alone and residual.is_learnt)
        return residual.others_share < (LEAST_SHARE_ELSEWHERE if residual.is_learnt else LEAST_SHARE_AT_FIRST)


def pose_warnings(recording: Recording, rows: Rows) -> list[str]:
    """Return what is wrong with a file's pose. rows: its evidence."""
    if recording.pose is None:
        return []
    gaps = gap_warnings(recording.pose, 0, recording.length / recording.sample_rate, recording.start_s)
    return gaps + turn_warnings(recording.pose, *Platform.of(recording).clearest_azimuths(rows))


class _TurnedListener:
    def __init__(self, listener: Listener, platform: Platform, first_interval: int) -> None:
        self._listener, self._platform, self._next = listener, platform, first_interval

    def hear(self, intervals: Sequence[Floats], sightings: Sequence[Sequence[Sighting]]) -> Heard:
        numbers = [number for number, some in enumerate(sightings, self._next) for _ in some]
        self._next += len(intervals)
        directions = np.array([seen.direction for some in sightings for seen in some])
        turned = iter(self._platform.to_world(directions, numbers, inverse=True))
        sightings = [[replace(seen, direction=next(turned)) for seen in some] for some in sightings]
        return self._listener.hear(intervals, sightings)
