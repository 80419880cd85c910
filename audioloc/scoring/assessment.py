"""A result's figures, and what a reader should know about them."""

from dataclasses import dataclass
from typing import Any

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.scoring.frames import turned_onto
from audioloc.scoring.misalignment import frame_hint
from audioloc.scoring.sides import Answer, Known, answer_from, known_from
from audioloc.scoring.tracks import NEIGHBOURS, frames_of, position_error, score_directions, view_of
from audioloc.scoring.truth import Bearings, directions_of, is_timed
from audioloc.scoring.voices import score_voices
from audioloc.support.aliases import Floats

FIGURES = {
    "error_deg": "mean error of the directions, in degrees",
    "position_m": "mean error of the positions on the floor plan, in metres; a miss counts 1",
    "f1": "F1 of directions within 20°, frame by frame (1 is best)",
    "idf1": "the same when each talker may use one track only",
    "found": "share of the fixed talkers that were found",
    "count_ok": "1 if there are as many tracks as talkers",
    "sdr_gain_db": "SDR of the voices above that of the first microphone, in dB",
    "ospa_deg": "error with each miss and false alarm counted as 20°",
    "miss_rate": "share of the speech without a track",
    "false_alarm_rate": "share of the tracks' frames without a talker",
    "id_swaps": "times that a talker changed track",
    "der": "diarisation error rate: missed, false and confused speech over all speech",
    "leak_db": "level of a voice while its talker is silent, over that while they speak, in dB",
}


@dataclass(frozen=True)
class Assessment:
    figures: dict[str, float]
    """Those of FIGURES that apply, in that order."""
    notes: list[str]
    truth: Bearings
    tracks: Bearings | None
    array: Array | None
    turn: Floats
    """(3, 3): takes the result's directions, as rows, to the truth's frame. `tracks` are turned already."""


def score(case: Any, result: Any) -> dict[str, float]:
    """Return a result's figures against the truth, by name; docs/scoring.md defines them.

    case: a folder that holds truth.csv, or what `simulate` returns.
    result: a result folder, or what `track` or `separate` returns.
    """
    known = known_from(case)
    return _figures(known, turned_onto(known, answer_from(result))[0])


def assess(case: Any, result: Any) -> Assessment:
    """Score, and look for the faults of a truth file that make good results look bad."""
    known = known_from(case)
    answer, turn = turned_onto(known, answer_from(result))
    figures, array, notes = _figures(known, answer), known.array or answer.array, []
    if array and answer.tracks:
        if array.estimated:
            notes.append("The geometry was estimated, so its 0° is not the truth's. Put array.toml beside truth.csv.")
        elif _is_sparse(known.truth):
            notes.append("No talker has truth for half a second on end. Give a row at least every 0.1 s of speech.")
        elif hint := frame_hint(known.truth, answer.tracks, view_of(array, known.truth), figures):
            notes.append(hint)
    if known.references and answer.voices is not None and known.mixture is None:
        notes.append("The voices were not scored: there is no mix.wav or mix.flac. Name the recording as the case.")
    return Assessment(figures, notes, known.truth, answer.tracks, array, turn)


def _figures(known: Known, answer: Answer) -> dict[str, float]:
    figures: dict[str, float] = {}
    if answer.tracks:
        array = known.array or answer.array
        if array is None:
            raise InputError("Errors depend on the array's shape, which is unknown. Put array.toml beside truth.csv.")
        figures |= score_directions(known.truth, answer.tracks, view_of(array, known.truth))
    if known.places and answer.places:
        figures["position_m"] = position_error(known.places, answer.places)
    if known.references and known.mixture and answer.voices is not None:
        if len(rates := known.sample_rates | answer.sample_rates) > 1:
            raise InputError(
                f"The mixture, the references and the voices are at {' and '.join(map(str, sorted(rates)))} Hz. "
                "Resample them to one rate."
            )
        figures |= score_voices(known.references, answer.voices, known.mixture, rates.pop())
    if not figures:
        raise InputError("Nothing to score: the result has no tracks.csv, and the case lacks mix.wav or references.")
    return {name: figures[name] for name in FIGURES if name in figures}


def _is_sparse(truth: Bearings) -> bool:
    if not is_timed(truth):
        return False
    frames = frames_of(truth, directions_of(truth))
    heard = ((frame, talker) for frame, talkers in frames.items() for talker in talkers)
    return not any(all(talker in frames.get(frame + step, ()) for step in NEIGHBOURS) for frame, talker in heard)
