"""The noise floor of the bins of an interval's frames."""

from audioloc.support.kernels import part
from audioloc.support.lanes import TINY, Lanes, minimum, total

FLOOR_RISE = 1.085  # per interval, 3.5 dB a second: slower than speech, faster than a room's noise changes
SMOOTH_RATE = 0.25  # per frame, of the power whose minimum is the floor: a mean over a few frames


@part
def follow_floor(power: Lanes, rise: float, levels: Lanes) -> None:
    """One frame of minimum statistics, for kernels. levels[0] is the smoothed power, and levels[1] the floor."""
    if total(power) > TINY:  # digital silence says nothing of the room
        if not total(levels[1]):
            levels[0] = levels[1] = power
        levels[0] += SMOOTH_RATE * (power + TINY - levels[0])
        levels[1] = minimum(rise * levels[1] + TINY, levels[0])
