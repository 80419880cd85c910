"""The colours that pictures, pages and the terminal share."""

INK = "#1f2933"
MUTED = "#616e7c"
FAINT = "#d9dee4"

# Okabe and Ito's set, which colour-blind readers can tell apart, without its yellow and black; then five more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#7b4fb3", "#8c6239", "#7f8c1f", "#c2255c", "#5f7a8a"),
)


def colour(source_id: int) -> str:
    """Return a talker's colour. Sources count from 1."""
    return COLOURS[(source_id - 1) % len(COLOURS)]
