"""Direction against time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from audioloc.geometry.directions import angles, reported_angles, unit_vectors
from audioloc.output.figures import colour, literal, new_figure, tidy
from audioloc.output.palette import MUTED
from audioloc.output.talkers import Talker, source_name, talkers_of
from audioloc.result import Result
from audioloc.support.aliases import Floats

if TYPE_CHECKING:
    from audioloc.scoring import Assessment

TrueTrack = tuple[Floats, Floats, Floats]
"""Time, azimuth and elevation of one true source. NaN times mean a fixed source whose timing is unknown."""

_TRUTH_COLOUR = "#c3cad2"


def plot_tracks(result: Result, talkers: list[Talker], truth: Sequence[TrueTrack] = ()) -> Figure:
    """Draw azimuth, elevation where the array has height, and below them who speaks when."""
    if not _has_angles(result):
        figure = new_figure(10, min(0.35 * len(talkers), 6) + 1)
        _draw_turns_alone(tidy(figure.subplots()), result, talkers)
        return figure
    with_elevation = np.abs(result.array.axes[:, 2]).max() > 0.1
    heights = [3.0] + [1.4] * bool(with_elevation) + [min(0.2 * len(talkers) + 0.1, 3)] * bool(talkers)
    figure = new_figure(10, sum(heights) + 0.8)
    panels = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes in panels:
        tidy(axes)
    low = _azimuth_axis(panels[0], result, 30)
    if with_elevation:
        panels[1].set(ylim=(-95, 95), ylabel="elevation (°)", yticks=range(-90, 91, 45))

    def draw(time_s: Floats, azimuth: Floats, elevation: Floats, shade: str, size: float, label: str | None) -> None:
        panels[0].plot(time_s, (azimuth - low) % 360 + low, "o", color=shade, ms=size, mew=0, label=label)
        if with_elevation:
            panels[1].plot(time_s, elevation, "o", color=shade, ms=size, mew=0)

    for number, track in enumerate(truth):
        draw(*_timed(track, result.end_s), _TRUTH_COLOUR, 8, None if number else "truth")
    for source in result.sources:
        size = 3.6 if source.kind == "speech" else 1.6
        draw(source.time_s, source.azimuth_deg, source.elevation_deg, colour(source.id), size, None)

    if truth:
        panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0, handletextpad=0)
    if talkers:
        _turns(panels[-1], talkers)
    else:
        panels[0].text(0.5, 0.5, "no source found", color=MUTED, ha="center", transform=panels[0].transAxes)
    _time_axis(panels[-1], result.duration_s)
    return figure


def draw_azimuths(result: Result, axes: Axes | None, truth: Any = None) -> Axes:
    """Draw the first panel alone, on a caller's axes or on those of a new pyplot figure.

    truth: whatever `score` takes as its case.
    """
    assessment = None
    if truth is not None:
        from audioloc.scoring import assess  # slow to load, and seldom needed

        assessment = assess(truth, replace(result, settings={}), hints=False)  # without the voices, which take long
    if axes is None:
        from matplotlib import pyplot

        axes = tidy(pyplot.subplots(figsize=(8, 3.5), layout="constrained")[1])
    if not _has_angles(result) or (assessment and np.isnan(assessment.truth.azimuth_deg).any()):
        _draw_turns_alone(axes, result, talkers_of(result), assessment)
        return axes
    low = _azimuth_axis(axes, result, 45)
    for number, track in enumerate(true_tracks(result, assessment) if assessment else ()):
        time_s, azimuth, _ = _timed(track, result.end_s)
        label = None if number else "truth"
        axes.plot(time_s, (azimuth - low) % 360 + low, "o", color=_TRUTH_COLOUR, ms=8, mew=0, label=label)
    for source in result.sources:
        azimuth, name = (source.azimuth_deg - low) % 360 + low, source.name or source_name(source.id, source.kind)
        axes.plot(source.time_s, azimuth, "o", color=colour(source.id), ms=3.6, mew=0, label=literal(name))
    if 0 < len(result.sources) <= 12:
        axes.legend(fontsize="small", ncols=min(len(result.sources) + 1, 4), markerscale=1.5, handletextpad=0)
    _time_axis(axes, result.duration_s)
    return axes


def true_tracks(result: Result, assessment: "Assessment") -> list[TrueTrack]:
    """Return the truth as the array would report it: a line folds what is behind it to the front."""
    from audioloc.scoring.truth import by_source

    tracks = []
    for time_s, azimuth, elevation in by_source(assessment.truth):
        directions = unit_vectors(azimuth, elevation) @ assessment.turn.T
        seen = reported_angles(result.array, directions) if assessment.frame == "array" else angles(directions)
        tracks.append((time_s, seen[0], np.where(np.isnan(elevation), np.nan, seen[1])))
    return tracks


def _has_angles(result: Result) -> bool:
    return not any(np.isnan(source.azimuth_deg).any() for source in result.sources)


def _timed(track: TrueTrack, duration_s: float) -> TrueTrack:
    """Spread a fixed source whose timing is unknown over the whole recording."""
    time_s, azimuth, elevation = track
    if not np.isnan(time_s).all():
        return track
    return np.linspace(0, duration_s, 400), np.full(400, azimuth[0]), np.full(400, elevation[0])


def _draw_turns_alone(
    axes: Axes, result: Result, talkers: list[Talker], assessment: "Assessment | None" = None
) -> None:
    """Draw who speaks when, for a result or a truth that has no angles. The truth's lanes come last."""
    if talkers:
        _turns(axes, talkers)
    if assessment:
        from audioloc.output.overlay import draw_turns, true_name

        first = max((talker.id for talker in talkers), default=0) + 1
        true = draw_turns(axes, assessment.truth, first, _TRUTH_COLOUR)
        lanes = {talker.id: literal(talker.name) for talker in talkers}
        lanes |= {lane: true_name(assessment, source) for lane, source in enumerate(true, first)}
        axes.set_yticks(list(lanes), list(lanes.values()))
        axes.set_ylim(max(lanes) + 0.7, min(lanes) - 0.7)
    axes.set_xlim(result.start_s, result.end_s)
    _time_axis(axes, result.duration_s)


