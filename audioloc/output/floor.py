"""The floor plan of an array that gives positions: its microphones, and each source's path."""

import numpy as np
from matplotlib.figure import Figure

from audioloc.geometry.array import channels_of
from audioloc.output.figures import new_figure, tidy
from audioloc.output.palette import INK, MUTED, colour
from audioloc.output.talkers import PAUSE_S
from audioloc.result import Result

CLUSTER = 0.05  # microphones within this share of the array's width have one label


def plot_floor(result: Result) -> Figure:
    """Draw from above, in the array file's own frame. A source's number stands where it was last heard."""
    figure, array = new_figure(4.8, 4.8), result.array
    axes = tidy(figure.subplots())
    axes.scatter(array.positions[:, 0], array.positions[:, 1], s=22, marker="s", color=INK, zorder=3)
    gaps = np.linalg.norm(array.positions[:, None, :2] - array.positions[:, :2], axis=2)
    leaders, channels = (gaps < CLUSTER * gaps.max()).argmax(axis=1), np.array(channels_of(array))
    for leader in np.unique(leaders):
        label, (x, y, _) = ", ".join(map(str, channels[leaders == leader])), array.positions[leader]
        axes.annotate(label, (x, y), (0, 8), textcoords="offset points", ha="center", color=MUTED, fontsize=8)
    for source in result.sources:
        if source.position_m is None:
            continue
        pauses = np.flatnonzero(np.diff(source.time_s) > PAUSE_S) + 1
        x, y, _ = source.position_m.T
        axes.plot(x, y, color=colour(source.id), linewidth=0.8, linestyle=":")
        axes.plot(np.insert(x, pauses, np.nan), np.insert(y, pauses, np.nan), color=colour(source.id), linewidth=2.5)
        axes.scatter(x[-1], y[-1], s=260, color=colour(source.id), edgecolors="white", zorder=4)
        axes.text(
            x[-1], y[-1], str(source.id), color="white", fontweight="bold", ha="center", va="center_baseline", zorder=5
        )
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m); microphones by channel, and each path to its end", ylabel="y (m)")
    return figure
