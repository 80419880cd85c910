"""How one recorder's clock runs beside another's, from the sound that both heard.

The rhythm of the onsets gives the offset roughly. Short segments then give exact delays, by GCC-PHAT. Those lie on a
line for each talker, since sound takes a while from one microphone to the other. The lines share the clock's drift,
and jump together where it slips.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use

from audioloc.audio.blocks import LARGEST_SAMPLE
from audioloc.audio.recorders import Clock, Readable
from audioloc.support.aliases import Floats
from audioloc.support.fourier import next_fast_length

RATE = 4000  # of the copies that are compared: an hour takes 58 MB
MOST_KEPT = 2**25  # samples of such copies that are made in one pass
ONSETS_PER_S = 100
LONGEST_OFFSET_S = 610.0
MOST_DRIFT = 3e-4  # three times that of a poor crystal
CHUNK_S = 30  # in which the rough offset is followed through a long recording

SEGMENT_S, MOST_SEGMENTS = 0.5, 2400
REACH_S = 0.06  # of the search for an exact delay, around the rough one
CLEAR_PEAK = 4.0  # standard deviations; among so many lags chance reaches 2.5 to 3.5
LEAST_DELAYS, LEAST_SHARE = 4, 0.04  # of the segments, that must have a clear peak

LINE_S = 0.00025  # the width of a talker's line
LEVEL_DB = 4.0  # and the spread of their level difference
TRAVEL_S = 0.02  # an offset under this may be the sound's own way across the room
LEAN_S = 0.002  # a change under this may be a talker who leans
LEAST_SLIP_S, MOST_SLIPS = 0.001, 8
SIDE = 80  # delays on either side of a moment that are compared


class Delays(NamedTuple):
    """Of the segments with a clear peak, in order of time."""

    time_s: Floats
    offset_s: Floats
    level_db: Floats
    """The other recorder's over the first's, which tells whose line it is."""


class Timing(NamedTuple):
    clock: Clock
    offset_s: float = 0.0
    """At the start. Positive if it began before the first recorder."""
    drift_ppm: float = 0.0
    slips: tuple[tuple[float, float], ...] = ()
    """The time of each, and the seconds by which the sound is later from then on."""


def narrow_copies(sound: Readable, channels: Sequence[int]) -> Iterator[Floats]:
    """Yield each of these channels at RATE."""
    at_once = max(MOST_KEPT * sound.sample_rate // (RATE * max(sound.length, 1)), 1)
    for first in range(0, len(channels), at_once):
        some = list(channels[first : first + at_once])
        pieces = [np.zeros((len(some), 0), np.float32)]
        for block in sound.blocks(10 * sound.sample_rate):
            finite = np.where(abs(block.T[some]) <= LARGEST_SAMPLE, block.T[some], 0)
            finite -= finite.mean(axis=1, keepdims=True)  # an offset would click where blocks meet
            pieces.append(scipy.signal.resample_poly(finite, RATE, sound.sample_rate, axis=1))
        for row in range(len(some)):
            yield np.concatenate([piece[row] for piece in pieces])


def find_clock(first: Floats, other: Floats) -> Timing | None:
    """Return the timing of `other`, or None if the two share no sound. Both are (samples,) at RATE."""
    if min(len(first), len(other)) < LEAST_DELAYS * SEGMENT_S * RATE:
        return None
    duration_s = len(first) / RATE
    trials = [(rough, _delays(first, other, *rough)) for rough in [(0.0, 0.0), *_rough_lines(first, other)]]
    (_, rough_drift), delays = max(trials, key=lambda trial: len(trial[1].time_s))
    segments = min(min(len(first), len(other)) / RATE / SEGMENT_S, MOST_SEGMENTS)
    if len(delays.time_s) < max(LEAST_DELAYS, LEAST_SHARE * segments):
        return None

    drift = _drift(delays, rough_drift)
    starts_in_step = abs(np.median((delays.offset_s - drift * delays.time_s)[:SIDE])) < TRAVEL_S
    if starts_in_step and abs(drift) * np.ptp(delays.time_s) < LEAN_S:
        drift = 0.0
    delays, slips = _without_slips(delays._replace(offset_s=delays.offset_s - drift * delays.time_s))
    # Midway between the outermost talkers' lines, sound reaches both microphones at once.
    offset_s = 0.0 if starts_in_step else float(np.percentile(delays.offset_s[: 4 * SIDE], [10, 90]).mean())

    knots_s, wander_s = _wander(delays) if drift else (np.zeros(1), np.zeros(1))
    times_s = np.unique([0, duration_s, *knots_s, *(time_s + side for time_s, _ in slips for side in (0, 1e-6))])
    offsets_s = offset_s + drift * times_s + np.interp(times_s, knots_s, wander_s)
    for time_s, slip_s in slips:
        offsets_s += slip_s * (times_s > time_s)
    return Timing(Clock(times_s, offsets_s), offset_s, 1e6 * drift, tuple(slips))


def _onsets(sound: Floats) -> Floats:
    """Return the rises of the log power, with a mean of 0. They are alike however faintly a talker is heard."""
    frames = sound[: len(sound) // (RATE // ONSETS_PER_S) * (RATE // ONSETS_PER_S)].reshape(-1, RATE // ONSETS_PER_S)
    power = np.concatenate([np.diff(some).var(axis=1, dtype=float) for some in np.array_split(frames, 16)])
    level = np.log(np.convolve(power, np.ones(3), "same") + 1e-4 * power.mean() + 1e-30)
    rises = np.clip(level - np.roll(level, 3), 0, 2)
    return rises - rises.mean()


def _correlation(first: Floats, other: Floats, reach: int) -> Floats:
    """Return the sum of first[n] * other[n + lag], for each lag from -reach to reach."""
    size = next_fast_length(max(len(first), len(other)) + reach + 1)
    whole = np.fft.irfft(np.fft.rfft(first, size).conj() * np.fft.rfft(other, size), size)
    return whole[np.arange(-reach, reach + 1)]


def _rough_lines(first: Floats, other: Floats) -> Iterator[tuple[float, float]]:
    """Yield the likeliest few pairs of an offset in seconds and a drift."""
    ours, theirs = _onsets(first), _onsets(other)
    reach, size = int(LONGEST_OFFSET_S * ONSETS_PER_S), CHUNK_S * ONSETS_PER_S
    match = _correlation(ours, theirs, reach)
    near = ONSETS_PER_S // 10 + int(MOST_DRIFT * len(ours))
    for _ in range(3):
        lag = int(match.argmax()) - reach
        match[max(lag + reach - near, 0) : lag + reach + near] = -np.inf
        starts = np.arange(max(near - lag, 0), min(len(ours), len(theirs) - lag - near) - size, size)
        if len(starts) < 4:
            yield lag / ONSETS_PER_S, 0.0
            continue
        around = ((theirs[at + lag - near : at + lag + near + size], ours[at : at + size]) for at in starts)
        lags = [lag - near + np.correlate(*pair).argmax() for pair in around]
        drift, offset = scipy.stats.siegelslopes(lags, starts + size / 2)  # a line that half may miss
        yield offset / ONSETS_PER_S, float(np.clip(drift, -MOST_DRIFT, MOST_DRIFT))


def _delays(first: Floats, other: Floats, offset_s: float, drift: float) -> Delays:
    """Return the exact offsets near a rough line."""
    size, fine = int(SEGMENT_S * RATE), 4  # lags are found to a quarter of a sample
    starts = np.arange(0, len(first) - size, max(size, len(first) // MOST_SEGMENTS))
    shifts = np.rint(offset_s * RATE + drift * starts).astype(int)
    inside = (starts + shifts >= 0) & (starts + shifts + size <= len(other))
    reach, window = int(REACH_S * RATE * fine), scipy.signal.windows.tukey(size).astype(np.float32)
    lags, found = np.arange(-reach, reach + 1), []
    for start, shift in zip(starts[inside], shifts[inside], strict=True):
        spectra = np.fft.rfft(np.array([first[start:][:size], other[start + shift :][:size]]) * window)
        spectra[:, : size // 40] = 0  # hum and rumble, under 100 Hz
        cross = spectra[0].conj() * spectra[1]
        envelope = abs(np.fft.ifft(cross / (abs(cross) + 1e-30), fine * size)[lags])
        if envelope.max() > CLEAR_PEAK * np.sqrt(np.mean(envelope**2)):
            ours, theirs = abs(spectra).sum(axis=1)
            found.append((start + size / 2, shift + lags[envelope.argmax()] / fine, 20 * np.log10(theirs / ours)))
    middles, offsets, level_db = np.reshape(found, (-1, 3)).T
    return Delays(middles / RATE, offsets / RATE, level_db)


def _drift(delays: Delays, rough: float) -> float:
    """Return the slope along which the delays gather in the fewest lines: the peak of a Radon transform."""
    span_s = float(np.ptp(delays.time_s))
    reach = min(MOST_DRIFT, REACH_S / span_s)
    steps = int(reach * span_s / (LINE_S / 2)) + 1

    # Levels are a second axis. Else the lines of talkers who speak in the order of their seats pass for one steep line.
    rows = np.rint((delays.level_db - delays.level_db.min()) / LEVEL_DB).astype(int)

    def concentration(drift: float) -> float:
        columns = 2 * (delays.offset_s - drift * delays.time_s) / LINE_S
        counts = np.zeros((rows.max() + 1, int(np.ptp(columns)) + 17))
        np.add.at(counts, (rows, (columns - columns.min()).astype(int) + 8), 1)
        return float(np.square(scipy.ndimage.gaussian_filter(counts, (0.5, 1.5), mode="constant")).sum())

    return float(max(rough + np.linspace(-reach, reach, 2 * steps + 1), key=concentration))


def _agreement(delays: Delays, before: slice, after: slice, shifts_s: Floats) -> Floats:
    """Return how well each pair agrees if the later one is shifted back, (shifts, before, after), from 0 to 1."""
    gaps_s = delays.offset_s[after] - delays.offset_s[before, None] - shifts_s[:, None, None]
    gaps_db = delays.level_db[after] - delays.level_db[before, None]
    return np.exp(-0.5 * (gaps_s / (2 * LINE_S)) ** 2 - 0.5 * (gaps_db / LEVEL_DB) ** 2)


def _without_slips(delays: Delays) -> tuple[Delays, list[tuple[float, float]]]:
    """Find the slips, the clearest first, and take them out."""
    slips: list[tuple[float, float]] = []
    count = len(delays.time_s)
    for _ in range(MOST_SLIPS):
        moments = range(LEAST_DELAYS, count - LEAST_DELAYS + 1, min(count // 16 + 1, SIDE // 4))
        gain, slip_s, moment = max(((*_slip_at(delays, at), at) for at in moments), default=(0.0, 0.0, 0))
        if gain <= 0:
            break
        moment = _exact_moment(delays, moment, slip_s)
        slips.append((float(delays.time_s[moment - 1 : moment + 1].mean()), slip_s))
        delays = delays._replace(offset_s=delays.offset_s - slip_s * (np.arange(count) >= moment))
    return delays, sorted(slips)


def _slip_at(delays: Delays, moment: int) -> tuple[float, float]:
    """Return how much more agrees with a slip there than twice what agrees without, and the slip in seconds."""
    before, after = slice(max(moment - SIDE, 0), moment), slice(moment, moment + SIDE)
    gaps_s = delays.offset_s[after] - delays.offset_s[before, None]
    is_alike = abs(delays.level_db[after] - delays.level_db[before, None]) < LEVEL_DB
    counts, edges = np.histogram(gaps_s[is_alike], np.arange(-REACH_S, REACH_S, LINE_S))
    slip_s = float(edges[scipy.ndimage.gaussian_filter1d(counts.astype(float), 2).argmax()] + LINE_S / 2)
    with_slip, without = _agreement(delays, before, after, np.array([slip_s, 0]))
    # One line alone may be a change of talker. A slip moves a second one too.
    matches, offsets_s = with_slip.sum(axis=1), delays.offset_s[before]
    second_line = with_slip[abs(offsets_s - offsets_s[matches.argmax()]) > LEAN_S / 2]
    if abs(slip_s) < LEAST_SLIP_S or second_line.sum() < max(LEAST_DELAYS, 0.1 * matches.sum()):
        return 0.0, 0.0
    return float(with_slip.sum() - 2 * without.sum()), slip_s


def _exact_moment(delays: Delays, moment: int, slip_s: float) -> int:
    """Return the first delay after a slip that lies near `moment`."""
    near = slice(max(moment - SIDE, 0), moment + SIDE)
    mended = delays.offset_s - slip_s * (np.arange(len(delays.time_s)) >= moment)
    both = Delays(*(np.r_[field[near], field[near]] for field in delays))
    size = len(both.time_s) // 2
    both.offset_s[:size] = mended[near]
    late, early = _agreement(both, slice(size), slice(size, None), np.array([slip_s, 0])).sum(axis=1)
    return near.start + 1 + int(np.cumsum(np.log((early + 1) / (late + 1)))[:-1].argmax())


def _wander(delays: Delays) -> tuple[Floats, Floats]:
    """Return times and offsets that follow what is left of the drift, as a crystal warms up. They start at 0."""
    shifts_s = np.linspace(-LEAST_SLIP_S, LEAST_SLIP_S, 17)
    steady = delays._replace(offset_s=delays.offset_s.copy())
    times_s, wander_s = [float(delays.time_s[:SIDE].mean())], [0.0]
    for start in range(SIDE, len(delays.time_s) - SIDE // 2, SIDE):
        earlier, now = slice(max(start - 4 * SIDE, 0), start), slice(start, start + SIDE)
        agreement = _agreement(steady, earlier, now, shifts_s).sum(axis=(1, 2))
        shift_s = shifts_s[agreement.argmax()] if agreement.max() > SIDE else 0.0
        steady.offset_s[start:] -= shift_s
        times_s.append(float(delays.time_s[now].mean()))
        wander_s.append(wander_s[-1] + shift_s)
    return np.array(times_s), np.array(wander_s)
