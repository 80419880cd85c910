"""The way of a recording through NormMUSIC, SRP or AuxIVA: told the number of talkers, and nothing else.

A level threshold says when there is sound. No detector, tracker or identity of audioloc's own takes part.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from audioloc.detection.intervals import INTERVAL_S
from audioloc.errors import InputError
from audioloc.frontend.recording import Recording
from audioloc.geometry.array import Array
from audioloc.geometry.directions import normalise, unit_vectors
from audioloc.geometry.steering import response
from audioloc.pipeline.collection import Voices, assemble
from audioloc.pipeline.methods import find_method
from audioloc.pipeline.settings import Settings
from audioloc.published.baselines import BAND_HZ, auxiva, peaks, stft_of
from audioloc.result import Result
from audioloc.separation import FileSeparator
from audioloc.separation.base import Speech
from audioloc.support.aliases import Floats, Ints, Progress
from audioloc.tracking.base import Track

# Of all microphones together. Both hold the recording in memory, and AuxIVA several copies of its spectra too.
MOST_SAMPLES = {"NormMUSIC": 250_000_000, "SRP": 250_000_000, "AuxIVA": 25_000_000}
ABOVE_FLOOR_DB = 6.0
BELOW_LOUD_DB = 15.0, 35.0  # the threshold stays in this range, whatever the floor
MEMORY = 0.8  # the share of a track's direction that it keeps from one interval to the next, for the pairing alone


def run_baseline(name: str, recording: Recording, settings: Settings, progress: Progress) -> Result:
    """Return the result of a baseline. One that finds directions hands them to audioloc's separator, if asked."""
    array, rate = recording.array, recording.sample_rate
    count, band_hz = _checked(name, recording, settings)
    mix = np.concatenate([*recording.blocks(1 << 16)])
    voices, warnings = Voices(), list(recording.warnings)
    if name == "AuxIVA":
        progress("separating", 0.0)
        separated = auxiva(mix, rate, count).astype(np.float32).T
        heard = sorted(((_sounding(voice, rate), voice) for voice in separated), key=lambda pair: pair[0][:1].tolist())
        tracks = []
        for number, (intervals, voice) in enumerate((pair for pair in heard if len(pair[0])), 1):
            direction = _direction_of(voice, mix, rate, array, band_hz)
            tracks.append(_track(number, intervals, np.tile(direction, (len(intervals), 1))))
            voices.add(Speech(0, len(voice), {number: voice}))
        return assemble(recording, array, settings, tracks, voices, warnings)

    if array.hearing or array.focus_m:
        warnings.append(f"{name} takes the microphones for bare ones far from the talkers, which these are not.")
    tracks = _located(name, mix, rate, array, count, band_hz, progress)
    if settings.separate and tracks:
        with FileSeparator(find_method(name).separator, recording) as separator:
            for speech in separator.separate(tracks):
                voices.add(speech)
                progress("separating", (speech.start + speech.length) / recording.length)
    return assemble(recording, array, settings, tracks, voices, warnings)


def _checked(name: str, recording: Recording, settings: Settings) -> tuple[int, tuple[float, float]]:
    """Return the count and the band, or refuse what the method cannot do."""
    array, rate = recording.array, recording.sample_rate
    if settings.causal:
        raise InputError(f"{name} hears a whole recording. Leave out --causal, or use --method auto.")
    if settings.sources is None:
        raise InputError(f"{name} cannot count the talkers. Give their number, as in --sources 2.")
    if name != "AuxIVA" and not array.distances.any():
        raise InputError(f"{name} goes by delays, and these capsules share one place. Use --method auto.")
    if name != "AuxIVA" and settings.sources >= len(array):
        raise InputError(f"{name} needs more microphones than talkers. Lower --sources to {len(array) - 1}.")
    if not 1 <= recording.length / rate <= (longest_s := MOST_SAMPLES[name] / rate / len(array)):
        raise InputError(f"{name} takes from 1 to {longest_s:.0f} s of this array. Give such a part of the recording.")
    low, high = settings.band_hz or BAND_HZ
    if min(high, rate / 2) - low < 100:
        raise InputError(f"{name} needs a band of 100 Hz or more below {rate / 2:g} Hz. Widen --band.")
    return settings.sources, (low, min(high, rate / 2))


def _sounding(sound: Floats, sample_rate: int) -> Ints:
    """Return the intervals in which (samples,) is well above its quiet ones."""
    middles = np.arange(int(len(sound) / sample_rate / INTERVAL_S) + 1)
    edges = ((middles - 0.5) * INTERVAL_S * sample_rate).clip(0).astype(int)
    # Differencing takes away rumble, which would else set the floor.
    power = np.add.reduceat(np.diff(sound, prepend=sound[:1]) ** 2, edges) / np.diff(edges, append=len(sound))
    level_db = 10 * np.log10(power + 1e-20)
    floor_db, loud_db = np.percentile(level_db, [10, 95])
    threshold_db = np.clip(floor_db + ABOVE_FLOOR_DB, loud_db - BELOW_LOUD_DB[1], loud_db - BELOW_LOUD_DB[0])
    return np.flatnonzero((level_db > threshold_db) & (power > 0))


def _located(
    name: str, mix: Floats, sample_rate: int, array: Array, count: int, band_hz: tuple[float, float], progress: Progress
) -> list[Track]:
    """Find `count` peaks wherever there is sound, and pair them with `count` tracks by the Hungarian method."""
    counts = dict.fromkeys(_sounding(mix[:, 0], sample_rate).tolist(), count)
    recent = np.zeros((count, 3))
    rows: list[dict[int, Floats]] = [{} for _ in range(count)]
    for done, (interval, found) in enumerate(peaks(name, mix, sample_rate, array, counts, band_hz)):
        progress("tracking", done / len(counts))
        for track, peak in zip(*linear_sum_assignment(recent @ found.T, maximize=True), strict=True):
            rows[track][interval] = found[peak]
            recent[track] = MEMORY * recent[track] + (1 - MEMORY) * found[peak]
    heard = sorted(filter(None, rows), key=min)
    return [_track(number, np.array([*own]), np.array([*own.values()])) for number, own in enumerate(heard, 1)]


def _direction_of(voice: Floats, mix: Floats, sample_rate: int, array: Array, band_hz: tuple[float, float]) -> Floats:
    """Return the one direction whose response best fits the way in which a separated voice is mixed."""
    stft = stft_of(sample_rate, 0.032, overlap=2)
    band = (stft.f >= band_hz[0]) & (stft.f <= band_hz[1])
    own = stft.stft(voice)[band]
    mixing = np.column_stack([np.vecdot(own, stft.stft(channel)[band]) for channel in mix.T])  # (bins, mics)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True) + 1e-30

    def fit(directions: Floats) -> Floats:
        return (np.abs(np.vecdot(response(array, directions, stft.f[band]), mixing[:, None])) ** 2).sum(axis=0)

    rings = [unit_vectors(np.arange(360), elevation) for elevation in range(-80, 81, 5)]
    return normalise(np.concatenate(rings)[np.concatenate([*map(fit, rings)]).argmax()])


def _track(number: int, intervals: Ints, directions: Floats) -> Track:
    """These methods give no confidence, so it is 1."""
    return Track(number, intervals * INTERVAL_S, directions, np.ones(len(intervals)))
