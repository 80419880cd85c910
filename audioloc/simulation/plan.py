"""A room from above, with the array and everyone's path."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from audioloc.output.figures import colour, new_figure, tidy
from audioloc.output.palette import INK, MUTED
from audioloc.simulation.close import is_close
from audioloc.simulation.motion import Route, turned
from audioloc.simulation.room import Room


def plot_room(room: Room) -> Figure:
    """Return the plan as a figure of its own."""
    width, depth, _ = room.walls.size
    figure = new_figure(6.5, float(np.clip(6 * depth / width, 2, 7)) + 0.6)
    draw_room(figure.subplots(), room)
    return figure


def draw_room(axes: Axes, room: Room) -> None:
    """Draw the plan. A dot is where a path starts, and the arrow where it ends."""
    size, rt60 = room.walls.size, room.walls.rt60
    tidy(axes).add_patch(Rectangle((0, 0), size[0], size[1], fill=False, edgecolor=INK, linewidth=2.5))
    for number, talker in enumerate(room.talkers, 1):
        _draw_route(axes, talker.route, room.seconds, f"talker {number}", colour(number), "o")
    for noise in room.noises:
        _draw_route(axes, noise.route, room.seconds, "noise", MUTED, "X")
    mics = room.mount.microphones(np.zeros(1))[0]
    axes.plot(mics[:, 0], mics[:, 1], ".", color=INK, markersize=4, zorder=4)
    if not is_close(room.table):
        _draw_route(axes, room.mount.route, room.seconds, "array", INK, "")
        centre = room.mount.route.at(0)[:2]
        ahead = centre + turned(np.array([0.12 * size[:2].max(), 0, 0]), room.mount.turn.at(0)[0])[:2]
        pointer = {"arrowstyle": "<-", "color": MUTED, "shrinkB": 6}
        axes.annotate("0°", tuple(centre), tuple(ahead), arrowprops=pointer, color=MUTED, ha="center", va="center")
    decay = f"RT60 {rt60[len(rt60) // 2]:.2g} s" + " at 1 kHz" * (len(rt60) > 1) if rt60.any() else "free field"
    axes.set_title(f"{size[0]:g} × {size[1]:g} × {size[2]:g} m, {decay}", fontsize=10, loc="left")
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.02)
    axes.spines[:].set_visible(False)


def _draw_route(axes: Axes, route: Route, seconds: float, name: str, ink: str, marker: str) -> None:
    times = np.union1d([0, seconds], route.times.clip(0, seconds))
    places = route.at(times)[:, :2]
    axes.plot(*places.T, color=ink, linewidth=1.8, marker=marker, markevery=[0], markersize=9)
    paper = {"color": "white", "alpha": 0.8, "pad": 0.5}
    axes.annotate(name, tuple(places[0]), (0, 10), textcoords="offset points", color=ink, ha="center", bbox=paper)
    if len(moves := np.flatnonzero(np.diff(places, axis=0).any(axis=1))):
        arrow = {"arrowstyle": "-|>", "color": ink, "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(places[moves[-1] + 1]), tuple(places[moves[-1]]), arrowprops=arrow)
