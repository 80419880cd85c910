"""The terminal's picture of a live run: a compass of the talkers, the channels' levels, load and lost samples."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich.columns import Columns
from rich.console import Group
from rich.text import Text

from audioloc.live.capture import Capture
from audioloc.live.status import SILENT_PEAK, Status
from audioloc.output.palette import colour
from audioloc.output.talkers import clock, degrees, source_name
from audioloc.support.text import printable

if TYPE_CHECKING:
    from audioloc.live.listener import Listener
    from audioloc.pipeline.updates import Bearing

SOUNDING_S = 0.35  # bridges the gaps between words, so that nothing flickers
_RADIUS = 6  # in lines; a character is half as wide as it is high
_NAME_CELLS = 9
_METER_CELLS = 20
_METER_DB = 80
_METERS_PER_COLUMN = 8


def dashboard(capture: Capture, listener: "Listener | None" = None, status: Status | None = None) -> Group:
    """Return one frame. Without a listener, as for `record`, it has levels only."""
    status = status or Status("listening")
    figures = [clock(capture.seconds), f"lost samples {capture.lost}"]
    panes = []
    if listener is not None:
        figures.append(f"load {listener.load:.0%}")
        recent, has_angles = listener.recent, not getattr(listener.stream.array, "close", False)
        rings = [compass(recent if status.is_hearing else {})] if has_angles else []
        panes.append(Columns([*rings, _talkers(recent, status, has_angles)], padding=(0, 3)))
    meters = _meters(capture, is_stalled=status.state == "stalled")
    return Group(*panes, meters, Text("   ".join(figures)), *_troubles(status))


def _troubles(status: Status) -> list[Text]:
    """Return the state unless all is well, and the latest warning, which was printed whole when it arose."""
    lines = []
    if status.text:
        lines.append(Text.assemble((f" {status.state.upper()} ", "bold reverse red"), " ", status.text))
    if status.warnings:
        count = f"{len(status.warnings)} warnings, the last" if len(status.warnings) > 1 else "warning"
        lines.append(Text(f"{count}: {status.warnings[-1]}", "yellow", no_wrap=True, overflow="ellipsis"))
    return lines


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


def _talkers(recent: Mapping[int, tuple[float, "Bearing"]], status: Status, has_angles: bool) -> Text:
    lines = [Text(), Text(f"{'source':>{_NAME_CELLS}}  {'azimuth  elevation  ' * has_angles}heard    ", "dim")]
    for source, (age_s, bearing) in sorted(recent.items()):
        if not status.is_hearing:  # the ages stand still, or tell nothing of the room
            heard, style = "earlier", "dim"
        elif age_s < SOUNDING_S:
            heard, style = "lately" if status.state == "behind" else "now", f"bold {colour(source)}"
        else:
            heard, style = f"{math.ceil(age_s)} s ago", "dim"
        line = Text(printable(bearing.name or source_name(source, bearing.kind)), style)
        line.truncate(_NAME_CELLS, overflow="ellipsis")
        line.align("right", _NAME_CELLS)
        if has_angles:
            elevation = "" if math.isnan(bearing.elevation_deg) else f"{round(bearing.elevation_deg)}°"
            line.append(f"  {degrees(bearing.azimuth_deg):>7}  {elevation:>9}")
        lines.append(line.append(f"  {heard}"))
    if status.is_hearing and not recent:
        lines.append(Text("nobody speaks", "dim"))
    return Text("\n").join(lines)


def _meters(capture: Capture, *, is_stalled: bool) -> Columns:
    lines = []
    for channel, peak in enumerate(0 * capture.peaks if is_stalled else capture.peaks):
        decibels = 20 * math.log10(peak) if peak > SILENT_PEAK else -math.inf
        lit = round(_METER_CELLS * min(max(1 + decibels / _METER_DB, 0), 1))
        style = "dim" if channel not in capture.mic_channels else "red" if peak > 0.95 else "green"
        level = f"{round(decibels):>4} dB" if lit else "      –" if is_stalled else "  quiet"
        lines.append(Text.assemble(f"ch {channel:<2} ", ("■" * lit, style), ("·" * (_METER_CELLS - lit), "dim"), level))
    starts = range(0, len(lines), _METERS_PER_COLUMN)
    return Columns([Text("\n").join(lines[start : start + _METERS_PER_COLUMN]) for start in starts], padding=(0, 3))
