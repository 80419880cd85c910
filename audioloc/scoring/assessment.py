"""A result's figures, and what a reader should know about them."""

from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.array import Array
from audioloc.scoring.dcase import score_dcase
from audioloc.scoring.frames import turned_onto
from audioloc.scoring.known import Known, check_case, known_from, within
from audioloc.scoring.locata import score_locata
from audioloc.scoring.misalignment import frame_hint
from audioloc.scoring.pose import Axes, along
from audioloc.scoring.sides import Answer, answer_from
from audioloc.scoring.tracks import NEIGHBOURS, diarisation_error, frames_of, position_error, score_directions, view_of
from audioloc.scoring.truth import Bearings, directions_of, has_angles, is_timed
from audioloc.scoring.turns import Weighted, score_turns, speakers_of, turns_of
from audioloc.scoring.voices import score_voices
from audioloc.scoring.words import score_words
from audioloc.support.aliases import Floats
from audioloc.support.text import brief

MAX_COLLAR_S = 10.0
OVERHANG_S = 1.0  # a truth that goes on for longer than this after the result is that of a longer recording

FIGURES = {
    "error_deg": "mean error of the directions, in degrees",
    "position_m": "mean error of the positions on the floor plan, in metres; a miss counts 1",
    "f1": "F1 of directions within 20°, frame by frame (1 is best)",
    "idf1": "F1 of directions when each talker may use one track only",
    "found": "share of the fixed talkers that were found",
    "count_ok": "1 if there are as many tracks as talkers",
    "sdr_gain_db": "SDR of the voices above that of the first microphone, or of a talker's best close one, in dB",
    "ospa_deg": "error with each miss and false alarm counted as 20°",
    "miss_rate": "share of the speech without a track",
    "false_alarm_rate": "share of the tracks' frames without a talker",
    "id_swaps": "times that a talker changed track",
    "der": "diarisation error rate: missed, false and confused speech over all speech",
    "der_miss": "the part of der that is missed speech",
    "der_false_alarm": "the part that is false speech",
    "der_confusion": "the part that is given to the wrong talker",
    "jer": "Jaccard error rate: as der, with every talker counted alike",
    "cpwer": "word error rate of each talker's words, against the source that fits best",
    "leak_db": "level of a voice while its talker is silent, over that while they speak, in dB",
    "dcase_le_deg": "DCASE's localisation error of speech: the mean angle of all pairs, in degrees",
    "dcase_lr": "DCASE's localisation recall of speech, at any angle",
    "dcase_f": "DCASE's F-score of speech, within 20°",
    "sound_le_deg": "the localisation error of the other sounds, in degrees",
    "sound_lr": "their localisation recall",
    "sound_f": "their F-score",
    "locata_azimuth_deg": "LOCATA's azimuth error within its gate of 30°",
    "locata_elevation_deg": "LOCATA's elevation error",
    "locata_miss": "LOCATA's share of voice activity without a track: 1 less the probability of detection",
    "locata_false_per_s": "LOCATA's false estimates a second",
}


@dataclass(frozen=True)
class Assessment:
    figures: dict[str, float]
    """Those of FIGURES that apply, in that order."""
    weights: dict[str, float]
    """Of each figure, in the mean over a corpus."""
    notes: list[str]
    truth: Bearings
    tracks: Bearings | None
    frame: Axes
    """The axes along which `truth` and `tracks` are given: the result's."""
    array: Array | None
    turn: Floats
    """(3, 3): takes the result's directions, as rows, to the truth's frame. `tracks` are turned already."""
    names: dict[int, str]
    true_names: dict[int, str]
    """Of the tracks, and of the true talkers, that have one."""


def score(
    case: Any, result: Any, *, collar_s: float | None = None, uem: str | PathLike[str] | None = None
) -> dict[str, float]:
    """Return a result's figures against the truth, by name; docs/scoring.md defines them.

    case: a folder with truth.csv; an RTTM, DCASE, SegLST or STM file; a LOCATA folder; or what `simulate` returns.
    result: a result folder, an RTTM, or what `track` or `separate` returns.
    collar_s: the seconds on either side of each true start and end that DER and JER leave out.
    uem: a file with the spans in which they are scored.
    """
    return assess(case, result, collar_s=collar_s, uem=uem, hints=False).figures


def assess(
    case: Any, result: Any, *, collar_s: float | None = None, uem: str | PathLike[str] | None = None, hints: bool = True
) -> Assessment:
    """Score. hints: look for the faults of a truth file that make good results look bad."""
    check_collar(collar_s)
    try:
        answer = answer_from(result)
    except InputError:
        check_case(case)  # if the two were swapped, this says so
        raise
    known = known_from(case, answer.ids, None if uem is None else Path(uem))
    notes = []
    if answer.span and (answer.span[0] > 0 or (known.truth.time_s > answer.span[1] + OVERHANG_S).any()):
        known = within(known, answer.span)
        notes.append(
            "The result covers {:g} to {:g} s of the recording, and only that was scored.".format(*answer.span)
        )
    answer, turn = turned_onto(known, answer)
    array = known.array or answer.array
    # What an array can tell depends on its own axes, so those are used wherever the truth has times to turn it by.
    frame: Axes = "array" if is_timed(known.truth) else known.frame
    truth, tracks = _along(known, answer, frame)

    weighted = _score_activity(known, answer, collar_s) | _score_sound(known, answer)
    if tracks and has_angles(truth) and has_angles(tracks):
        weighted |= _score_places(replace(known, truth=truth), replace(answer, tracks=tracks), array)
    if not weighted:
        if answer.tracks:
            raise InputError(
                "Nothing to score: the truth has no talker in the time that the result covers. Check both."
            )
        raise InputError("Nothing to score: the result has no tracks.csv, and the case lacks mix.wav or references.")
    figures = {name: weighted[name][0] for name in FIGURES if name in weighted}

    notes += _omissions(known, answer)
    if hints and array and tracks and "error_deg" in figures:
        if array.estimated:
            notes.append("The geometry was estimated, so its 0° is not the truth's. Put array.toml beside truth.csv.")
        elif _is_sparse(truth):
            notes.append("No talker has truth for half a second on end. Give a row at least every 0.1 s of speech.")
        elif hint := frame_hint(truth, tracks, view_of(array, truth), figures):
            notes.append(hint)
    shown = answer.frame if is_timed(known.truth) else frame
    weights = {name: float(weighted[name][1]) for name in figures}
    true_names = dict(enumerate(speakers_of(known.turns or []), 1))
    return Assessment(
        figures, weights, notes, *_along(known, answer, shown), shown, array, turn, answer.names, true_names
    )


