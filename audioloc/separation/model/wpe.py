"""What both forms of dereverberation by weighted prediction error (WPE) share: the lags, and the cells' weights."""

from audioloc.separation.model.constants import WPE_EXPONENT, WPE_LAGS_S
from audioloc.support.aliases import Floats
from audioloc.support.lanes import TINY


def prediction_lags(inputs: float, mics: int, hop_s: float) -> list[int]:
    """Return the most useful lags, in frames, for a predictor of that many inputs. There are at least two."""
    count = max(int(inputs // mics), 2)
    return [round(lag_s / hop_s) for lag_s in WPE_LAGS_S[:count]]


def prediction_weights(variances: Floats, floor: Floats) -> Floats:
    """Return each cell's weight in the least squares, about 1 / variance. Cells under the floor weigh no more."""
    return (floor / (variances + floor)) ** WPE_EXPONENT / (floor + TINY)
