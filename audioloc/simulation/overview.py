"""One picture of a simulated case and what was made of it."""

import numpy as np
from matplotlib.figure import Figure

from audioloc.output.figures import colour, new_figure
from audioloc.output.overlay import draw_overlay
from audioloc.output.palette import MUTED
from audioloc.result import Result
from audioloc.scoring import Assessment
from audioloc.simulation import Case
from audioloc.simulation.plan import draw_room

COLUMNS = 700


def plot_overview(case: Case, result: Result, assessment: Assessment) -> Figure:
    """Draw the room, the tracks over the truth, and the mixture above the separated voices."""
    figure = new_figure(11, 4.4)
    panels = figure.subplot_mosaic("AB;AC", width_ratios=[1, 1.45], height_ratios=[1.6, 1])
    room, tracks, sound = panels.values()
    draw_room(room, case.room)
    draw_overlay(tracks, assessment)
    tracks.set_title("Directions, found blind", fontsize=10, loc="left")
    tracks.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0, handletextpad=0)
    tracks.set(xlim=(0, result.duration_s), yticks=range(0, 361, 90), xticklabels=[])

    rows = [("mixture", MUTED, case.mix[:, 0])]
    rows += [(f"source-{s.id}.wav", colour(s.id), voice) for s in result.sources if (voice := s.audio) is not None]
    time_s = np.linspace(0, result.duration_s, COLUMNS)
    for row, (_, ink, samples) in enumerate(rows):
        peaks = np.array([np.abs(piece).max() for piece in np.array_split(samples, COLUMNS)])
        peaks *= 0.55 / max(peaks.max(), 1e-9)
        sound.fill_between(time_s, -row - peaks, -row + peaks, color=ink, linewidth=0.3)
    sound.set_yticks(-np.arange(len(rows)), [name for name, _, _ in rows])
    sound.set(xlim=(0, result.duration_s), xlabel="time (s)")
    sound.tick_params(labelsize=9, left=False)
    sound.spines[["top", "left", "right"]].set_visible(False)
    return figure
