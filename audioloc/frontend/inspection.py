"""The full examination behind `audioloc check`: levels, faults, and the array that fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np

from audioloc.audio.alignment import Aligner
from audioloc.audio.blocks import LARGEST_SAMPLE, name_channels
from audioloc.audio.coherence import Coherence
from audioloc.calibration.diagnosis import (
    MIN_SECONDS,
    BandCoherence,
    Diagnosis,
    diagnose,
    explained_share,
    informative_bands,
    raw_signals,
)
from audioloc.calibration.directional import judge
from audioloc.calibration.excerpts import Excerpts
from audioloc.calibration.monitor import describe, has_diagnosis
from audioloc.calibration.order import symmetries
from audioloc.calibration.recognition import misreading
from audioloc.frontend.recording import Recording
from audioloc.frontend.screen import WINDOW_S, Meter
from audioloc.geometry.array import Array, changed, channels_of, subarray
from audioloc.geometry.keys import MAX_MICROPHONES
from audioloc.support.aliases import Floats

ENOUGH_S = 20.0  # of speech
CONVENTION = "Where the array's 0° points in the room, or whether these positions are its mirror image."


@dataclass(frozen=True)
class Level:
    """One channel. Decibels are relative to full scale, and -inf for silence."""

    channel: int
    level_db: float
    noise_db: float
    """In its quietest quarter of a second."""
    peak_db: float
    clipped: float
    """The share of its samples."""


@dataclass(frozen=True)
class Inspection:
    levels: list[Level]
    faults: list[str]
    """A clause for each; dead and duplicated channels are in the recording's warnings."""
    array: Array
    """With the faults mended."""
    fit: tuple[float, float] | None
    """The share of the coherence that the given array explains, and the mended one; None if too little was heard."""
    doubts: list[str]
    """What sound cannot tell."""
    verdict: str = ""
    """Stands in for the fit, where the array is of the wrong kind or cannot be judged."""


def inspect(recording: Recording) -> Inspection:
    """Examine every channel, including those that the array leaves out: one of them may be the missing microphone.

    If a fault begins midway, the sound before it is examined.
    """
    given = recording.given_array
    if recording.changes and recording.changes[0].sample >= MIN_SECONDS * recording.sample_rate:
        recording = replace(recording, length=recording.changes[0].sample)  # the wiring that an array file can hold
    spare = [channel for channel in range(recording.channel_count) if channel not in channels_of(given)]
    channels = sorted(channels_of(given) + spare[:MAX_MICROPHONES])
    rate = recording.sample_rate
    if given.close:
        verdict = "Each talker has a microphone, so there is no geometry to check. Use --array close."
        return Inspection(_listen(recording, channels, given)[0], [], given, None, [], verdict)
    samples = Excerpts(recording.blocks, rate, recording.length, len(recording.array)).liveliest()
    clause = "" if given.estimated else misreading(recording.array, samples, rate)
    if clause or not has_diagnosis(given):
        return _by_response(recording.array, samples, rate, _listen(recording, channels, given)[0], clause)
    array, late = _brought_into_step(recording)
    levels, coherence = _listen(recording, channels, array)

    def heard(array: Array) -> BandCoherence | None:
        sound = informative_bands(coherence, [channels.index(channel) for channel in channels_of(array)])
        return sound and sound.flipped(np.array(array.polarity, float))

    if (sound := heard(array)) is None:
        return Inspection(levels, [], array, None, _blind_spots(array))
    if array.estimated:
        share = explained_share(array, sound)
        return Inspection(levels, [], array, (share, share), [CONVENTION])
    diagnosis = diagnose(array, sound, thorough=True)
    faults, doubts = list(late), []

    good = [channel for mic, channel in enumerate(channels_of(array)) if mic not in diagnosis.foreign]
    if len(good) < len(given):
        whole = BandCoherence(coherence.matrix, coherence.frequencies)
        raw = [channels[signal] for signal in raw_signals(whole) if not _is_copy(whole, signal, good, channels)]
        for mapped in _other_maps(recording, good, [channel for channel in raw if channel in spare]):
            remapped = _rebuilt(array, given.positions, mapped, front=given.front)
            if (sound := heard(remapped)) and not (second := diagnose(remapped, sound, thorough=True)).foreign:
                foreign = tuple(mic for mic in diagnosis.foreign if channels_of(array)[mic] not in mapped)
                faults += describe(Diagnosis(foreign=foreign), channels_of(array))
                extra = sorted(set(mapped) - set(channels_of(array)))
                faults.append(f"the array leaves out the microphone{'s' * (len(extra) > 1)} on {name_channels(extra)}")
                array, diagnosis = remapped, second
                break

    # A gross fault can hide a finer one, so look once more after mending.
    for _ in range(2):
        faults += describe(diagnosis, channels_of(array))
        doubts += _other_orders(array, diagnosis)
        array = _mended(array, diagnosis)
        if not diagnosis or (sound := heard(array)) is None:
            break
        diagnosis = diagnose(array, sound, thorough=True)
    after = explained_share(array, sound) if (sound := heard(array)) else 0.0
    if late:
        coherence = _listen(recording, channels, given)[1]
    before = explained_share(given, sound) if (sound := heard(given)) else 0.0
    return Inspection(levels, list(dict.fromkeys(faults)), array, (before, after), doubts + _blind_spots(array))


