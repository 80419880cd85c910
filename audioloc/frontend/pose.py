"""Where a moving array is and how it is turned, over time; and the files that say so."""

import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy  # its parts load on first use

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.support.aliases import Floats
from audioloc.support.table import read_table
from audioloc.support.text import brief, printable

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

YAW_PITCH_ROLL = "ZYX"  # about the array's own z, then its y, then its x, each by the right hand, as in ROS
MAX_BYTES = 200_000_000
UNIX_TIME_S = 1e8  # a later time is a clock's, and does not count from the first sample
TUM_HEADER = ["time_s", "x_m", "y_m", "z_m", "qx", "qy", "qz", "qw"]
_OTHER_NAMES = {"time": "time_s", "timestamp": "time_s", "t": "time_s", "tx": "x_m", "ty": "y_m", "tz": "z_m"}
_OTHER_NAMES |= {axis: f"{axis}_m" for axis in "xyz"} | {angle: f"{angle}_deg" for angle in ("yaw", "pitch", "roll")}


class PoseRow(NamedTuple):
    """One moment, with the columns of a pose.csv."""

    time_s: float
    x_m: float
    y_m: float
    z_m: float
    yaw_deg: float
    pitch_deg: float
    roll_deg: float


@dataclass(frozen=True, eq=False)
class Pose:
    time_s: Floats
    """(rows,), rising."""
    rotation: "Rotation"
    """For each row: takes a vector along the array's axes to the world's."""
    position_m: Floats
    """(rows, 3)."""

    @classmethod
    def of(cls, rows: Any) -> "Pose":
        """Take a table with the columns of a PoseRow, in any order of time."""
        table = np.asarray(rows, float)
        time_s, firsts = np.unique(table[:, 0], return_index=True)
        rotation = scipy.spatial.transform.Rotation.from_euler(YAW_PITCH_ROLL, table[firsts, 4:], degrees=True)
        return cls(time_s, rotation, table[firsts, 1:4])

    def rotation_at(self, time_s: Floats) -> "Rotation":
        """Interpolate between the rows, the short way round. Before the first and after the last, those hold."""
        if len(self.time_s) == 1:
            return self.rotation[np.zeros(len(time_s), int)]
        time_s = time_s.clip(self.time_s[0], self.time_s[-1])
        first, last = self.time_s.searchsorted([time_s.min(), time_s.max()])
        rows = slice(max(first - 1, 0), max(last + 1, 2))
        return scipy.spatial.transform.Slerp(self.time_s[rows], self.rotation[rows])(time_s)

    def position_at(self, time_s: Floats) -> Floats:
        """Return (times, 3), as `rotation_at` does."""
        return np.column_stack([np.interp(time_s, self.time_s, axis) for axis in self.position_m.T])

    def since(self, start_s: float) -> "Pose":
        """Return it with times that count from this one."""
        return replace(self, time_s=self.time_s - start_s)


def yaw_pitch_roll_deg(rotation: "Rotation") -> Floats:
    """Return (rows, 3)."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are still right, though not the only right ones
        return rotation.as_euler(YAW_PITCH_ROLL, degrees=True)


def pose_csv(pose: Pose) -> str:
    """Return the text of a pose.csv."""
    attitude = np.unwrap(yaw_pitch_roll_deg(pose.rotation), period=360, axis=0)
    rows = np.column_stack([pose.time_s, pose.position_m, attitude]).round(4) + 0.0
    return "\n".join([",".join(PoseRow._fields), *(",".join(map(str, row)) for row in rows.tolist())]) + "\n"


def checked_row(time_s: Any, yaw_deg: Any, position_m: Any, pitch_deg: Any, roll_deg: Any) -> PoseRow:
    """Return the arguments of `Stream.move` as a row, or refuse them."""
    try:
        place = [0, 0, 0] if position_m is None else [*position_m, 0] if len(position_m) == 2 else position_m
        row = PoseRow(*map(float, [time_s, *place, yaw_deg, pitch_deg, roll_deg]))
    except (TypeError, ValueError):
        row = None
    if row is None or not all(map(math.isfinite, row)):
        raise InputError(
            "A pose is a time in seconds, a yaw in degrees, and perhaps a position (x, y) or (x, y, z) in metres, all "
            f"finite numbers, not {brief(time_s)}, {brief(yaw_deg)} and {brief(position_m)}."
        )
    return row


def column_names(header: list[str], width: int, name: str) -> list[str]:
    """Return the usual names of a file's columns. Eight without a header are TUM's. name: the file's."""
    names = [_OTHER_NAMES.get(column, column) for column in header]
    if not names and width == len(TUM_HEADER):
        return TUM_HEADER
    if "time_s" not in names or not ({"yaw_deg", "yaw_rad"} & {*names} or {*TUM_HEADER[4:]} <= {*names}):
        raise InputError(
            f"{name} is no pose. Give it the columns time_s and yaw_deg and a row for each moment, or write TUM's "
            "eight columns: time, x, y, z, qx, qy, qz, qw."
        )
    return names


