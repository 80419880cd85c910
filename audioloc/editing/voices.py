"""The voices after an edit.

Where rows only changed their number, their sound goes with them: the Wiener estimates of two classes add up to that
of both. Only where the scene itself changed, since a source came, went, or lost its double, is it separated anew.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from audioloc.audio.spool import Spool
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.editing.sources import GONE, ticks
from audioloc.geometry.directions import channel_vectors, from_points, unit_vectors
from audioloc.result import Result, Source
from audioloc.support.aliases import Floats, Ints, Progress
from audioloc.tracking.base import Track

if TYPE_CHECKING:
    from audioloc.frontend.recording import Recording

FADE_S = 0.02  # where sound passes from one voice to another
MARGIN_S = 0.5  # around a changed row, that is separated anew
LEAST_ROWS = 5  # of a change that is worth separating anew
BLOCK = 1 << 18

Stretch = tuple[float, float]


def relabelled(old: Result, sources: Sequence[Source], successors: Mapping[int, Ints]) -> list[Source]:
    """Return the new sources with voices made of the old ones. successors: of each old source's rows."""
    renumbered = {source.id for source in old.sources if (successors[source.id] != source.id).any()}
    with_voices = []
    for new in sources:
        parts = [source for source in old.sources if source.spool and new.id in successors[source.id]]
        if [part.id for part in parts] == [new.id] and new.id not in renumbered:
            with_voices.append(replace(new, spool=parts[0].spool))
            continue
        voice = Spool()
        for start, time_s in _blocks(old):
            shares = (_share(part, successors[part.id] == new.id, time_s) for part in parts)
            sounds = [_read(part, start, len(time_s)) * share for part, share in zip(parts, shares, strict=True)]
            voice.write(start, sum(sounds, np.zeros(len(time_s))))
        with_voices.append(replace(new, spool=voice))
    return with_voices


def changed_stretches(old: Sequence[Source], new: Sequence[Source], successors: Mapping[int, Ints]) -> list[Stretch]:
    """Return those in which another number of sources sounds than did before."""
    size = 1 + max(int(ticks(source)[-1]) for source in (*old, *new))
    before, after = (np.bincount(np.concatenate([*map(ticks, some)]), minlength=size) for some in (old, new))
    differs = before != after
    for source in old:
        differs[ticks(source)[successors[source.id] == GONE]] = True
    time_s = np.flatnonzero(differs) / INTERVALS_PER_S
    clusters = np.split(time_s, np.flatnonzero(np.diff(time_s) > 2 * MARGIN_S) + 1)
    return [(rows[0] - MARGIN_S, rows[-1] + MARGIN_S) for rows in clusters if len(rows) >= LEAST_ROWS]


def separated_anew(
    result: Result, recording: "Recording", stretches: list[Stretch], progress: Progress
) -> list[Source]:
    """Return the sources with these stretches of their voices separated again. The rest stays, sample for sample."""
    from audioloc.pipeline.methods import METHODS  # the separator takes long to load, and few edits need it
    from audioloc.separation import FileSeparator

    new_separator, rate = METHODS.get(result.method, METHODS["auto"]).separator, result.sample_rate
    edges = np.ravel(stretches) - result.start_s
    # An odd number of edges lies before a time within a stretch.
    runs = [
        (run, span)
        for run, span in enumerate(FileSeparator(new_separator, recording).spans)
        if edges.searchsorted(span.start / rate) % 2
        or np.diff(edges.searchsorted([span.start / rate, span.stop / rate]))
    ]
    heard = [s for s in result.sources if ((edges.searchsorted(s.time_s - result.start_s) % 2) == 1).any()]
    voices = {source.id: _copy(source, result) for source in heard}
    tracks = [track_of(source, result) for source in result.sources]
    for done, (run, span) in enumerate(runs):
        progress("separating", done / len(runs))
        with FileSeparator(new_separator, recording, slice(run, run + 1)) as separator:
            (speech,) = separator.separate(tracks)
        inside = np.resize([0, 1, 1, 0], 2 * len(edges))
        share = np.interp(np.array(span) / rate, np.ravel([edges - FADE_S / 2, edges + FADE_S / 2], "F"), inside)
        for number, voice in voices.items():
            anew = speech.voices.get(number, np.zeros(len(span)))
            voice.write(span.start, (1 - share) * voice.read(span.start, len(span)) + share * anew)
    return [replace(source, spool=voices.get(source.id, source.spool)) for source in result.sources]


def track_of(source: Source, result: Result) -> Track:
    """Return it as the stages have it: with vectors, and with times from the start of the span."""
    if result.array.close:
        directions = channel_vectors(np.full(len(source.time_s), source.channel or 0))
    elif source.position_m is None:
        directions = unit_vectors(np.nan_to_num(source.azimuth_deg), source.elevation_deg)
    else:
        directions = from_points(result.array, source.position_m)
    return Track(source.id, source.time_s - result.start_s, directions, source.confidence, source.kind)


def _blocks(result: Result) -> Iterator[tuple[int, Floats]]:
    """Yield the first sample of each block of a voice, and the times of its samples."""
    length = round(result.duration_s * result.sample_rate)
    for start in range(0, length, BLOCK):
        yield start, result.start_s + np.arange(start, min(start + BLOCK, length)) / result.sample_rate


def _read(source: Source, start: int, count: int) -> Floats:
    assert source.spool is not None
    samples = source.spool.read(start, count)
    return np.pad(samples, (0, count - len(samples)))


def _copy(source: Source, result: Result) -> Spool:
    voice = Spool()
    for start, time_s in _blocks(result):
        voice.write(start, _read(source, start, len(time_s)))
    return voice


def _share(source: Source, is_chosen: np.ndarray, time_s: Floats) -> Floats | float:
    """Return the part of a voice that goes with some of its rows. It changes hands midway between two rows."""
    changes = np.flatnonzero(np.diff(is_chosen))
    if not len(changes):
        return 1.0
    middles = (source.time_s[changes] + source.time_s[changes + 1]) / 2
    knots = np.ravel([middles - FADE_S / 2, middles + FADE_S / 2], "F")
    return np.interp(time_s, knots, np.ravel([is_chosen[changes], is_chosen[changes + 1]], "F").astype(float))
