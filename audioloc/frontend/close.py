"""Recognises a recording with a microphone for each talker.

The microphones of a compact array hear the same low notes, and everyone at much the same level. Close ones do neither:
each talker is loudest and earliest at one of them, or is heard on one channel alone.
"""

import re
from itertools import combinations

import numpy as np
import scipy  # its parts load on first use

from audioloc.audio.blocks import LARGEST_SAMPLE, name_channels
from audioloc.audio.coherence import Coherence
from audioloc.audio.sources import SoundSource
from audioloc.calibration.channels import Unrelated, find_microphones
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.patterns import ClosePicker, patterns_of
from audioloc.calibration.recognition import recognise
from audioloc.calibration.seats import CLEAR, Seat, find_seats
from audioloc.errors import InputError
from audioloc.frontend.recorders import bring_into_step
from audioloc.geometry.array import Array, changed, channels_of, for_channels
from audioloc.geometry.keys import MAX_MICROPHONES
from audioloc.support.aliases import Floats

OPENING_S = 20  # in which a compact array is known, and spared the rest
LOW_HZ = 500.0
COMPACT = 0.75  # coherence below LOW_HZ. In diffuse sound, microphones up to some 25 cm apart have more
SWING_DB = 12.0  # by which the level between two microphones changes with the talker: each is twice as near to one
SWING_S = 0.0015  # and the delay, by more than a head or a compact array allows
APART_DB = 3.0  # as SWING_DB, for recorders that began at different times and so are hardly one array
NEAR_DB = 16.0  # as SWING_DB, where a geometry is given and would be overruled
TURN_TAKING = 0.6  # two sides of a call speak at once for less than this share of what chance would give
SPEECH_DB = 25.0  # under a channel's loud moments
MIX = re.compile(r"(?i)mix[ _-]?(l|r|left|right)?|(l|r|left|right)[ _-]?mix")
RECOGNISED = "Each talker seems to have a microphone, so there are no angles. Confirm it with --array close."


def as_close(source: SoundSource, array: Array | None, opening: SoundSource) -> tuple[SoundSource, Array] | None:
    """Return the sound on one clock, and its array, if that is or should be `close`.

    array: the one that was given, if any. opening: the span of the source that is wanted.
    """
    if not 2 <= source.channel_count <= MAX_MICROPHONES:
        return None
    if array is None:
        # A mix is like every track, and would make them seem near each other.
        return _recognised(source) if _mixes(source) or not _is_compact(opening) else None
    if array.close:
        return bring_into_step(source).source, _for_tracks(array, source)
    if array.wide and source.channel_count > max(channels_of(array)):
        samples = _excerpt(opening)[:, channels_of(array)]
        if _has_swing(_seats(samples, source.sample_rate), NEAR_DB):
            close = changed(array, close=True, facing=None, pattern=None, front=None)
            close.caveats = ("These microphones lie close to the talkers' mouths, so there are no angles.",)
            return source, close
    return None


def _recognised(source: SoundSource) -> tuple[SoundSource, Array] | None:
    aligned, shares_sound, was_apart, strays = bring_into_step(source)
    array = _for_tracks(Array.load("close"), source)
    samples, rate = _excerpt(aligned)[:, channels_of(array)], aligned.sample_rate
    if recognise(samples, rate):  # B-format or panned stereo, whose channels also differ in level
        return None
    if not shares_sound:
        is_close = _take_turns(samples, rate)
    elif len(seats := _seats(samples, rate)) < 2 and was_apart:
        is_close = not _is_compact(aligned)
    else:
        is_close = _has_swing(seats, APART_DB if was_apart else SWING_DB) or _is_no_array(samples, rate)
    if strays and (shares_sound or not is_close):
        raise InputError(
            f"{strays[0]}. Leave that file out, or check that it is of the same occasion. If all the files did begin "
            "together, add --array close."
        )
    if not is_close:
        return None
    array.caveats += (RECOGNISED,)
    return aligned, array


