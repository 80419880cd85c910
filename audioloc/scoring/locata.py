"""The folders and the figures of the LOCATA challenge (Evers and others, 2020).

A folder holds one recording by one array. Its tables have a header, and a row for each of `required_time.txt`.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from audioloc.audio.files import AudioFile
from audioloc.errors import InputError
from audioloc.frontend.pose import Pose
from audioloc.geometry.array import Array, changed
from audioloc.geometry.directions import angles, normalise
from audioloc.scoring.tracks import matches, sampled
from audioloc.scoring.truth import Bearings
from audioloc.scoring.turns import Weighted
from audioloc.support.aliases import Bools, Floats
from audioloc.support.text import printable, unreadable

TIMES = "required_time.txt"
CLOCK = ("year", "month", "day", "hour", "minute", "second")
SAMPLE_RATE = 48000
GATE_DEG = 30.0
STILL_DEG, STILL_M = 1.0, 0.02  # an array that stays within these is still, and the rest is the cameras' jitter


@dataclass(frozen=True, eq=False)
class Take:
    """What is known of a recording without its truth, at the moments that are valid."""

    folder: Path
    name: str
    """The array's."""
    valid: Bools
    """For each row of the tables."""
    clock: Floats
    """(moments, 6): the columns of CLOCK."""
    pose: Pose
    array: Array

    @property
    def moves(self) -> bool:
        turned_deg = np.degrees((self.pose.rotation * self.pose.rotation[0].inv()).magnitude())
        return bool(np.max(turned_deg) > STILL_DEG or np.ptp(self.pose.position_m, axis=0).max() > STILL_M)


@dataclass(frozen=True, eq=False)
class Sources:
    """The truth at a take's moments."""

    time_s: Floats
    directions: Floats
    """(moments, sources, 3), along the array's axes; known in pauses too."""
    active: Bools
    """(moments, sources)."""

    def rows(self) -> Bearings:
        moment, source = np.nonzero(self.active)
        return Bearings(self.time_s[moment], source + 1, *angles(self.directions[moment, source]))


def is_locata(folder: Path) -> bool:
    return (folder / TIMES).is_file()


def read_take(folder: Path) -> Take:
    """Read the times, the array's pose and its geometry."""
    if len(tables := sorted(folder.glob("position_array_*.txt"))) != 1:
        raise InputError(f"{printable(folder)} needs one position_array_NAME.txt, as in LOCATA. Copy the folder again.")
    name = tables[0].stem.removeprefix("position_array_")
    times = _Table(folder / TIMES)
    clock, valid = times.columns(*CLOCK), times.columns("valid_flag")[:, 0] > 0
    days = [np.datetime64(f"{year:04.0f}-{month:02.0f}", "D") + int(day) for year, month, day in clock[:, :3]]
    time_s = (np.array(days) - days[0]).astype(float) * 86400 + (clock[:, 3:] - clock[0, 3:]) @ [3600, 60, 1]
    if valid.sum() < 2 or not (np.diff(time_s[valid]) > 0).all():
        raise InputError(f"{printable(folder / TIMES)} needs valid times that rise. Copy it again.")

    table = _Table(tables[0], valid)
    position = table.columns("x", "y", "z")
    matrices = table.columns(*(f"rotation_{row}{column}" for row in "123" for column in "123")).reshape(-1, 3, 3)
    if not np.allclose(np.linalg.det(matrices), 1, atol=0.05):
        raise InputError(f"{printable(tables[0])} has a rotation that is none. Copy it again.")
    count = sum(title.startswith("mic") for title in table.header) // 3
    in_room = table.columns(*(f"mic{mic + 1}_{axis}" for mic in range(count) for axis in "xyz"))
    mics = np.median((in_room.reshape(len(position), count, 3) - position[:, None]) @ matrices, axis=0)
    pose = Pose(time_s[valid], Rotation.from_matrix(matrices), position)
    try:
        array = Array(mics.round(4), unit="m", name=name, body="sphere" if name == "eigenmike" else None)
    except InputError as error:
        raise InputError(f"{printable(tables[0])}: {error}") from None
    if array.front is not None and abs(array.front[1]) > 0.5:
        array = changed(array, front=[0, 1, 0])  # LOCATA's arrays look along +y
    return Take(folder, name, valid, clock[valid], pose, array)