def check_collar(collar_s: object) -> None:
    if collar_s is not None and not (isinstance(collar_s, Real) and 0 <= float(collar_s) <= MAX_COLLAR_S):
        raise InputError(f"The collar must be from 0 to {MAX_COLLAR_S:g} seconds, such as 0.25, not {brief(collar_s)}.")


def _along(known: Known, answer: Answer, frame: Axes) -> tuple[Bearings, Bearings | None]:
    """Return the true talkers and the tracks along these axes. Without a pose they stay as they are."""
    if known.pose is None:
        return known.truth, answer.tracks
    tracks = answer.tracks and along(answer.tracks, known.pose, answer.frame, frame)
    return along(known.truth, known.pose, known.frame, frame), tracks


def _score_activity(known: Known, answer: Answer, collar_s: float | None) -> Weighted:
    """Return the figures of who spoke when, which need no angles."""
    if answer.tracks is None or not (len(known.truth.source) or known.turns):
        return {}
    figures: Weighted = {"count_ok": (float(len(set(known.truth.source)) == len(set(answer.tracks.source))), 1)}
    if known.turns is not None or (is_timed(known.truth) and (collar_s is not None or known.uem)):
        found = turns_of(_talkers(answer, answer.tracks)) if answer.turns is None else answer.turns
        figures |= score_turns(known.turns or turns_of(known.truth), found, collar_s or 0, known.uem)
    elif is_timed(known.truth):
        figures["der"] = diarisation_error(known.truth, answer.tracks)
    if known.words and answer.words is not None:
        figures |= score_words(known.words, answer.words)
    return figures


def _score_places(known: Known, answer: Answer, array: Array | None) -> Weighted:
    """Return the figures of directions and positions. The talkers of both sides lie along the same axes."""
    assert answer.tracks is not None
    if array is None:
        raise InputError("Errors depend on the array's shape, which is unknown. Put array.toml beside truth.csv.")
    figures: Weighted = {}
    if len(known.truth.source):
        own = score_directions(known.truth, answer.tracks, view_of(array, known.truth))
        figures |= {name: (value, 1) for name, value in own.items()}
        if known.is_dcase:
            figures |= score_dcase(known.truth, _talkers(answer, answer.tracks))
    if known.places and answer.places:
        figures["position_m"] = position_error(known.places, answer.places), 1
    if known.locata_sources:
        figures |= score_locata(known.locata_sources, answer.tracks)
    if known.sounds and len(known.sounds.source) and is_timed(known.sounds) and answer.sounds:
        found = along(answer.sounds, known.pose, answer.frame, known.frame) if known.pose else answer.sounds
        view = None if known.is_dcase else view_of(array, known.sounds)
        figures |= score_dcase(known.sounds, found, "sound", view)
    return figures


def _score_sound(known: Known, answer: Answer) -> Weighted:
    if not (known.references and known.channels) or answer.voices is None:
        return {}
    if len(rates := known.sample_rates | answer.sample_rates) > 1:
        raise InputError(
            f"The mixture, the references and the voices are at {' and '.join(map(str, sorted(rates)))} Hz. "
            "Resample them to one rate."
        )
    figures = score_voices(known.references, answer.voices, known.channels, rates.pop())
    return {name: (value, 1) for name, value in figures.items()}


def _talkers(answer: Answer, tracks: Bearings) -> Bearings:
    """Return the tracks without the other sounds, which stand in for the talkers of a result that has none."""
    return tracks if answer.sounds is None else tracks[~np.isin(tracks.source, answer.sounds.source)]


def _omissions(known: Known, answer: Answer) -> list[str]:
    """Return a note for each thing that the truth has, but that could not be scored as it should."""
    notes = []
    if known.references and answer.voices is not None and not known.channels:
        notes.append("The voices were not scored: there is no mix.wav or mix.flac. Name the recording as the case.")
    if known.words and answer.words is None:
        notes.append("The words were not scored: the result has no transcript. Run `audioloc transcribe` on it.")
    if answer.tracks and has_angles(known.truth):
        if not has_angles(answer.tracks):
            notes.append("The directions were not scored: the result has none.")
        elif answer.frame != known.frame and known.pose is None:
            notes.append(
                f"The result is along the {answer.frame}'s axes, and the truth was taken to be so too. "
                "If it is not, put pose.csv and truth.json beside it."
            )
    return notes


def _is_sparse(truth: Bearings) -> bool:
    if not is_timed(truth):
        return False
    frames = frames_of(truth, directions_of(truth))
    heard = ((frame, talker) for frame, talkers in frames.items() for talker in talkers)
    return not any(all(talker in frames.get(frame + step, ()) for step in NEIGHBOURS) for frame, talker in heard)
