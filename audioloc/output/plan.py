"""A drawing of an array: its microphones and its 0°."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import angles, drawn_places, unit_vectors
from audioloc.output.figures import literal, new_figure
from audioloc.output.palette import FAINT, INK, MUTED
from audioloc.support.aliases import Floats

_MICROPHONES = 0.5  # their radius in the drawing, where the compass has radius 1


def plot_array(array: Array, *, title: str | None = None) -> Figure:
    """Draw the array from above with its channel numbers, and from the side too if it has height."""
    metres_per_unit = np.linalg.norm(array.centred, axis=1).max() / _MICROPHONES
    points = drawn_places(array)
    points = points * _MICROPHONES / np.linalg.norm(points, axis=1).max()
    channels = list(channels_of(array))
    tall = np.ptp(points[:, 2]) > 0.05
    figure = new_figure(8.6 if tall else 4.8, 4.8)
    above, *beside = figure.subplots(1, 1 + tall, squeeze=False)[0]

    _frame(above, "from above; microphones by channel", metres_per_unit)
    _compass(above, array)
    _microphones(above, points[:, :2], channels)
    for axes in beside:
        across = int(np.ptp(points[:, 1]) > np.ptp(points[:, 0]) + 1e-9)  # show the wider side
        _frame(axes, "from the side", metres_per_unit)
        _arrow(axes, 1, 0, "+" + "xy"[across])
        _arrow(axes, 0, 1, "+z")
        _microphones(axes, points[:, [across, 2]], channels)
    if array.estimated:
        title = title or "Estimated, up to a turn or a mirror image"
    if title:
        figure.suptitle(literal(title), color=INK)
    return figure


def _frame(axes: Axes, caption: str, metres_per_unit: float) -> None:
    axes.set(xlim=(-1.25, 1.3), ylim=(-1.35, 1.2), aspect="equal")
    axes.set_axis_off()
    if bar_cm := float(f"{40 * metres_per_unit:.1g}"):
        axes.plot([-1.2, -1.2 + bar_cm / 100 / metres_per_unit], [-1.3, -1.3], color=INK, linewidth=2)
    axes.text(-1.2, -1.26, f"{bar_cm:g} cm" if bar_cm else "in one place, drawn where they face", color=INK, fontsize=8)
    axes.text(1.3, -1.31, caption, color=MUTED, fontsize=8, ha="right")


def _arrow(axes: Axes, x: float, y: float, label: str) -> None:
    axes.annotate("", (x, y), (0, 0), arrowprops={"arrowstyle": "-|>", "color": MUTED, "linewidth": 0.9}, zorder=1)
    axes.text(1.15 * x, 1.1 * y, label, color=INK, fontsize=9, fontweight="bold", ha="center", va="center")


def _compass(axes: Axes, array: Array) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color=MUTED, linewidth=0.8))
    if array.front is not None and abs(array.front[2]) < 0.5:
        back = float(angles(-array.front)[0])
        axes.add_patch(Wedge((0, 0), 1, back - 90, back + 90, color=FAINT, alpha=0.45, linewidth=0))
        x, y, _ = 0.72 * unit_vectors(back)
        axes.text(x, y, "sounds like\nthe front", color=MUTED, fontsize=8, ha="center", va="center")
    for azimuth in range(30, 360, 30):
        x, y, _ = unit_vectors(azimuth)
        axes.plot([0, x], [0, y], color=FAINT, linewidth=0.6, zorder=0)
        axes.text(1.13 * x, 1.1 * y, f"{azimuth}°", color=MUTED, fontsize=8, ha="center", va="center")
    _arrow(axes, 1, 0, "0°\n+x")


def _microphones(axes: Axes, points: Floats, channels: list[int]) -> None:
    """Draw (mics, 2). Microphones that hide each other share a label."""
    stacks = defaultdict(list)
    for point, channel in zip(points, channels, strict=True):
        stacks[tuple(point.round(3) + 0.0)].append(channel)
    size = 8 if len(stacks) <= 8 else 6
    for (x, y), stack in stacks.items():
        axes.scatter(x, y, s=3.4 * size**2, color=INK, edgecolors="white", linewidths=0.6, zorder=3)
        axes.text(x, y, str(stack[0]), color="white", fontsize=size, ha="center", va="center_baseline", zorder=4)
        if hidden := ", ".join(map(str, stack[1:])):
            axes.text(x, y - 0.08, f"+ {hidden}", color=MUTED, fontsize=7, ha="center", va="top")
