"""Matplotlib figures in one style. Nothing here touches pyplot, or leaves global state changed."""

import io
import warnings
from contextlib import nullcontext

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from audioloc.output.palette import FAINT, INK, MUTED, colour

__all__ = ["colour", "figure_bytes", "literal", "new_figure", "png_bytes", "tidy"]

# Each with the metadata to leave out, so that the same figure gives the same bytes.
FORMATS: dict[str, dict[str, None]] = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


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
    return figure_bytes(figure, "png")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """Render a figure in one of FORMATS."""
    buffer = io.BytesIO()
    # Publishers refuse Type 3 fonts, and an SVG's text should stay text.
    for_print = rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "audioloc"})
    with warnings.catch_warnings(), nullcontext() if kind == "png" else for_print:
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format=kind, dpi="figure", metadata=FORMATS[kind])
    return buffer.getvalue()