def _azimuth_axis(axes: Axes, result: Result, step_deg: int) -> float:
    """Lay out the axes, and return the azimuth at their lower edge."""
    low, high = _azimuth_range(result)
    axes.set(ylim=(low, high), xlim=(result.start_s, result.end_s), ylabel="azimuth (°)")
    axes.yaxis.set(major_locator=MultipleLocator(step_deg), major_formatter=FuncFormatter(lambda a, _: f"{a % 360:g}"))
    return low


def _azimuth_range(result: Result) -> tuple[float, float]:
    """Return the half circle that the array reports on, or else a full one that is cut where nobody is."""
    front = result.array.front
    if front is not None and abs(front[2]) < 0.02:
        middle = round(float(angles(front)[0]))
        return middle - 95, middle + 95
    azimuth = np.concatenate([[], *(source.azimuth_deg for source in result.sources)])
    cuts = [0, *range(-180, 0, 15), *range(15, 180, 15)]
    cut = min(cuts, key=lambda cut: np.count_nonzero(np.abs((azimuth - cut + 180) % 360 - 180) < 10))
    return cut, cut + 360


def _turns(axes: Axes, talkers: list[Talker]) -> None:
    for talker in talkers:
        spans = [(start, end - start) for start, end in talker.turns]
        # The outline keeps one short sentence visible in an hour.
        axes.broken_barh(spans, (talker.id - 0.3, 0.6), color=colour(talker.id), linewidth=0.5)
    named = talkers[:: len(talkers) // 16 + 1]
    axes.set_yticks([talker.id for talker in named], [literal(talker.name) for talker in named])
    axes.set_ylim(talkers[-1].id + 0.7, talkers[0].id - 0.7)
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0)


def _time_axis(axes: Axes, duration_s: float) -> None:
    if duration_s <= 180:
        axes.set_xlabel("time (s)")
        return
    step = next((s for s in (30, 60, 120, 300, 600, 1800) if duration_s / s <= 12), 3600 * (duration_s // 43200 + 1))
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds / 60:g}"))
    axes.set_xlabel("time (min)")
