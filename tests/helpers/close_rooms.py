"""A short podcast with known turns, for the tests of close microphones."""

from functools import cache

import numpy as np

import audioloc
from audioloc.support import shipped

RATE = 16000
TURNS = [[[0.4, 3], [9.4, 12]], [[3.3, 6], [11.2, 14]], [[6.4, 9], [14.4, 17]]]
SEATS = [[3.3, 2.0, 1.2], [2.1, 2.7, 1.25], [2.1, 1.3, 1.15]]


@cache
def podcast(microphones=(0.2, 0.2, 0.2)):
    """Return three talkers round a table. microphones: the metres from each mouth, or 0 for none."""
    sources = [
        {"audio": voice, "at": seat, "turns": turns, "microphone": metres}
        for voice, seat, turns, metres in zip(shipped.voices(), SEATS, TURNS, microphones, strict=False)
    ]
    room = {"size": [5, 4, 2.6], "rt60": 0.3, "snr_db": 35, "seconds": 17.5, "seed": 4}
    return audioloc.simulate(room | {"array": {"geometry": "close"}, "source": sources})


def turn_error(result, turns=TURNS):
    """Return the share of the talkers' time that is missed or false, leaving out 0.3 s around each edge."""
    assert len(result.sources) == len(turns)
    time_s, wrong, spoken = np.arange(1, round(10 * result.duration_s)) / 10, 0, 0
    for source, own in zip(result.sources, turns, strict=True):
        counted = abs(time_s[:, None] - np.ravel(own)).min(axis=1) > 0.3
        speaks = np.searchsorted(np.ravel(own), time_s) % 2 == 1
        wrong += (np.isin(time_s.round(1), source.time_s.round(1)) != speaks)[counted].sum()
        spoken += speaks[counted].sum()
    return wrong / spoken


def snr_db(reference, estimate):
    error = estimate - reference * (estimate @ reference) / (reference @ reference)
    return 10 * np.log10(estimate @ estimate / (error @ error))
