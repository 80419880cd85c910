"""A file with a microphone for each talker: its evidence, and the names that its recorder knows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

from audioloc.calibration.patterns import CloseCells, ClosePicker
from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.directions import nearest_mic
from audioloc.geometry.selection import voice_mic
from audioloc.identity.evidence import Evidence
from audioloc.identity.rows import joined
from audioloc.pipeline.methods import METHODS, find_method
from audioloc.pipeline.observation import BATCH_S, Stages, batches_of
from audioloc.pipeline.settings import Settings
from audioloc.separation.offline.bleed import levels_of
from audioloc.support.aliases import Floats
from audioloc.support.threads import one_ahead
from audioloc.tracking.base import Track
from audioloc.tracking.close import seats_of, sightings_of

PASSES = 3
UNNAMED = re.compile(r"(?i)(tr|trk|track|in|input|ch|channel|mic)?[\s_-]*[0-9]*")  # as a recorder calls its tracks


def observe_close(recording: Recording, settings: Settings, progress: Callable[[float], None]) -> Evidence:
    """As `observe`, in three passes: for the seats, for their turns, and for their voices."""
    rate, stages = recording.sample_rate, Stages(recording.array, recording.sample_rate, settings)

    def batches(number: int) -> Iterator[list[Floats]]:
        for n, batch in enumerate(batches_of(recording.blocks(BATCH_S * rate), rate)):
            progress((number + n * BATCH_S * rate / recording.length) / PASSES)
            yield batch

    def cells(number: int) -> Iterator[list[CloseCells]]:
        return map(ClosePicker(rate).detect, batches(number))

    with one_ahead(cells(0)) as picked:
        seats = seats_of(chain.from_iterable(picked), settings.sources)
    parts = []
    if seats:
        with one_ahead(cells(1)) as picked:
            sightings = iter(sightings_of(chain.from_iterable(picked), seats, recording.array))
        with one_ahead(batches(2)) as read:
            parts = [stages.observer.observe(batch, list(islice(sightings, len(batch)))) for batch in read]
    progress(1.0)
    stop = recording.length * INTERVALS_PER_S // rate
    return Evidence.of(joined(*parts), 0, stop, stages.last_embeddings(), stages.trained_model)


def voice_channel(array: Array, settings: Settings, track: Track) -> int:
    """Return the channel at which a voice is given. On an array, only the default separator for files chooses it."""
    method = find_method(settings.method)
    chooses = not settings.causal and not method.way and method.separator is METHODS["auto"].separator
    return channels_of(array)[voice_mic(array, track.directions) if array.close or chooses else 0]


def with_track_names(recording: Recording, tracks: list[Track]) -> list[Track]:
    """Give each channel's name in iXML to its loudest talker, unless they have a name, or another has that one."""
    names = [recording.channel_names[channel] for channel in channels_of(recording.array)]
    names = [name if name and names.count(name) == 1 and not UNNAMED.fullmatch(name) else None for name in names]
    if not tracks or not any(names):
        return tracks
    levels, _ = levels_of(recording, tracks)
    mics, named = [nearest_mic(recording.array, track.directions) for track in tracks], list(tracks)
    for mic in set(mics):
        owner = max((n for n, own in enumerate(mics) if own == mic), key=lambda n: levels[n, mic])
        if not tracks[owner].name and all(track.name != names[mic] for track in tracks):
            named[owner] = replace(tracks[owner], name=names[mic])
    return named
