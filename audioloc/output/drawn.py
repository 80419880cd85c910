"""What the pages' scripts draw, as compact JSON values."""

from typing import Any

import numpy as np

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import angles, drawn_places
from audioloc.output.talkers import Talker
from audioloc.result import Source
from audioloc.support.aliases import Floats


def plan_layout(array: Array, frame: str = "array") -> dict[str, Any] | None:
    """Return the array as plan.js takes it, from above; None if each talker has a microphone, and so no direction.

    frame: "world" if the directions are along the room's axes, in which the microphones have no fixed place.
    """
    if getattr(array, "close", False):
        return None
    if frame == "world":
        return {"isFloor": bool(array.locates), "microphones": [], "frontDeg": None}
    places = array.positions if array.locates else drawn_places(array)
    faces_sideways = array.front is not None and abs(array.front[2]) < 0.5
    return {
        "isFloor": bool(array.locates),
        "microphones": [
            {"channel": int(channel), "place": place}
            for channel, place in zip(channels_of(array), places[:, :2].round(4).tolist(), strict=True)
        ],
        "frontDeg": float(angles(array.front)[0]) if array.front is not None and faces_sideways else None,
    }


def packed_track(time_s: Floats, azimuth_deg: Floats, elevation_deg: Floats) -> dict[str, Any] | None:
    """Return (rows,) angles in whole degrees, and times as steps in hundredths of a second; None without angles."""
    known = np.isfinite(azimuth_deg)
    if not known.any():
        return None
    has_elevation = np.isfinite(elevation_deg[known]).all()
    return {
        "steps": np.diff(_whole(100 * time_s[known]), prepend=0).tolist(),
        "azimuth": (_whole(azimuth_deg[known]) % 360).tolist(),
        "elevation": _whole(elevation_deg[known]).tolist() if has_elevation else None,
    }


def packed_source(source: Source, talker: Talker) -> dict[str, Any]:
    """Return a source as report.js takes it. `places` are x and y in centimetres, one for each row of the track."""
    return {
        "id": int(talker.id),
        "name": talker.name,
        "kind": talker.kind,
        "file": talker.file,
        "turns": talker.turns,
        "azimuth": talker.azimuth_deg,
        "track": packed_track(source.time_s, source.azimuth_deg, source.elevation_deg),
        "places": None if source.position_m is None else _whole(100 * source.position_m[:, :2]).tolist(),
    }


def _whole(values: Floats) -> np.ndarray:
    return np.rint(values).astype(int)
