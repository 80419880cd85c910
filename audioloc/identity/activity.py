"""When a source sounds, for files and streams alike: each interval votes, and the best on-off sequence wins."""

from itertools import accumulate

import numpy as np

from audioloc.detection.mixture import MIN_LLR
from audioloc.identity.echoes import STRAY_ECHO
from audioloc.identity.rows import Rows, is_clear
from audioloc.support.aliases import Bools, Floats
from audioloc.tracking.motion import CONTEXT

PHRASE_COST = 4.0  # nats for starting to speak
SILENCE_COST = 0.63  # nats for each interval of speech that went unheard
MASKED_COST = 0.38  # the same, under another voice


def votes(rows: Rows, gains: Floats, loudest: Floats | float = 0.0) -> Floats:
    """Return each interval's log-odds that a source sounds.

    rows: the source's, which say what is usual for it. gains, loudest: its gain in each interval, and anyone's best.
    """
    usual = rows["llr"].mean()
    # Silence says less of a source that often goes unheard in mid-phrase.
    steps = np.diff(rows["interval"][is_clear(rows)])
    heard = (np.count_nonzero(steps[steps <= CONTEXT / 2]) + 1) / (steps[steps <= CONTEXT / 2].sum() + 1)
    costs = heard * np.where(loudest > usual / 2, MASKED_COST, SILENCE_COST)
    return np.log(np.maximum(gains / (MIN_LLR + STRAY_ECHO / 2 * usual), 1)) - costs


def sounding(votes: Floats, last: float = 0.0) -> Bools:
    """Return the intervals of the best sequence (Viterbi). last: nats in favour of one that ends in sound."""
    # The lead of the best sequence that ends in sound over the best that ends in silence.
    leads = list(accumulate([-np.inf, *votes.tolist()], lambda lead, vote: min(max(lead, -PHRASE_COST), 0) + vote))
    on, least = np.zeros(len(votes), bool), -last
    for k in reversed(range(len(votes))):
        on[k] = leads[k + 1] > least
        least = -PHRASE_COST if on[k] else 0
    return on