def _by_response(array: Array, samples: Floats, sample_rate: int, levels: list[Level], clause: str) -> Inspection:
    """Examine what `diagnose` does not serve. clause: why the sound is of another kind than the array, if it is."""
    if clause:
        return Inspection(levels, [clause], array, None, [], f"The sound does not fit the array: {clause}.")
    if array.wide:
        verdict = "The wiring of so wide an array is not checked. Speak from a known place, and see what `track` says."
        return Inspection(levels, [], array, None, [], verdict)
    doubts = ["Whether the channels are a turn or a mirror image of the true order, where the array is symmetric."]
    doubts.append("The scale and the timing of microphones that are not bare: those were not checked.")
    if (judged := judge(array, samples, sample_rate)) is None:
        return Inspection(levels, [], array, None, doubts)
    diagnosis, before, after = judged
    return Inspection(
        levels, describe(diagnosis, channels_of(array)), _mended(array, diagnosis), (before, after), doubts
    )


def _brought_into_step(recording: Recording) -> tuple[Array, list[str]]:
    """Return the array with the timing of its channels mended, and a clause for each fault of timing."""
    array, rate = recording.array, recording.sample_rate
    # The blocks are those of the microphones, with the array's own polarity and timing applied.
    excerpts = Excerpts(recording.blocks, rate, recording.length, len(array))
    if array.estimated or not (timing := excerpts.timing(Array(array.positions))):
        return array, []
    delay_s = timing.delay_s + array.delay_s
    mended = changed(array, delay_s=delay_s - delay_s.min(), drift_ppm=timing.drift_ppm + array.drift_ppm)
    return mended, timing.clauses(channels_of(array), rate)


def _other_maps(recording: Recording, good: list[int], spare: list[int]) -> Iterator[list[int]]:
    """Yield channel maps that fill up the good channels with spare ones. A rotation of the device's is likeliest."""
    given, count = channels_of(recording.given_array), recording.channel_count
    for shift in range(1, count if spare else 0):
        # Among rotated channels a good microphone can sound foreign, so those get another chance.
        if set(rotated := [(channel + shift) % count for channel in given]) <= {*channels_of(recording.array), *spare}:
            yield rotated
    for extra in islice(combinations(spare, len(given) - len(good)), 20):
        yield sorted([*good, *extra])


