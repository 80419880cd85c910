"""Decides, with hindsight, who the talkers of a recording are."""

import numpy as np

from audioloc.identity.echoes import LEAST_CREDIT, STRAY_ECHO, credit, echo_shares
from audioloc.identity.joining import join, rejoin_walkers, untangle
from audioloc.identity.talker import Talker, distances, nearest
from audioloc.tracking.history import Rows

CLEAR_GAIN, CLEAR_STANDING = 10.0, 0.15  # weaker rows are too often strays to help in telling who is who
PHRASE_GAP = 12  # intervals of silence that end a phrase
PHRASE_ROWS = 3  # fewer are a stray sound
TALKER_CREDIT = 100.0  # about one clear syllable, beyond what an echo could earn


def find_talkers(rows: Rows, rank: int, sources: int | None) -> list[Talker]:
    """Return the talkers in a tracker's evidence, the strongest first. sources: their count, where it is known."""
    candidates = sorted(_candidates(rows, rank), key=lambda candidate: -_credit(candidate.rows))
    talkers: list[Talker] = []
    for candidate in candidates:
        if _credit(candidate.rows) > TALKER_CREDIT + _echo_bound(candidate, talkers, rank):
            talkers.append(candidate)
    talkers = sorted(rejoin_walkers(talkers, rank), key=lambda talker: -_credit(talker.rows))
    # A fan is a source, but beside someone who speaks it is background.
    talkers = [talker for talker in talkers if not _is_steady(talker, rows)] or talkers
    if sources is None or not talkers:
        return talkers
    talkers += [candidate for candidate in candidates if candidate not in talkers][: max(sources - len(talkers), 0)]
    return _fewer(talkers, sources, rank)


def _candidates(rows: Rows, rank: int) -> list[Talker]:
    """Cut the clear rows into phrases, by the tracker's labels, and join those anew."""
    clear = rows[(rows["gain"] > CLEAR_GAIN) & (rows["standing"] > CLEAR_STANDING)]
    clear = clear[np.argsort(clear["label"], kind="stable")]
    cuts = np.flatnonzero((np.diff(clear["label"]) != 0) | (np.diff(clear["interval"]) > PHRASE_GAP)) + 1
    # Over an hour, strays would add up to a talker, and be stepping stones from one seat to the next.
    phrases = [part for part in np.split(clear, cuts) if len(part) >= PHRASE_ROWS and _credit(part) > LEAST_CREDIT]
    return join(untangle(join([Talker.of(rank, phrase) for phrase in phrases], rank), rank), rank)


def _credit(rows: Rows) -> float:
    return credit(rows["gain"], rows["standing"])


def _echo_bound(candidate: Talker, talkers: list[Talker], rank: int) -> float:
    """Return the credit that an echo of the talkers could have earned at the candidate's places and times."""
    echo_bound = 0.0
    for talker in talkers:
        shares = echo_shares(candidate.path.points, talker.path.at(candidate.times), rank)
        # Blends live in the low frequencies, where nothing is resolved: the vaguer a source, the likelier it is one.
        vagueness = np.clip(_blur(candidate.rows) / _blur(talker.rows), 1, 3)
        shares[shares > STRAY_ECHO] *= vagueness
        during = talker.rows[nearest(candidate.times, talker.times) <= 5]
        echo_bound += float(shares.mean()) * _credit(during)
    return echo_bound


def _blur(rows: Rows) -> float:
    """Return the standard deviation of a typical row's slowness."""
    return float(np.average(1 / rows["variance"], weights=rows["gain"]) ** -0.5)


def _is_steady(talker: Talker, rows: Rows) -> bool:
    """Whether a source never rises above its own floor, and never leaves a gap unless another sound covers it."""
    first, last = talker.times[[0, -1]]
    heard = np.unique(rows["interval"][(rows["interval"] >= first) & (rows["interval"] <= last)])
    return np.average(talker.rows["contrast"], weights=talker.rows["gain"]) < 0.01 and len(heard) > 0.9 * (last - first)


def _fewer(talkers: list[Talker], count: int, rank: int) -> list[Talker]:
    """Keep the first `count`. Another who never spoke together with one of them is that one, who moved in silence."""
    kept = talkers[:count]
    for extra in talkers[count:]:
        free = [k for k, talker in enumerate(kept) if (nearest(talker.times, extra.times) <= 2).mean() < 0.1]
        if free:
            k = min(free, key=lambda k: distances(kept[k].path.at(extra.times), extra.path.points, rank).min())
            kept[k] = Talker.of(rank, kept[k].rows, extra.rows)
    return kept
