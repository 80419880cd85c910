"""Where a moving array was, and directions taken between its own axes and the world's."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from audioloc.errors import InputError
from audioloc.geometry.directions import angles
from audioloc.scoring.truth import MAX_BYTES, Bearings, directions_of
from audioloc.support.aliases import Floats
from audioloc.support.table import read_table

Axes = Literal["array", "world"]
"""The frame along whose axes directions are given."""

YAW_PITCH_ROLL = "ZYX"  # about the array's own z, then its y, then its x, each by the right hand, as in ROS


@dataclass(frozen=True, eq=False)
class Pose:
    time_s: Floats
    """(rows,), rising."""
    rotation: Rotation
    """For each row: takes a vector along the array's axes to the world's."""
    position_m: Floats
    """(rows, 3)."""


def pose_csv(pose: Pose) -> str:
    """Return the text of a pose.csv."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are still right, though not the only right ones
        yaw, pitch, roll = pose.rotation.as_euler(YAW_PITCH_ROLL).T
    attitude = np.degrees([np.unwrap(yaw), pitch, np.unwrap(roll)]).T
    rows = np.column_stack([pose.time_s, pose.position_m, attitude]).round(4) + 0.0
    lines = ["time_s,x_m,y_m,z_m,yaw_deg,pitch_deg,roll_deg", *(",".join(map(str, row)) for row in rows.tolist())]
    return "\n".join(lines) + "\n"


def read_pose(path: Path) -> Pose:
    """Read a pose.csv. A column other than time_s and yaw_deg is 0 where it is left out."""
    table = read_table(path, ("time", "yaw"), limit=MAX_BYTES)
    if table.find("time_s") is None or table.find("yaw_deg") is None or not table.rows:
        raise InputError(f"{table.name} is no pose. Give it the columns time_s and yaw_deg, and a row for each moment.")

    def columns(*names: str) -> Floats:
        found = map(table.find, names)
        return np.transpose([np.zeros(len(table.rows)) if at is None else table.numbers(at) for at in found])

    time_s, rows = np.unique(columns("time_s"), return_index=True)
    rotation = Rotation.from_euler(YAW_PITCH_ROLL, columns("yaw_deg", "pitch_deg", "roll_deg")[rows], degrees=True)
    return Pose(time_s, rotation, columns("x_m", "y_m", "z_m")[rows])


def along(rows: Bearings, pose: Pose, given: Axes, wanted: Axes) -> Bearings:
    """Return timed directions, which lie along the `given` axes, along the `wanted` ones."""
    if given == wanted or not len(rows.time_s):
        return rows
    if len(pose.time_s) == 1:
        rotation = pose.rotation[0]
    else:
        rotation = Slerp(pose.time_s, pose.rotation)(rows.time_s.clip(pose.time_s[0], pose.time_s[-1]))
    azimuth, elevation = angles(rotation.apply(directions_of(rows), inverse=wanted == "array"))
    return replace(rows, azimuth_deg=azimuth, elevation_deg=np.where(np.isnan(rows.elevation_deg), np.nan, elevation))
