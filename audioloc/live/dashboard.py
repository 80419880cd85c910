"""The terminal's picture of a live run: a compass of the talkers, the channels' levels, load and lost samples."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich.columns import Columns
from rich.console import Group
from rich.text import Text

from audioloc.live.capture import Capture
from audioloc.output.palette import colour
from audioloc.output.talkers import clock, degrees, source_name

if TYPE_CHECKING:
    from audioloc.live.listener import Listener
    from audioloc.pipeline.stream import Bearing

SOUNDING_S = 0.35  # bridges the gaps between words, so that nothing flickers
_RADIUS = 6  # in lines; a character is half as wide as it is high
_METER_CELLS = 20
_METER_DB = 80
_METERS_PER_COLUMN = 8


def dashboard(capture: Capture, listener: "Listener | None" = None) -> Group:
    """Return one frame. Without a listener, as for `record`, it has levels only."""
    status = [clock(capture.seconds), f"lost samples {capture.lost}"]
    if listener is None:
        return Group(_meters(capture), Text("   ".join(status)))
    status.append(f"load {listener.load:.0%}")
    if capture.behind_s > 1:
        status.append(f"{capture.behind_s:.0f} s behind")
    recent = listener.recent
    panes = Columns([compass(recent), _talkers(recent)], padding=(0, 3))
    return Group(panes, _meters(capture), Text("   ".join(status)))


def compass(recent: Mapping[int, tuple[float, "Bearing"]]) -> Text:
    """Draw the talkers on a ring, seen from above with 0° to the right."""
    cells = [[(" ", "")] * (4 * _RADIUS + 13) for _ in range(2 * _RADIUS + 3)]

    def put(azimuth_deg: float, radius: float, label: str, style: str) -> None:
        row = _RADIUS + 1 - round(radius * math.sin(math.radians(azimuth_deg)))
        column = 2 * _RADIUS + 6 + round(2 * radius * math.cos(math.radians(azimuth_deg))) - len(label) // 2
        cells[row][column : column + len(label)] = [(letter, style) for letter in label]

    for azimuth in range(0, 360, 10):
        put(azimuth, _RADIUS, "·", "dim")
    for azimuth in range(0, 360, 90):
        put(azimuth, _RADIUS + (1 if azimuth % 180 else 2), f"{azimuth}°", "dim")
    for source, (age_s, bearing) in sorted(recent.items(), key=lambda item: -item[1][0]):
        sounding = age_s < SOUNDING_S
        for radius in range(1, _RADIUS) if sounding else ():
            put(bearing.azimuth_deg, radius, "•", colour(source))
        label = f" {source} " if bearing.kind == "speech" else f"({source})"
        put(bearing.azimuth_deg, _RADIUS, label, f"bold reverse {colour(source)}" if sounding else "dim")
    put(0, 0, "+", "")
    return Text("\n").join(Text.assemble(*row) for row in cells)


def _talkers(recent: Mapping[int, tuple[float, "Bearing"]]) -> Text:
    lines = [Text(), Text("   source  azimuth  elevation  heard    ", "dim")]
    for source, (age_s, bearing) in sorted(recent.items()):
        elevation = "" if math.isnan(bearing.elevation_deg) else f"{round(bearing.elevation_deg)}°"
        heard, style = ("now", f"bold {colour(source)}") if age_s < SOUNDING_S else (f"{math.ceil(age_s)} s ago", "dim")
        lines.append(
            Text(
                f"{source_name(source, bearing.kind):>9}  {degrees(bearing.azimuth_deg):>7}  {elevation:>9}  {heard}",
                style,
            )
        )
    return Text("\n").join(lines if recent else [*lines, Text("nobody speaks", "dim")])


def _meters(capture: Capture) -> Columns:
    lines = []
    for channel, peak in enumerate(capture.peaks):
        decibels = 20 * math.log10(peak) if peak > 1e-6 else -math.inf
        lit = round(_METER_CELLS * min(max(1 + decibels / _METER_DB, 0), 1))
        style = "dim" if channel not in capture.mic_channels else "red" if peak > 0.95 else "green"
        level = f"{round(decibels):>4} dB" if lit else "  quiet"
        lines.append(Text.assemble(f"ch {channel:<2} ", ("■" * lit, style), ("·" * (_METER_CELLS - lit), "dim"), level))
    starts = range(0, len(lines), _METERS_PER_COLUMN)
    return Columns([Text("\n").join(lines[start : start + _METERS_PER_COLUMN]) for start in starts], padding=(0, 3))
