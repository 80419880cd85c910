"""Who said what: SegLST and STM files, and the concatenated minimum-permutation word error rate (cpWER)."""

import json
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from audioloc.errors import InputError
from audioloc.scoring.truth import MAX_BYTES
from audioloc.scoring.turns import Turn, Weighted, lines_of, span
from audioloc.support.text import printable, read_text

SEGLST_KEYS = ("session_id", "speaker", "start_time", "end_time", "words")
NO_SPEAKER = ("inter_segment_gap", "excluded_region")  # NIST's marks for what lies between the segments of an STM


def read_words(path: Path) -> dict[str, list[Turn]]:
    """Return the segments of an STM file, or else of a SegLST file, by session."""
    turns = defaultdict(list)
    if path.suffix.lower() == ".stm":
        for place, fields in lines_of(path):
            if len(fields) < 5:
                raise InputError(f"{place} is cut short. Write it as FILE 1 NAME START END WORDS")
            has_labels = len(fields) > 5 and fields[5].startswith("<") and "," in fields[5]  # such as <o,f0,male>
            if fields[2] not in NO_SPEAKER:
                words = " ".join(fields[5 + has_labels :])
                turns[fields[0]].append(Turn(*span(fields[3], fields[4], place), fields[2], words))
        return dict(turns)
    segments = _json(path)
    for number, segment in enumerate(segments if isinstance(segments, list) else [segments], 1):
        place = f"{printable(path)}, segment {number}"
        if not (isinstance(segment, dict) and segment.keys() >= set(SEGLST_KEYS)):
            raise InputError(f"{place} is not as in SegLST, a list of objects with {', '.join(SEGLST_KEYS)}. Add them.")
        session, speaker, start, end, words = (segment[key] for key in SEGLST_KEYS)
        turns[str(session)].append(Turn(*span(start, end, place), str(speaker), str(words)))
    return dict(turns)


def read_transcript(folder: Path) -> list[Turn] | None:
    """Return the lines that `audioloc transcribe` wrote to a result folder, each with its source's number as text."""
    if not (path := folder / "transcript.json").is_file():
        return None
    content = _json(path)
    if not (isinstance(content, dict) and str(content.get("format")).startswith("audioloc transcript")):
        return None  # a file of the user's own
    try:
        return [
            Turn(float(line["start_s"]), float(line["end_s"]), str(line["source"]), str(line["text"]))
            for line in content["lines"]
        ]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{printable(path)} is not as audioloc writes it. Run `audioloc transcribe` again.") from None


def score_words(truth: Sequence[Turn], found: Sequence[Turn]) -> Weighted:
    """Return cpWER: each speaker's words in order of time, against those of the source that fits best."""
    said, heard = _by_speaker(truth), _by_speaker(found)
    if not (total := sum(map(len, said))):
        return {}
    count = max(len(said), len(heard))
    said, heard = (side + [[]] * (count - len(side)) for side in (said, heard))
    errors = np.array([[_edit_distance(words, others) for others in heard] for words in said])
    return {"cpwer": (float(errors[linear_sum_assignment(errors)].sum()) / total, total)}


def _json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, MAX_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{printable(path)} is not valid JSON: {printable(error)[:200]}. Mend it there.") from None


def _by_speaker(turns: Sequence[Turn]) -> list[list[str]]:
    """Return each speaker's words in lower case, and with no punctuation but an apostrophe within a word."""
    words: dict[str, list[str]] = defaultdict(list)
    for turn in sorted(turns, key=lambda turn: turn.start_s):
        text = unicodedata.normalize("NFKC", turn.words).casefold().replace("’", "'")
        text = "".join(" " if unicodedata.category(char)[0] == "P" and char != "'" else char for char in text)
        words[turn.speaker] += filter(None, (word.strip("'") for word in text.split()))
    return list(words.values())


def _edit_distance(words: list[str], others: list[str]) -> int:
    """Levenshtein's distance, a row of its table at a time."""
    codes = np.unique(np.array([*words, *others], str), return_inverse=True)[1]
    other_codes, steps = codes[len(words) :], np.arange(len(others) + 1)
    row = steps
    for code in codes[: len(words)]:
        best = row + 1  # a deletion
        best[1:] = np.minimum(best[1:], row[:-1] + (other_codes != code))  # a match or a substitution
        row = np.minimum.accumulate(best - steps) + steps  # any run of insertions
    return int(row[-1])
