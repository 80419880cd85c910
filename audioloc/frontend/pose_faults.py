"""What is wrong with a pose: rows that are missing, and turns that the sound does not bear out."""

import numpy as np

from audioloc.frontend.pose import Pose, yaw_pitch_roll_deg
from audioloc.support.aliases import Floats

GAP_S, GAP_ROWS = 0.5, 4  # a gap is longer than both this time and so many usual steps between rows
PARTNERS = np.unique(np.geomspace(1, 200, 20).round().astype(int))  # directions so many apart in time are compared
SAME_DEG = 6.0  # the spread of a still talker's azimuth
LATENESS_S = np.arange(-30, 31) / 10  # that is tried
NOTICEABLE_S = 0.2
# The pairs that a correction must bring to agree, beyond those that it parts: a number, and a multiple of those.
LEAST_PAIRS, LEAST_RATIO = 60, 2


def usual_step_s(time_s: Floats) -> float:
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0


def gap_warnings(pose: Pose, start_s: float, end_s: float, offset_s: float = 0.0) -> list[str]:
    """Return a warning if rows are missing between these times. offset_s: is added to the times that it names."""
    if len(pose.time_s) == 1:
        return []
    times = np.r_[start_s, pose.time_s[(pose.time_s > start_s) & (pose.time_s < end_s)], end_s]
    is_gap = np.diff(times) > max(GAP_S, GAP_ROWS * usual_step_s(pose.time_s))
    if pose.time_s[0] >= end_s or pose.time_s[-1] <= start_s:
        is_gap[:] = True
    if not is_gap.any():
        return []
    first, more = is_gap.argmax(), is_gap.sum() - 1
    return [
        f"The pose has a gap from {times[first] + offset_s:.1f} to {times[first + 1] + offset_s:.1f} s"
        f"{f', and {more} more' if more else ''}. If the array turned then, directions are wrong there. Give it rows "
        "throughout, with times that count from the first sample."
    ]


def turn_warnings(pose: Pose, time_s: Floats, azimuth_deg: Floats) -> list[str]:
    """Return a warning if the talkers would keep far stiller under a corrected yaw than under the given one.

    time_s, azimuth_deg: of the clearest direction in each interval that has one, along the array's own axes.
    """
    if not len(time_s):
        return []
    first, last = pose.time_s.searchsorted([time_s[0] + LATENESS_S[0], time_s[-1] + LATENESS_S[-1]])
    rows = slice(max(first - 1, 0), last + 1)
    yaw = np.unwrap(yaw_pitch_roll_deg(pose.rotation[rows])[:, 0], period=360)
    earlier = np.concatenate([np.arange(len(time_s) - step) for step in PARTNERS])
    later = np.concatenate([np.arange(step, len(time_s)) for step in PARTNERS])

    def agreement(yaw_deg: Floats, late_s: float = 0.0) -> Floats:
        """For each pair, from 1 if both lie in one direction of the world, to 0."""
        world = azimuth_deg + np.interp(time_s + late_s, pose.time_s[rows], yaw_deg)
        apart = (world[later] - world[earlier] + 180) % 360 - 180
        return np.exp(-((apart / (2 * SAME_DEG)) ** 2))

    corrections = {"turns the wrong way. Its yaw must grow counter-clockwise, seen from above: negate it": (-yaw, 0.0)}
    in_radians = np.degrees(np.unwrap(yaw))
    if np.median(abs(np.diff(yaw, prepend=yaw[0]))) < 1:  # more would be a radian from one row to the next
        corrections["is in radians. Give its yaw in degrees, or name the column yaw_rad"] = in_radians, 0.0
        corrections["is in radians and turns the wrong way. Give its yaw in degrees, negated"] = -in_radians, 0.0
    for late_s in LATENESS_S[LATENESS_S != 0].tolist():
        side, cure = ("late", "Subtract that from") if late_s > 0 else ("early", "Add that to")
        corrections[f"is about {abs(late_s):.1f} s {side}. {cure} its times"] = yaw, late_s

    given = agreement(yaw)
    gains = {fault: float((agreement(*correction) - given).sum()) for fault, correction in corrections.items()}
    fault = max(gains, key=gains.__getitem__)
    change = agreement(*corrections[fault]) - given
    joined, parted = (change > 1 / 2).sum(), (change < -1 / 2).sum()
    if joined < max(parted + LEAST_PAIRS, LEAST_RATIO * parted) or 0 < abs(corrections[fault][1]) < NOTICEABLE_S:
        return []
    return [f"To judge by the sound, the pose {fault}. Until then, talkers seem to move when the array turns."]
