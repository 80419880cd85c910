"""Tracks drawn over the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from audioloc.geometry.directions import reported_angles
from audioloc.output.figures import colour, literal, new_figure, tidy
from audioloc.scoring import Assessment
from audioloc.scoring.truth import Bearings, by_source, directions_of, has_angles, is_timed
from audioloc.scoring.turns import turns_of

TRUTH_INK = "#c3cad2"
MOST_NAMED = 12


def plot_overlay(assessment: Assessment) -> Figure:
    """Return azimuth against time, and elevation too where both sides have it. Without angles, return the turns."""
    array, truth, tracks = assessment.array, assessment.truth, assessment.tracks
    if not has_angles(truth) or (tracks and not has_angles(tracks)):
        return _plot_turns(assessment)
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
    if assessment.array and assessment.frame == "array":
        truth = Bearings(truth.time_s, truth.source, *reported_angles(assessment.array, directions_of(truth)))
    true_angles = getattr(truth, f"{angle}_deg")
    if is_timed(truth):
        axes.plot(truth.time_s, true_angles, "o", color=TRUTH_INK, markersize=8, mew=0, label="truth")
    else:
        for number, degrees in enumerate(true_angles):
            axes.axhline(degrees, color=TRUTH_INK, linewidth=8, label=None if number else "truth")
    if tracks:
        for source, (time_s, azimuth, elevation) in zip(np.unique(tracks.source), by_source(tracks), strict=True):
            shown = azimuth % 360 if angle == "azimuth" else elevation
            label = _name(assessment, source) if source <= MOST_NAMED else None
            axes.plot(time_s, shown, "o", color=colour(int(source)), markersize=3.6, mew=0, label=label)
    low, high = (0, 360) if angle == "azimuth" else (-90, 90)
    tidy(axes).set(ylabel=f"{angle} (°)", ylim=(low - 8, high + 8), yticks=range(low, high + 1, 45))


def draw_turns(axes: Axes, rows: Bearings, first_lane: int = 0, ink: str | None = None) -> list[int]:
    """Draw each source's turns in a lane of its own, by default in its own colour. Return the sources in order."""
    sources = np.unique(rows.source).tolist()
    turns = turns_of(rows) if is_timed(rows) else []
    for lane, source in enumerate(sources, first_lane):
        spans = [(turn.start_s, turn.end_s - turn.start_s) for turn in turns if turn.speaker == str(source)]
        # The outline keeps one short sentence visible in an hour.
        axes.broken_barh(spans, (lane - 0.3, 0.6), color=ink or colour(source), linewidth=0.5)
    return sources


def _plot_turns(assessment: Assessment) -> Figure:
    figure = new_figure()
    axes = tidy(figure.subplots())
    lanes = [true_name(assessment, source) for source in draw_turns(axes, assessment.truth, ink=TRUTH_INK)]
    if assessment.tracks:
        lanes += [_name(assessment, source) for source in draw_turns(axes, assessment.tracks, len(lanes))]
    axes.set_yticks(range(len(lanes)), lanes)
    axes.set(xlabel="time (s)", ylim=(len(lanes) - 0.4, -0.6))
    axes.grid(False, axis="y")
    figure.set_figheight(min(1 + 0.35 * len(lanes), 12))
    return figure


def true_name(assessment: Assessment, source: int) -> str:
    name = assessment.true_names.get(source)
    return literal(f"{name} (truth)") if name else f"true talker {source}"


def _name(assessment: Assessment, source: int) -> str:
    return literal(assessment.names.get(source, f"track {source}"))
