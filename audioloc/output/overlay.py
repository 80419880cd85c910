"""Tracks drawn over the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from audioloc.geometry.directions import reported_angles
from audioloc.output.figures import colour, new_figure, tidy
from audioloc.scoring import Assessment
from audioloc.scoring.truth import Bearings, by_source, directions_of, is_timed

TRUTH_INK = "#c3cad2"


def plot_overlay(assessment: Assessment) -> Figure:
    """Return azimuth against time, and elevation too where both the array and the truth have it."""
    array, truth = assessment.array, assessment.truth
    upright = array is not None and np.abs(array.axes[:, 2]).max() > 0.1
    names = ["azimuth", "elevation"] if upright and not np.isnan(truth.elevation_deg).all() else ["azimuth"]
    figure = new_figure(9, 2 + 2 * len(names))
    for axes, name in zip(figure.subplots(len(names), 1, sharex=True, squeeze=False)[:, 0], names, strict=True):
        draw_overlay(axes, assessment, name)
    figure.axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=7, frameon=False, markerscale=1.5)
    figure.axes[-1].set_xlabel("time (s)")
    return figure


def draw_overlay(axes: Axes, assessment: Assessment, angle: str = "azimuth") -> None:
    """Draw one angle. The truth is folded onto the side where the array reports what it hears."""
    truth, tracks = assessment.truth, assessment.tracks
    if assessment.array:
        truth = Bearings(truth.time_s, truth.source, *reported_angles(assessment.array, directions_of(truth)))
    true_angles = getattr(truth, f"{angle}_deg")
    if is_timed(truth):
        axes.plot(truth.time_s, true_angles, "o", color=TRUTH_INK, markersize=8, mew=0, label="truth")
    else:
        for number, degrees in enumerate(true_angles):
            axes.axhline(degrees, color=TRUTH_INK, linewidth=8, label=None if number else "truth")
    if tracks:
        for source, (time_s, azimuth, elevation) in zip(np.unique(tracks.source), by_source(tracks), strict=True):
            shown, label = (
                azimuth % 360 if angle == "azimuth" else elevation,
                f"track {source}" if source < 13 else None,
            )
            axes.plot(time_s, shown, "o", color=colour(int(source)), markersize=3.6, mew=0, label=label)
    low, high = (0, 360) if angle == "azimuth" else (-90, 90)
    tidy(axes).set(ylabel=angle, ylim=(low - 8, high + 8), yticks=range(low, high + 1, 45))
    axes.yaxis.set_major_formatter("{x:g}°")
