"""When a source sounds, for files and streams alike: a small perceptron looks at the intervals around each moment."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from audioloc.identity.rows import Rows
from audioloc.identity.score import perceptron
from audioloc.support.aliases import Floats
from audioloc.support.weights import Weights, sigmoid

REACH = 12  # intervals that are seen before a moment, and at most after it
MEASURES = 4


def measures(own: Rows, others: Rows, typical_log_power: float, start: int, stop: int) -> Floats:
    """Return (intervals, MEASURES): a source's LLR, how direct and how loud it is, and the greatest LLR of any other.

    own, others: rows, of any intervals. typical_log_power: the source's.
    """
    table = np.zeros((stop - start, MEASURES), np.float32)
    own, others = (rows[(rows["interval"] >= start) & (rows["interval"] < stop)] for rows in (own, others))
    own = own.take(np.argsort(own["llr"]))  # of two in one interval the stronger is written last
    level = sigmoid((np.log(own["power"]) - typical_log_power) / 2)
    table[own["interval"] - start, :3] = np.column_stack([np.log1p(own["llr"]) / 3, own["direct"], level])
    np.maximum.at(table[:, 3], others["interval"] - start, np.log1p(others["llr"]) / 3)
    return table


def activity_features(table: Floats, typical_log_llr: float, speech: float, ahead: int = REACH) -> Floats:
    """Return a row for each border of the intervals in `table`, the first and the last included.

    speech: the probability that the source is speech. ahead: how many intervals after each border may be seen.
    """
    windows = sliding_window_view(np.pad(table, ((REACH, REACH), (0, 0))), 2 * REACH, axis=0).copy()
    windows[..., REACH + ahead :] = 0
    constants = [typical_log_llr / 3, speech, ahead == 0, ahead == 1, min(ahead, REACH) / REACH]
    return np.column_stack([windows.reshape(len(windows), -1), np.tile(constants, (len(windows), 1))])


def sounding_log_odds(features: Floats, weights: Weights) -> Floats:
    return perceptron(weights, "activity", features.astype(np.float32))[:, 0]
