"""How loud each talker is at each close microphone, and which channels need no separation at all."""

from dataclasses import replace

import numpy as np

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.frontend.recording import Recording
from audioloc.geometry.directions import nearest_mic
from audioloc.separation.base import Speech
from audioloc.support.aliases import Floats, Ints
from audioloc.tracking.base import Track

SAMPLED = 24  # intervals of each talker, spread over the recording
BAND_HZ = 200, 2000  # above hum and below hiss, where bleed shows most
NOISE_MARGIN = 1.5  # a channel that rises by less while another talker speaks does not hear them
INAUDIBLE = 10 ** (-45 / 10)  # nor does one that stays so far under its own talker


def levels_of(recording: Recording, tracks: list[Track]) -> tuple[Floats, Floats]:
    """Return each microphone's median power while each track sounds alone, (tracks, mics), and its least, (mics,)."""
    count = recording.length * INTERVALS_PER_S // recording.sample_rate
    sounding = np.zeros((len(tracks), count), bool)
    for own, track in zip(sounding, tracks, strict=True):
        own[np.clip(np.rint(track.time_s * INTERVALS_PER_S).astype(int) - 1, 0, count - 1)] = True
    alone = sounding & (sounding.sum(axis=0) == 1)
    spoken = [
        _powers(recording, np.flatnonzero(lone if lone.any() else own))
        for lone, own in zip(alone, sounding, strict=True)
    ]
    heard = np.vstack([*spoken, _powers(recording, np.flatnonzero(~sounding.any(axis=0)))])
    return np.array([np.median(own, axis=0) for own in spoken]), np.quantile(heard, 0.15, axis=0)


def without_bleed(recording: Recording, tracks: list[Track]) -> dict[int, int]:
    """Return the microphone of each track whose channel holds nobody else."""
    levels, noise = levels_of(recording, tracks)
    mics = [nearest_mic(recording.array, track.directions) for track in tracks]
    return {
        track.id: mic
        for n, (track, mic) in enumerate(zip(tracks, mics, strict=True))
        if mics.count(mic) == 1
        and (np.delete(levels[:, mic], n) <= NOISE_MARGIN * noise[mic] + INAUDIBLE * levels[n, mic]).all()
    }


def with_raw_channels(speech: Speech, recording: Recording, mics: dict[int, int]) -> Speech:
    """Return it with these sources' voices replaced by their microphones' own samples."""
    if not (mics and speech.length):
        return speech
    samples = next(recording.blocks(speech.length, speech.start, speech.start + speech.length))
    return replace(speech, voices=speech.voices | {source: samples[:, mic] for source, mic in mics.items()})


def _powers(recording: Recording, intervals: Ints) -> Floats:
    """Return (some of these intervals, mics), within BAND_HZ."""
    size, chosen = recording.sample_rate // INTERVALS_PER_S, intervals[:: len(intervals) // SAMPLED + 1]
    starts = (chosen * recording.sample_rate // INTERVALS_PER_S).tolist()
    bins, window = slice(*(hertz // INTERVALS_PER_S for hertz in BAND_HZ)), np.hanning(size)[:, None]
    spectra = (np.fft.rfft(window * next(recording.blocks(size, start, start + size)), axis=0) for start in starts)
    powers = [np.square(abs(spectrum[bins])).sum(axis=0) for spectrum in spectra]
    return np.reshape(powers, (-1, len(recording.array)))