def is_pose_column(name: str) -> bool:
    return name.replace("_rad", "_deg") in (*PoseRow._fields, *TUM_HEADER)


def pose_rows(columns: dict[str, Floats]) -> Floats:
    """Return a table with the columns of a PoseRow, from those of a file. One that is left out is 0."""
    columns = columns | {name[:-3] + "deg": np.degrees(own) for name, own in columns.items() if name.endswith("_rad")}
    table = np.column_stack([columns.get(name, np.zeros_like(columns["time_s"])) for name in PoseRow._fields])
    if "yaw_deg" not in columns:
        quaternions = np.column_stack([columns[name] for name in TUM_HEADER[4:]])
        is_known = np.linalg.norm(quaternions, axis=1) > 0.5  # trackers write zeros while they are lost
        table = table[is_known]
        if len(table):
            table[:, 4:] = yaw_pitch_roll_deg(scipy.spatial.transform.Rotation.from_quat(quaternions[is_known]))
    return table[(abs(table) < 1e15).all(axis=1)]


def read_pose(path: Path) -> Pose:
    """Read a pose.csv, or a trajectory in TUM's format. Rows with an empty cell are passed over."""
    table = read_table(path, ("time", "yaw", "qw"), limit=MAX_BYTES)
    names = column_names(table.header, len(table.rows[0]) if table.rows else 0, table.name)
    known = [(at, name) for at, name in enumerate(names) if is_pose_column(name)]
    rows = pose_rows({name: np.array(table.numbers(at, blank=math.nan)) for at, name in known})
    if not len(rows):
        raise InputError(f"{table.name} is no pose: it has no whole row. Give it one for each moment.")
    return Pose.of(rows)


def pose_path(pose: Any, recording: list[Path]) -> Path | None:
    """Return the file that --pose names: by default a pose.csv beside the recording, and for "none" or False none."""
    if pose is False or (isinstance(pose, str) and pose.strip().lower() == "none"):
        return None
    if pose is None:
        return next((beside for path in recording[:1] if (beside := path.parent / "pose.csv").is_file()), None)
    if not isinstance(pose, str | os.PathLike):
        raise InputError(f'The pose must name a file, such as pose="pose.csv", or be "none", not {brief(pose)}.')
    return Path(pose)


def on_the_sounds_clock(pose: Pose, path: Path) -> tuple[Pose, list[str]]:
    """Return a file's pose with times that count from the first sample, and a warning if that is a guess."""
    if pose.time_s[0] < UNIX_TIME_S:
        return pose, []
    return pose.since(pose.time_s[0]), [
        f"{printable(path)} has clock times, so its first row is taken for the recording's first sample. If they did "
        "not start together, count its times from that sample."
    ]


def world_array(array: Array) -> Array:
    """Return an array that stands still in the world, and tells apart what this one can as it turns.

    That is the array itself if it is solid, or flat and level. A level line sweeps a plane, and the others all space.
    """
    is_level = abs(array.axes[:, 2]).max() < 0.02
    if array.rank == 3 or (array.rank == 2 and is_level):
        return array
    return Array(0.05 * np.vstack([np.zeros(3), np.eye(3)[: 2 if is_level else 3]]))
