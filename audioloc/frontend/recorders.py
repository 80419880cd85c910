"""Brings separate recorders into step by their sound, and says by how much."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from audioloc.audio.files import LENGTH_SLACK_S, AudioFiles
from audioloc.audio.recorders import Recorder, Recorders, recorder_of
from audioloc.audio.sources import SoundSource
from audioloc.calibration.clocks import LONGEST_OFFSET_S, Timing, find_clock, narrow_copies
from audioloc.support.aliases import Floats

LONG_S = 1.0  # a recorder that misses less of the first one's time is not worth a warning


class InStep(NamedTuple):
    source: SoundSource
    """The one that was given, if nothing had to change."""
    shares_sound: bool
    """Some recorder hears what the first one does."""
    was_apart: bool
    """Some recorder began at another time."""
    strays: list[str]
    """A clause for each file that has its own length or rate, and could not be aligned."""


def bring_into_step(source: SoundSource) -> InStep:
    """Set each file by the first one's clock. The channels of a single file may also come from several recorders."""
    if isinstance(source, Recorders):
        recorders, notes = source.recorders, source.warnings()
    elif isinstance(source, AudioFiles) and len(source.files) > 1:
        recorders, notes = [recorder_of(file) for file in source.files], source.notes()
    else:
        recorders = [Recorder(f"channel {n}", source, [n]) for n in range(source.channel_count)]
        notes = source.warnings()
    first, copies = recorders[0], _copies(recorders)
    reference = next(copies)
    found = [(find_clock(reference, copy), bool(copy.any())) for copy in copies]

    clauses, strays, timed, gaps = [], [], [first], []
    for recorder, (timing, has_sound) in zip(recorders[1:], found, strict=True):
        timed.append(replace(recorder, clock=timing.clock) if timing else recorder)
        if timing and timing.clock.offsets_s.any():
            clauses.append(_clause(recorder, timing))
        if not timing and not _is_like(recorder, first):
            strays.append(_stray(recorder, first, has_sound, bool(reference.any())))
        gaps += _gaps(recorder, first, timing.offset_s if timing else 0.0)
    if clauses:
        notes = [*notes, f"Brought into step with {first.name}, whose times hold: {'; '.join(clauses)}."]
    notes = [*notes, *(f"{stray}. They are taken to begin together." for stray in strays)]
    if clauses or not all(_is_like(recorder, first) for recorder in recorders):
        aligned = Recorders(timed, source.files, source.name, notes + gaps)
        aligned.paths = source.paths
        source = aligned
    timings = [timing for timing, _ in found if timing]
    return InStep(source, bool(timings), any(timing.offset_s for timing in timings), strays)


def _copies(recorders: list[Recorder]) -> Iterator[Floats]:
    if recorders[0].sound is recorders[-1].sound:
        return narrow_copies(recorders[0].sound, [recorder.channels[0] for recorder in recorders])
    return (copy for recorder in recorders for copy in narrow_copies(recorder.sound, recorder.channels[:1]))


def _is_like(recorder: Recorder, first: Recorder) -> bool:
    """Whether it may be another track of the same recorder."""
    has_same_rate = recorder.sound.sample_rate == first.sound.sample_rate
    return has_same_rate and abs(recorder.duration_s - first.duration_s) <= LENGTH_SLACK_S


def _clause(recorder: Recorder, timing: Timing) -> str:
    parts = []
    if timing.offset_s:
        parts.append(f"began {abs(timing.offset_s):.3f} s {'earlier' if timing.offset_s > 0 else 'later'}")
    if round(timing.drift_ppm):
        parts.append(f"runs about {abs(timing.drift_ppm):.0f} ppm {'fast' if timing.drift_ppm > 0 else 'slow'}")
    parts += [f"slips by {1000 * slip_s:+.1f} ms near {time_s:.0f} s" for time_s, slip_s in timing.slips]
    return f"{recorder.name} {', and '.join(parts) or 'drifts by under 1 ppm'}"


def _stray(recorder: Recorder, first: Recorder, has_sound: bool, first_has_sound: bool) -> str:
    if not (has_sound and first_has_sound):
        cause = f"{(first if has_sound else recorder).name} is silent"
    else:
        cause = f"they are unrelated, and share no sound within {LONGEST_OFFSET_S // 60:.0f} minutes of each other"
    return f"{recorder.name} cannot be brought into step with {first.name}: {cause}"


def _gaps(recorder: Recorder, first: Recorder, offset_s: float) -> list[str]:
    """Return a warning if it misses a part of the first one's time."""
    start_s, end_s = max(-offset_s, 0), min(recorder.duration_s - offset_s, first.duration_s)
    if end_s - start_s > first.duration_s - LONG_S:
        return []
    return [f"Only {start_s:.1f} to {end_s:.1f} s is covered by {recorder.name}. Outside that, its talker is lost."]
