"""Who spoke when: NIST's RTTM and UEM files, the diarisation error rate (DER) and the Jaccard error rate (JER)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from audioloc.errors import InputError
from audioloc.scoring.truth import MAX_BYTES, Bearings
from audioloc.support.aliases import Bools, Floats
from audioloc.support.text import brief, printable, read_text, to_number

PAUSE_S = 0.5  # a shorter silence is a breath within one turn, as in a result's speech.rttm
ROW_S = 0.1  # the most that one row of a table stands for
MAX_TIME_S = 1e6

Span = tuple[float, float]
Weighted = dict[str, tuple[float, float]]
"""Figures by name, each with its weight in the mean over a corpus: what its denominator counts."""

Content = TypeVar("Content")


class Turn(NamedTuple):
    start_s: float
    end_s: float
    speaker: str
    words: str = ""


def read_rttm(path: Path) -> dict[str, list[Turn]]:
    """Return the SPEAKER lines by file id. The other kinds of line are passed over."""
    turns = defaultdict(list)
    for place, fields in lines_of(path):
        if fields[0].upper() == "SPEAKER":
            if len(fields) < 8:
                raise InputError(f"{place} is cut short. Write it as SPEAKER FILE 1 START LENGTH <NA> <NA> NAME")
            start, length = seconds(fields[3], place), seconds(fields[4], place)
            turns[fields[1]].append(Turn(start, start + length, fields[7]))
    return dict(turns)


def read_uem(path: Path) -> dict[str, list[Span]]:
    """Return the spans that are to be scored, by file id."""
    spans = defaultdict(list)
    for place, fields in lines_of(path):
        if len(fields) != 4:
            raise InputError(f"{place} is not as in a UEM file. Write it as FILE 1 START END")
        spans[fields[0]].append(span(fields[2], fields[3], place))
    return dict(spans)


def lines_of(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield the fields of each line of one of NIST's files, after words that name the line in a message."""
    name = printable(path)
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        if (fields := line.split()) and not fields[0].startswith((";", "#")):
            yield f"{name}, line {number}", fields


def seconds(cell: object, place: str) -> float:
    if (number := to_number(str(cell))) is None or not 0 <= number <= MAX_TIME_S:
        raise InputError(f"{place}: {brief(cell)} is no time. Give seconds from 0 to {MAX_TIME_S:.0f}, such as 12.5.")
    return number


def span(start: object, end: object, place: str) -> Span:
    start_s, end_s = seconds(start, place), seconds(end, place)
    if end_s < start_s:
        raise InputError(f"{place} ends before it starts. Give the start, and then the end.")
    return start_s, end_s


def file_ids(recording: Path) -> list[str]:
    """Return what a corpus may call a recording, the fullest first: AMI's ES2002a.Array1-01.wav is ES2002a."""
    parts = recording.stem.split(".")
    return [".".join(parts[:count]) for count in range(len(parts), 0, -1)]


def of_recording(contents: Mapping[str, Content], ids: Sequence[str], path: Path) -> Content:
    """Return what a file holds for the recording with one of these ids, or for the only one that it knows."""
    if not contents:
        raise InputError(f"{printable(path)} has no line about any recording. Check that it is the right file.")
    if (known := next((name for name in ids if name in contents), None)) is not None:
        return contents[known]
    if len(contents) > 1:
        raise InputError(
            f"{printable(path)} covers {len(contents)} recordings, such as {brief(min(contents))}, and none is called "
            f"{brief(ids[0]) if ids else 'as the result is'}. Keep only the lines of this recording."
        )
    return next(iter(contents.values()))


def turns_of(rows: Bearings) -> list[Turn]:
    """Return the turns of timed rows. Each row stands for the usual step between rows, and lies in its middle."""
    times = {source: np.unique(rows.time_s[rows.source == source]) for source in np.unique(rows.source)}
    steps = np.concatenate([[], *map(np.diff, times.values())])
    half = min(float(np.median(steps)), ROW_S) / 2 if len(steps) else ROW_S / 2
    return [
        Turn(max(float(run[0]) - half, 0), float(run[-1]) + half, str(source))
        for source, own in times.items()
        for run in np.split(own, np.flatnonzero(np.diff(own) > PAUSE_S + half) + 1)
    ]


