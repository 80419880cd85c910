"""Directions taken between a moving array's own axes and the world's."""

from dataclasses import replace
from typing import Literal

import numpy as np

from audioloc.frontend.pose import Pose
from audioloc.geometry.directions import angles
from audioloc.scoring.truth import Bearings, directions_of

Axes = Literal["array", "world"]
"""The frame along whose axes directions are given."""


def along(rows: Bearings, pose: Pose, given: Axes, wanted: Axes) -> Bearings:
    """Return timed directions, which lie along the `given` axes, along the `wanted` ones."""
    if given == wanted or not len(rows.time_s):
        return rows
    rotation = pose.rotation_at(rows.time_s)
    azimuth, elevation = angles(rotation.apply(directions_of(rows), inverse=wanted == "array"))
    return replace(rows, azimuth_deg=azimuth, elevation_deg=np.where(np.isnan(rows.elevation_deg), np.nan, elevation))
