"""Tracks in a few numbers and words: where each talker was, when they spoke, and how to read the angles."""

from dataclasses import dataclass

import numpy as np

from audioloc.detection.intervals import INTERVAL_S
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import angles, drawn_places, normalise, unit_vectors
from audioloc.output.estimated import estimate_line
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats
from audioloc.support.text import printable
from audioloc.tracking.base import Kind

PAUSE_S = 0.5  # a shorter silence is a breath within one turn
MOVED_DEG = 20.0  # a seated talker's track stays well within this

_BLIND_SPOTS = {
    1: "A line array measures only the angle to its axis",
    2: "A flat array cannot tell its two sides apart",
}


@dataclass(frozen=True)
class Talker:
    """One source, summed up."""

    id: int
    azimuth_deg: float | None
    """None where each talker has a microphone."""
    elevation_deg: float | None
    arc_deg: tuple[float, float] | None
    """The azimuths between which a talker moved, the earlier first and not wrapped; None for one who stayed."""
    turns: list[tuple[float, float]]
    """Start and end, in seconds."""
    active_s: float
    file: str | None
    kind: Kind
    given_name: str | None = None
    channel: int | None = None

    @property
    def name(self) -> str:
        """The one that the user gave it, or else such as "talker 2"."""
        return self.given_name or source_name(self.id, self.kind)

    @property
    def direction(self) -> str:
        """The azimuth in words."""
        if self.azimuth_deg is None:
            return ""
        if self.arc_deg is None:
            return degrees(self.azimuth_deg)
        first, last = self.arc_deg  # the ends alone do not tell which way round
        return f"moves {abs(round(last) - round(first))}°, from {degrees(first)} to {degrees(last)}"

    @property
    def elevation(self) -> str:
        """The elevation in words."""
        return "" if self.elevation_deg is None else f"{round(self.elevation_deg)}°"


def talkers_of(result: Result) -> list[Talker]:
    """Sum up every source."""
    return [_sum_up(source, result.start_s, result.end_s) for source in result.sources]


def describe(source: Source) -> str:
    """Return one source in one line."""
    if not len(source.time_s):
        return f"{source.id}: {source.kind}, never heard"
    talker = _sum_up(source, 0, float(source.time_s[-1]) + INTERVAL_S)
    where = talker.direction if talker.arc_deg else f"at {talker.direction}"
    if talker.azimuth_deg is None:
        where = f"on channel {source.channel}"
    words = [printable(source.name or source.kind), where, f"heard for {clock(talker.active_s)}"]
    return f"{source.id}: " + ", ".join(words + ["with audio"] * bool(talker.file))


def degrees(azimuth_deg: float) -> str:
    """Return an azimuth to the nearest degree."""
    return f"{round(azimuth_deg) % 360}°"


def clock(seconds: float) -> str:
    """Return a length of time as 8.4 s, 12:05 or 1:02:05."""
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def source_name(number: int, kind: Kind) -> str:
    """Return "talker 1" or "sound 2"."""
    return f"{'talker' if kind == 'speech' else 'sound'} {number}"


def counted(result: Result) -> str:
    """Return the headline of a result."""
    talkers, sounds = len(result.talkers), len(result.sources) - len(result.talkers)
    if not sounds:
        return {0: "no source found", 1: "1 talker"}.get(talkers, f"{talkers} talkers")
    others = f"{sounds} {'other ' * bool(talkers)}sound{'s' * (sounds > 1)}"
    return f"{talkers or 'no'} talker{'s' * (talkers > 1)} and {others}"


def orientation(array: Array, frame: str = "array") -> list[str]:
    """Return sentences that say where 0° points, and what the array's shape cannot tell."""
    if array.close:
        return ["With a microphone each there are no angles. Each voice is given as its own channel hears it."]
    if frame == "world":
        return ["0° points along the world's +x axis; angles grow counter-clockwise, seen from above."]
    channels = channels_of(array)
    points = drawn_places(array)
    level = normalise(points * [1, 1, 0] * (np.abs(points[:, :2]).max(axis=1, keepdims=True) > 1e-4))
    nearest = int(np.argmax(level[:, 0] + 1e-6 * points[:, 0]))  # of microphones in a row, the outermost
    bearing = degrees(float(angles(level[nearest])[0]))
    verb = "lies at" if array.distances.any() else "faces"
    landmark = f" (channel {channels[nearest]} {verb} {bearing})" if level[nearest].any() else ""
    if "responses" in array.hearing:
        return ["Angles are those of the SOFA file, and lie where it has responses.", *_blind_spot(array)]
    notes = [f"0° points along the array's +x axis{landmark}; angles grow counter-clockwise, seen from above."]
    if array.estimated:
        notes.insert(0, estimate_line(array))
    if array.locates:
        notes.append("Angles are seen from the microphones' centroid, and positions are in the array file's own frame.")
    return notes + _blind_spot(array)


def _blind_spot(array: Array) -> list[str]:
    if array.front is None:
        return []
    return [f"{_BLIND_SPOTS[len(array.axes)]}: every talker is reported on the {_side(array.front)} side."]


def _side(front: Floats) -> str:
    axis = int(np.argmax(np.abs(front)))
    if abs(front[axis]) > 0.999:
        return ("+" if front[axis] > 0 else "-") + "xyz"[axis]
    return "({:.2f}, {:.2f}, {:.2f})".format(*front.round(2) + 0.0)


def _sum_up(source: Source, start_s: float, end_s: float) -> Talker:
    # Unrolled about the mean, a talker at 0° is not half at 1° and half at 359°.
    mean = angles(unit_vectors(source.azimuth_deg).mean(axis=0))[0]
    unrolled = (source.azimuth_deg - mean + 180) % 360 - 180 + mean
    low, middle, high = np.percentile(unrolled, [2, 50, 98]).tolist()
    elevation = float(np.median(source.elevation_deg))
    # Overhead, a small step swings the azimuth far.
    moved = (high - low) * np.cos(np.radians(np.nan_to_num(elevation))) > MOVED_DEG
    first, last = (low, high) if np.argmax(unrolled <= low) < np.argmax(unrolled >= high) else (high, low)

    breaks = np.flatnonzero(np.diff(source.time_s) > PAUSE_S + INTERVAL_S / 2)
    starts = source.time_s[np.r_[0, breaks + 1]] - INTERVAL_S / 2
    ends = source.time_s[np.r_[breaks, -1]] + INTERVAL_S / 2
    turns = np.column_stack([starts, ends]).round(3).clip(start_s, np.floor(end_s * 1000) / 1000)
    return Talker(
        id=source.id,
        azimuth_deg=None if np.isnan(middle) else round(middle % 360, 1) % 360,
        elevation_deg=None if np.isnan(elevation) else round(elevation, 1) + 0.0,
        arc_deg=(first, last) if moved else None,
        turns=[(start, end) for start, end in turns.tolist()],
        active_s=round(min(len(source.time_s) * INTERVAL_S, float(np.diff(turns).sum())), 2),
        file=None if source.spool is None else f"source-{source.id}.wav",
        kind=source.kind,
        given_name=source.name,
        channel=source.channel,
    )
