"""From a result and a recogniser to the lines of a transcript."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import soxr

from audioloc.detection.intervals import INTERVAL_S
from audioloc.geometry.directions import angles, unit_vectors
from audioloc.output.transcript import Line
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats, Progress

RATE = 16000  # Whisper's
PAUSE_S = 1.0  # a shorter silence is within a phrase, whose words help the recogniser with each other
LONGEST_S = 15.0  # about a subtitle's worth; Whisper itself takes 30 s
MARGIN_S = 0.3  # the tracker misses a quiet first or last syllable
SHORTEST_S = 0.3  # of tracked sound; less holds no word, and Whisper would make one up
_FRAME_S = 0.2  # a cut goes in the middle of the quietest stretch this long


class Recogniser(Protocol):
    """Both take (samples,) at RATE."""

    def language(self, sound: Floats) -> str:
        """Return the code of the language that is spoken."""

    def words(self, sound: Floats, language: str) -> str:
        """Return what is said; nothing if it is no speech."""


def transcribe(result: Result, recogniser: Recogniser, progress: Progress) -> list[Line]:
    """Return the talkers' lines in order of time. Other sounds, and the silence between turns, are never heard."""
    phrases = {talker: [*phrases_of(talker, result)] for talker in result.talkers}
    lines, done, total = [], 0, sum(map(len, phrases.values()))
    for talker, spans in phrases.items():
        if not spans:
            continue
        # A word or two cannot tell a language, so each talker's longest phrase speaks for all of theirs.
        language = recogniser.language(_sound(talker, *max(spans, key=lambda span: span[1] - span[0]), result))
        for start, end in spans:
            progress("transcribing", done / total)
            done += 1
            sound = _sound(talker, start, end, result)
            if sound.any() and (text := " ".join(recogniser.words(sound, language).split())):
                lines.append(_line(talker, start, end, text))
    return sorted(lines, key=lambda line: (line.start_s, line.source))


def phrases_of(talker: Source, result: Result) -> Iterator[tuple[float, float]]:
    """Yield start and end, in seconds, of stretches that do not overlap and are at most LONGEST_S long."""
    for rows in np.split(talker.time_s, np.flatnonzero(np.diff(talker.time_s) > PAUSE_S) + 1):
        if len(rows) < round(SHORTEST_S / INTERVAL_S):
            continue
        reach = MARGIN_S + INTERVAL_S / 2
        start = max(float(rows[0]) - reach, result.start_s)
        end = min(float(rows[-1]) + reach, result.start_s + result.duration_s)
        while end - start > LONGEST_S:
            shortest = LONGEST_S / 3
            cut = _quietest(talker, start + shortest, min(start + LONGEST_S, end - shortest), result)
            yield start, cut
            start = cut
        yield start, end


def _quietest(talker: Source, start: float, end: float, result: Result) -> float:
    energy, size = np.cumsum(_sound(talker, start, end, result).astype(float) ** 2), round(_FRAME_S * RATE)
    return start + (int(np.argmin(energy[size:] - energy[:-size])) + size / 2) / RATE


def _sound(talker: Source, start: float, end: float, result: Result) -> Floats:
    assert talker.spool is not None
    rate = result.sample_rate
    samples = talker.spool.read(round((start - result.start_s) * rate), round((end - start) * rate))
    return samples if rate == RATE else soxr.resample(samples, rate, RATE)


def _line(talker: Source, start: float, end: float, text: str) -> Line:
    rows = (start <= talker.time_s) & (talker.time_s <= end)
    azimuth, elevation = angles(unit_vectors(talker.azimuth_deg[rows], talker.elevation_deg[rows]).mean(axis=0))
    height = None if math.isnan(talker.elevation_deg[0]) else round(float(elevation), 1) + 0.0
    bearing = None if math.isnan(azimuth) else round(float(azimuth), 1) % 360
    return Line(round(start, 3), round(end, 3), talker.id, bearing, height, text)