def speakers_of(turns: Sequence[Turn]) -> list[str]:
    """Return the speakers in order of appearance."""
    return list(dict.fromkeys(turn.speaker for turn in sorted(turns)))


def rows_of(turns: Sequence[Turn]) -> Bearings:
    """Return rows without angles, one in every ROW_S of each turn. Speakers are numbered in order of appearance."""
    numbers = {name: n for n, name in enumerate(speakers_of(turns), 1)}
    times = [np.arange(np.ceil(turn.start_s / ROW_S), turn.end_s / ROW_S) * ROW_S for turn in turns]
    source = np.repeat([numbers[turn.speaker] for turn in turns], [len(own) for own in times]).astype(int)
    unknown = np.full(len(source), np.nan)
    return Bearings(np.concatenate([[], *times]), source, unknown, unknown)


def score_turns(truth: Sequence[Turn], found: Sequence[Turn], collar_s: float, uem: Sequence[Span] | None) -> Weighted:
    """Return DER with its three parts, JER and count_ok, in continuous time and with overlapped speech.

    collar_s: what is left out on either side of each true start and end, as in NIST's md-eval.
    """
    true_edges = [edge for turn in truth if turn.end_s > turn.start_s for edge in turn[:2]]
    collars = [(edge - collar_s, edge + collar_s) for edge in true_edges]
    spans = [*(turn[:2] for turn in (*truth, *found)), *collars, *(uem or [])]
    # Between two neighbouring edges nothing changes, so each such piece is scored whole.
    edges = np.unique(np.round(spans, 6))
    within = np.ones(max(len(edges) - 1, 0), bool) if uem is None else _covered(uem, edges)
    length_s = np.diff(edges) * (within & ~_covered(collars, edges))
    talkers, tracks = _speaking(truth, edges), _speaking(found, edges)
    count_ok = (talkers & within).any(axis=1).sum() == (tracks & within).any(axis=1).sum()
    talkers = talkers[talkers @ length_s > 0]
    if not len(talkers):
        raise InputError("No true speech is left to score. Lower --collar, or check the truth and the UEM's spans.")

    together_s = (talkers * length_s) @ tracks.T
    rows, columns = linear_sum_assignment(together_s, maximize=True)
    right_s, spoken_s, heard_s = together_s[rows, columns], talkers @ length_s, tracks @ length_s
    wanted, given = talkers.sum(axis=0), tracks.sum(axis=0)
    errors_s = {
        "der_miss": np.maximum(wanted - given, 0) @ length_s,
        "der_false_alarm": np.maximum(given - wanted, 0) @ length_s,
        "der_confusion": max(np.minimum(wanted, given) @ length_s - right_s.sum(), 0),
    }
    errors_s["der"] = sum(errors_s.values())
    total_s = float(spoken_s.sum())
    jaccard = right_s / (spoken_s[rows] + heard_s[columns] - right_s)
    figures = {name: (float(error_s) / total_s, total_s) for name, error_s in errors_s.items()}
    return figures | {"jer": (float(1 - jaccard.sum() / len(talkers)), len(talkers)), "count_ok": (float(count_ok), 1)}


def _covered(spans: Sequence[Span], edges: Floats) -> Bools:
    """Return (pieces,): whether each piece between the edges lies in any of the spans."""
    starts, ends = np.searchsorted(edges, np.round(spans, 6).reshape(-1, 2)).T
    depth = np.bincount(starts, minlength=len(edges)) - np.bincount(ends, minlength=len(edges))
    return np.cumsum(depth)[:-1] > 0


def _speaking(turns: Sequence[Turn], edges: Floats) -> Bools:
    """Return (speakers, pieces)."""
    spans = defaultdict(list)
    for turn in turns:
        spans[turn.speaker].append(turn[:2])
    speaking = [_covered(spans[speaker], edges) for speaker in sorted(spans)]
    return np.array(speaking, bool).reshape(len(spans), max(len(edges) - 1, 0))
