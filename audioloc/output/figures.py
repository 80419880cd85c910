"""Matplotlib figures in one style. Nothing here touches pyplot or any other global state."""

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from audioloc.output.palette import FAINT, INK, MUTED, colour

__all__ = ["colour", "literal", "new_figure", "png_bytes", "tidy"]


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """Return an empty figure of a size in inches. Add axes with `figure.subplots()` and pass each to `tidy`."""
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes) -> Axes:
    """Give axes a light grid and a quiet frame."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=9)
    axes.grid(color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def literal(text: str) -> str:
    """Return a user's text in the form that Matplotlib draws as it stands, never as mathematics."""
    return "".join(letter if letter.isprintable() else "?" for letter in text).replace("$", r"\$")


def png_bytes(figure: Figure) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi="figure", metadata={"Software": None})
    return buffer.getvalue()