def _listen(recording: Recording, channels: list[int], array: Array) -> tuple[list[Level], Coherence]:
    """Return the channels' levels as they are, and their coherence once the array's timing is applied."""
    delay_s, drift_ppm = (_by_channel(array, each, channels, 0) for each in (array.delay_s, array.drift_ppm))
    aligner = Aligner(delay_s, drift_ppm, recording.sample_rate)
    meter, coherence = Meter(len(channels)), Coherence(len(channels), recording.sample_rate, enough_s=ENOUGH_S)
    noise, size = np.full(len(channels), np.inf), int(WINDOW_S * recording.sample_rate)
    for block in recording.raw_blocks(size, stop=recording.length):
        samples = np.where(abs(block[:, channels]) <= LARGEST_SAMPLE, block[:, channels], 0)
        meter.push(np.ascontiguousarray(samples.T))
        if not coherence.full:
            coherence.push(aligner.push(samples))
        if len(samples) == size:
            power = samples.var(axis=0, dtype=float)
            noise = np.minimum(noise, np.where(power > 0, power, np.inf))  # digital silence is no noise floor
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10([meter.variance, np.where(noise < np.inf, noise, 0), meter.peak**2])
    return [Level(channel, *row) for channel, *row in zip(channels, *decibels, meter.clipped, strict=True)], coherence


def _is_copy(sound: BandCoherence, signal: int, good: list[int], channels: list[int]) -> bool:
    likeness = abs(sound.coherence[:, signal, [channels.index(channel) for channel in good]]).mean(axis=0)
    return bool(likeness.max() > 0.999)


def _by_channel(array: Array, values: Sequence[float], channels: list[int], default: float) -> Floats:
    """Return the microphones' values for these channels."""
    known = dict(zip(channels_of(array), values, strict=True))
    return np.array([known.get(channel, default) for channel in channels])


def _rebuilt(
    array: Array, positions: Floats, channels: list[int], *, front: Floats | None, inverted: tuple[int, ...] = ()
) -> Array:
    """Return the array at new positions and channels. Polarity and timing belong to a channel, and go with it."""
    signs = _by_channel(array, array.polarity, channels, 1) * np.where(np.isin(channels, inverted), -1, 1)
    return changed(
        array,
        positions=positions,
        channels=None if array.channels is None and channels == channels_of(array) else channels,
        playback=None if set(array.playback) & set(channels) else array.playback,
        front=front,
        polarity=signs.tolist(),
        delay_s=_by_channel(array, array.delay_s, channels, 0),
        drift_ppm=_by_channel(array, array.drift_ppm, channels, 0),
    )


def _mended(array: Array, diagnosis: Diagnosis) -> Array:
    channels = channels_of(array)
    order = diagnosis.orders[0] if diagnosis.orders else range(len(array))
    inverted = tuple(channels[signal] for signal in diagnosis.inverted)
    positions, mapped = array.positions * diagnosis.scale, [channels[signal] for signal in order]
    mended = _rebuilt(array, positions, mapped, front=array.front, inverted=inverted)
    return subarray(mended, [mic for mic in range(len(array)) if mic not in diagnosis.foreign])


def _other_orders(array: Array, diagnosis: Diagnosis) -> list[str]:
    if len(diagnosis.orders) < 2:
        return []
    maps = (
        str(channels_of(_mended(array, Diagnosis(diagnosis.foreign, orders=(order,))))) for order in diagnosis.orders
    )
    return [f"Which of these equally likely maps is right: {' or '.join(islice(maps, 4))}."]


def _blind_spots(array: Array) -> list[str]:
    mirrored = [is_mirror for _, is_mirror in symmetries(array)[1:]]
    if not mirrored:
        return ["Where the array's 0° points in the room, or whether its coordinates are a mirror image of it."]
    if array.rank == 1:
        return ["Which end is which: the channels in reverse order give a mirror image that sounds the same."]
    kinds = ["a turn"] * (not all(mirrored)) + ["a mirror image"] * any(mirrored)
    return [f"Whether the channels are {' or '.join(kinds)} of the true order: the array is symmetric."]
