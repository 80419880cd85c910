"""The known devices. Their data stand in presets.toml."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.geometry.array import Array
from audioloc.geometry.directions import unit_vectors


@dataclass(frozen=True)
class Preset:
    """A device, and how far its geometry can be trusted."""

    name: str
    keys: dict[str, Any]
    """The arguments of its Array."""
    device_channels: int
    """All that the device delivers, with processed and playback channels."""
    sample_rates: tuple[int, ...]
    """The usual one first."""
    device_names: tuple[str, ...]
    """A sound device whose name holds any of these, in any case, is likely to be this one."""
    up: str
    """The face of the device that is towards +z, and that its drawing shows."""
    note: str
    source: str
    grade: str

    @cached_property
    def array(self) -> Array:
        """Made when it is asked for, since a run needs one at most."""
        return Array(name=self.name, **self.keys)


def _preset(name: str, entry: dict[str, Any]) -> Preset:
    if "bearings" in entry:
        positions = entry["radius"] * unit_vectors(*np.transpose(entry["bearings"])).round(12)
    elif "radius" in entry:
        ring = entry["radius"] * np.exp(1j * np.radians(entry["angles"]))
        points = np.r_[[0] * entry.get("centre", False), ring].round(12)
        positions = np.column_stack([points.real, points.imag])
    else:
        positions = entry.get("positions")
    passed_on = "channels", "playback", "ambisonics", "facing", "pattern", "body"
    keys: dict[str, Any] = {key: entry.get(key) for key in passed_on}
    return Preset(
        name,
        keys | {"positions": positions},
        entry["device_channels"],
        tuple(entry["sample_rates"]),
        tuple(entry["device_names"]),
        entry["up"],
        entry["note"],
        entry["source"],
        entry["grade"],
    )


_ENTRIES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
PRESETS = {name: _preset(name, _ENTRIES.get(entry.get("like"), {}) | entry) for name, entry in _ENTRIES.items()}