def _for_tracks(array: Array, source: SoundSource) -> Array:
    """Return the array for these channels. Unless it names its own, those that iXML calls a mix are left out."""
    mixes = _mixes(source)
    if not (array.takes_all and mixes and source.channel_count - len(mixes) > 1):
        return for_channels(array, source.channel_count)
    array = Array(close=True, channels=[n for n in range(source.channel_count) if n not in mixes], name=array.name)
    array.caveats = (f"Left out as the recorder's mix, by its name: {name_channels(mixes)}.",)
    return array


def _mixes(source: SoundSource) -> list[int]:
    names = [file.track_names.get(channel, "") for file in source.files for channel in range(file.channels)]
    return [channel for channel, name in enumerate(names) if MIX.fullmatch(name)]


def _excerpt(source: SoundSource) -> Floats:
    return Excerpts(source.blocks, source.sample_rate, source.length, source.channel_count).liveliest()


def _is_compact(source: SoundSource) -> bool:
    """Whether three microphones are near each other, or most of those that have sound."""
    coherence, live = Coherence(source.channel_count, source.sample_rate), np.zeros(source.channel_count, bool)
    for block in source.blocks(source.sample_rate, 0, OPENING_S * source.sample_rate):
        coherence.push(finite := np.where(abs(block) <= LARGEST_SAMPLE, block, 0))
        live |= finite.any(axis=0)
    near = abs(coherence.matrix[coherence.frequencies < LOW_HZ]).mean(axis=0) > COMPACT
    largest = np.bincount(scipy.sparse.csgraph.connected_components(near)[1]).max()
    return bool(largest >= 3 or largest > max(live.sum() / 2, 1))


def _is_no_array(samples: Floats, sample_rate: int) -> bool:
    try:
        find_microphones(samples, sample_rate, "")
    except InputError as error:
        return isinstance(error, Unrelated)
    return False


def _intervals(samples: Floats, sample_rate: int) -> Floats:
    size = sample_rate // 10  # as the tracker has them
    return samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])


def _seats(samples: Floats, sample_rate: int) -> list[Seat]:
    picker = ClosePicker(sample_rate)
    return find_seats(patterns_of([picker.detect([one])[0] for one in _intervals(samples, sample_rate)]))


def _has_swing(seats: list[Seat], least_db: float) -> bool:
    """Whether two talkers are each much louder, and earlier, at a microphone of their own."""
    for a, b in combinations(sorted(seats, key=lambda seat: seat.mic), 2):
        if a.mic == b.mic:
            continue
        ours, theirs = (seat.typical.shares[a.mic] / seat.typical.shares[b.mic] for seat in (a, b))
        pair = list(combinations(range(len(a.typical.shares)), 2)).index((a.mic, b.mic))
        has_delays = min(a.typical.clarity[pair], b.typical.clarity[pair]) >= CLEAR
        is_earlier = not has_delays or a.typical.delays_s[pair] - b.typical.delays_s[pair] > SWING_S
        if 10 * np.log10(ours / theirs) > least_db and is_earlier:
            return True
    return False


def _take_turns(samples: Floats, sample_rate: int) -> bool:
    """Whether channels that share no sound are the sides of one conversation."""
    power = np.diff(_intervals(samples, sample_rate), axis=1).var(axis=1)
    quiet, loud = np.quantile(power, [0.05, 0.95], axis=0)
    is_speech = loud > 10 ** (SPEECH_DB / 10) * quiet
    speaking = (power > 10 ** (-SPEECH_DB / 10) * loud)[:, is_speech].astype(float)
    # A long silence of all would pass for agreement.
    speaking = speaking[scipy.ndimage.maximum_filter1d(speaking.any(axis=1), 11)]
    if not len(speaking):
        return False
    pairs = np.triu_indices(speaking.shape[1], 1)
    at_once, by_chance = speaking.T @ speaking / len(speaking), np.outer(*[speaking.mean(axis=0)] * 2)
    return bool(at_once[pairs].sum() < TURN_TAKING * by_chance[pairs].sum())