def read_sources(take: Take) -> Sources:
    """Read each source's position and voice activity."""
    if not (tables := sorted(take.folder.glob("position_source_*.txt"))):
        raise InputError(f"{printable(take.folder)} has no position_source_NAME.txt. Use LOCATA's release with truth.")
    sound = take.folder / f"audio_array_{take.name}.wav"
    samples = (take.pose.time_s * (AudioFile(sound).sample_rate if sound.is_file() else SAMPLE_RATE)).astype(int)
    directions, active = [], []
    for path in tables:
        offsets = _Table(path, take.valid).columns("x", "y", "z") - take.pose.position_m
        directions.append(normalise(take.pose.rotation.apply(offsets, inverse=True)))
        name = path.stem.removeprefix("position_source_")
        activity = _Table(take.folder / f"VAD_{take.name}_{name}.txt").rows[:, 0]  # a row for each sample
        active.append(activity[samples.clip(max=len(activity) - 1)] > 0)
    return Sources(take.pose.time_s, np.stack(directions, axis=1), np.column_stack(active))


def score_locata(truth: Sources, found: Bearings) -> Weighted:
    """Return the errors, the misses and the false tracks. found: along the array's axes.

    As in the challenge, tracks are paired with all sources while any is active, and a mean is taken over each period
    of activity first.
    """
    true_azimuth, true_elevation = angles(truth.directions)
    azimuth, elevation = angles(sampled(found, truth.time_s))
    errors = np.full((2, *truth.active.shape), np.nan)
    false = 0
    for moment, active in enumerate(truth.active):
        heard = np.flatnonzero(~np.isnan(azimuth[moment]))
        gaps = np.abs((true_azimuth[moment, :, None] - azimuth[moment, heard] + 180) % 360 - 180)
        pairs = matches(gaps, GATE_DEG) if active.any() else []
        false += len(heard) - len(pairs)
        for source, track in pairs:
            height_deg = abs(true_elevation[moment, source] - elevation[moment, heard[track]])
            errors[:, moment, source] = gaps[source, track], height_deg

    periods = [
        errors[:, start:end, source]
        for source, active in enumerate(truth.active.T)
        for start, end in np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
    ]
    means = np.reshape([np.nanmean(period, axis=1) for period in periods if not np.isnan(period).all()], (-1, 2))
    figures: Weighted = {
        "locata_azimuth_deg": (float(means[:, 0].mean()) if len(means) else GATE_DEG, 1),
        "locata_miss": (float(np.mean([np.isnan(period[0]).mean() for period in periods] or 0)), 1),
        "locata_false_per_s": (false / max(float(np.ptp(truth.time_s)), 1e-9), 1),
    }
    if len(means) and not np.isnan(found.elevation_deg).any():
        figures["locata_elevation_deg"] = float(means[:, 1].mean()), 1
    return figures


class _Table:
    """Numbers under a header. A voice activity has millions of rows, so NumPy reads them."""

    def __init__(self, path: Path, valid: Bools | None = None) -> None:
        self._name = printable(path)
        try:
            with path.open(encoding="utf-8-sig") as file, warnings.catch_warnings():
                warnings.simplefilter("error", UserWarning)  # of a table without rows
                self.header = file.readline().lower().split()
                self.rows = np.loadtxt(file, ndmin=2)
        except OSError as error:
            raise unreadable(path, error) from None
        except (ValueError, UserWarning):
            raise self._refusal("rows of numbers under a header") from None
        if self.rows.shape[1] != len(self.header):
            raise self._refusal("a heading for each column")
        if valid is not None:
            if len(self.rows) != len(valid):
                raise self._refusal(f"a row for each of {TIMES}")
            self.rows = self.rows[valid]

    def columns(self, *names: str) -> Floats:
        """Return (rows, names)."""
        if missing := [name for name in names if name not in self.header]:
            raise self._refusal(f"a column {missing[0]}")
        columns = self.rows[:, [self.header.index(name) for name in names]]
        if not np.isfinite(columns).all():
            raise self._refusal("a number in every cell of a valid time")
        return columns

    def _refusal(self, wanted: str) -> InputError:
        return InputError(f"{self._name} is not as in LOCATA, where it has {wanted}. Copy it again.")
