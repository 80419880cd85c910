"""The labels and the figures of DCASE's task of sound event localisation and detection (SELD)."""

import re
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from audioloc.errors import InputError
from audioloc.geometry.directions import angles
from audioloc.scoring.tracks import View, gaps_between, sampled
from audioloc.scoring.truth import MAX_BYTES, Bearings
from audioloc.scoring.turns import MAX_TIME_S, Weighted
from audioloc.support.aliases import Floats
from audioloc.support.table import read_table
from audioloc.support.text import read_text

FRAME_S = 0.1
GATE_DEG = 20.0
SPEECH_CLASSES = (0, 1)  # female and male speech, in STARSS22 and STARSS23
WORST_DEG = 180.0

_FIRST_LINE = re.compile(r"\s*\d+ *, *\d+( *, *[-+.\deE]+){3,5},?[ \t]*(\n|$)")


def is_dcase(path: Path) -> bool:
    """Whether a table starts as DCASE's do: with no header, and five to seven numbers."""
    return bool(_FIRST_LINE.match(read_text(path, MAX_BYTES)))


def read_dcase(path: Path) -> tuple[Bearings, Bearings]:
    """Return the talkers and the other sounds. Each label becomes two rows, one in each half of its frame."""
    table = read_table(path, limit=MAX_BYTES)
    frame, event, source, *place = (np.array(table.numbers(column)) for column in range(len(table.rows[0])))
    azimuth, elevation = angles(np.column_stack(place[:3])) if len(place) == 4 else place[:2]  # or x, y, z, distance
    wrong = (frame % 1 != 0) | (frame < 0) | (frame * FRAME_S > MAX_TIME_S) | (np.abs(elevation) > 90)
    if wrong.any():
        raise InputError(
            f"{table.name}, line {table.lines[wrong.argmax()]} is no DCASE label: frame, class, source, azimuth, "
            "elevation. Mend it; a table of another kind needs a header."
        )
    # Older sets give simultaneous events of one class the same source, so these are told apart by their order.
    repeats: dict[tuple[float, ...], int] = {}
    nth = np.zeros(len(frame))
    for row, key in enumerate(zip(frame, event, source, strict=True)):
        nth[row] = repeats[key] = repeats.get(key, -1) + 1
    numbers = np.unique(np.column_stack([event, source, nth]), axis=0, return_inverse=True)[1].ravel() + 1
    time_s = (frame[:, None] + [0.25, 0.75]).ravel() * FRAME_S
    rows = Bearings(time_s, numbers.repeat(2), azimuth.repeat(2) % 360, elevation.repeat(2))
    speech = np.isin(event, SPEECH_CLASSES).repeat(2)
    return rows[speech], rows[~speech]


def frame_centres(*tables: Bearings) -> Floats:
    """Return the middle of every frame, in seconds, up to the last row of any table."""
    last_s = max(rows.time_s.max(initial=0) for rows in tables)
    return (np.arange(int(last_s / FRAME_S) + 1) + 0.5) * FRAME_S


def score_dcase(truth: Bearings, found: Bearings, prefix: str = "dcase", view: View | None = None) -> Weighted:
    """Return the localisation error, the recall and F of one class: frame by frame, paired at any angle.

    view: what of a direction counts; by default all of it.
    """
    centres = frame_centres(truth, found)
    true_paths, found_paths = sampled(truth, centres), sampled(found, centres)
    if view:
        true_paths, found_paths = view(true_paths), view(found_paths)
    errors, wanted, given = [], 0, 0
    for sources, tracks in zip(true_paths, found_paths, strict=True):
        gaps = gaps_between(*(vectors[~np.isnan(vectors[:, 0])] for vectors in (sources, tracks)))
        errors += gaps[linear_sum_assignment(gaps)].tolist()
        wanted, given = wanted + gaps.shape[0], given + gaps.shape[1]
    hits = sum(error <= GATE_DEG for error in errors)
    return {
        f"{prefix}_le_deg": (float(np.mean(errors or WORST_DEG)), len(errors)),
        f"{prefix}_lr": (len(errors) / max(wanted, 1), wanted),
        f"{prefix}_f": (2 * hits / max(wanted + given, 1), wanted + given),
    }
