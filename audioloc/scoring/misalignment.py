"""Spotting a truth that was written down in another frame than the array's: turned, or mirrored."""

from dataclasses import replace

import numpy as np

from audioloc.geometry.directions import angles
from audioloc.scoring.tracks import View, frames_of, main_directions, score_directions
from audioloc.scoring.truth import Bearings, directions_of, is_timed
from audioloc.support.aliases import Floats

LEAST_GAIN_DEG = 4.0  # real arrays, and labels, are off by a few degrees anyway
SPREAD_DEG = 5.0


def frame_hint(truth: Bearings, found: Bearings, view: View, figures: dict[str, float]) -> str | None:
    """Return a sentence if a constant turn or a mirror image halves the error that `figures` show."""
    name = "ospa_deg" if is_timed(truth) else "error_deg"
    if figures[name] < LEAST_GAIN_DEG:
        return None
    true_deg, found_deg = _simultaneous(truth, found, view)
    if not len(true_deg):
        return None
    true_view = Bearings(truth.time_s, truth.source, *angles(view(directions_of(truth))))
    errors = {}
    for sign in 1, -1:
        turn = round(_commonest(found_deg - sign * true_deg))
        mended = score_directions(replace(true_view, azimuth_deg=sign * true_view.azimuth_deg + turn), found, view)
        # Some turn fits a few of any fixed talkers by chance, so it has to fit them all.
        if mended[name] < min(figures[name] / 2, figures[name] - LEAST_GAIN_DEG) and mended.get("found", 1) == 1:
            errors[_describe(sign, turn)] = mended[name]
    if not errors:
        return None
    best = min(errors.values())
    likely = [text for text, error in errors.items() if error < best + LEAST_GAIN_DEG]  # two still talkers fit both
    gain = f"That would bring {name} from {figures[name]:.1f} to {best:.1f}."
    return f"The result looks like {' Or it is '.join(likely)} {gain}"


def _simultaneous(truth: Bearings, found: Bearings, view: View) -> tuple[Floats, Floats]:
    """Return the azimuths of every talker and track that sound at the same time, in pairs."""
    if is_timed(truth):
        true_frames, found_frames = (frames_of(rows, view(directions_of(rows))) for rows in (truth, found))
        groups = [
            (list(true_frames[k].values()), list(found_frames[k].values())) for k in true_frames.keys() & found_frames
        ]
    else:
        groups = [(list(view(directions_of(truth))), list(view(main_directions(found, len(truth.source)))))]
    pairs = np.reshape([(a, b) for talkers, tracks in groups for a in talkers for b in tracks], (-1, 2, 3))
    azimuth = angles(pairs)[0]
    return azimuth[:, 0], azimuth[:, 1]


def _commonest(degrees: Floats) -> float:
    """Return the mode of angles, in [-180, 180)."""
    counts = np.bincount(np.rint(degrees).astype(int) % 360, minlength=360)
    apart = (np.arange(360)[:, None] - np.arange(360) + 180) % 360 - 180
    return float((np.argmax(np.exp(-0.5 * (apart / SPREAD_DEG) ** 2) @ counts) + 180) % 360 - 180)


def _describe(sign: int, turn: int) -> str:
    if sign < 0:
        return (
            f"the truth's mirror image: its azimuth is {turn % 360}° minus the truth's. "
            "Check that the truth counts counter-clockwise, and the order of the channels."
        )
    return f"the truth turned by {turn:+}°. If the truth's 0° is not the array's +x, add {turn}° to its azimuths."
