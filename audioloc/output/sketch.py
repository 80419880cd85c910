"""An array drawn in characters, for the terminal."""

import numpy as np

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import drawn_places
from audioloc.support.aliases import Floats

CELL_ASPECT = 2  # a character is twice as tall as it is wide


def sketch(array: Array) -> str:
    """Draw the channel numbers from above, with 0° and 90°; and from the side too if the array has height."""
    points, channels = drawn_places(array), channels_of(array)
    caption = "+ is the centre" if array.distances.any() else "all in one place, and drawn where they face"
    views = [f"From above, by channel ({caption}):", *_view(points[:, :2], channels, "0° (+x)", "90° (+y)")]
    if np.ptp(points[:, 2]) > 0.02 * np.ptp(points, axis=0).max():
        across = int(np.ptp(points[:, 1]) > np.ptp(points[:, 0]) + 1e-9)
        views += ["", "From the side:", *_view(points[:, [across, 2]], channels, "+" + "xy"[across], "+z")]
    return "\n".join(views)


def _view(points: Floats, channels: list[int], right: str, up: str) -> list[str]:
    reach = 5 if len(points) <= 8 else 7 if len(points) <= 16 else 12  # rows from the centre to the edge
    cells = np.round(points * reach / max(abs(points).max(), 1e-9) * [CELL_ASPECT, 1]).astype(int)
    middle, top = CELL_ASPECT * reach + 6, max(cells[:, 1].max(), 0) + 1
    canvas = [[" "] * (2 * middle) for _ in range(top + 1 - min(cells[:, 1].min(), 0))]
    for row in canvas[:top]:
        row[middle] = ":"
    canvas[top][middle:] = ["+", *"." * (middle - 1), f"> {right}"]

    owners: dict[tuple[int, int], int] = {}
    hidden: dict[int, list[int]] = {}
    for (x, y), channel in zip(cells.tolist(), channels, strict=True):
        first, last = x - len(str(channel)) + 1, x
        touched = [owners[column, y] for column in range(first - 1, last + 2) if (column, y) in owners]
        if touched:
            hidden.setdefault(touched[0], []).append(channel)
        else:
            owners |= {(column, y): channel for column in range(first, last + 1)}
            canvas[top - y][middle + first : middle + last + 1] = str(channel)
    notes = [f"  at or beside {owner}: {', '.join(map(str, others))}" for owner, others in hidden.items()]
    return ["", " " * middle + f"^ {up}", *("".join(row).rstrip() for row in canvas), *notes]
