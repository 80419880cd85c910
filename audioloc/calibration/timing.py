"""Channels that are late, or whose clocks drift.

Reverberation comes from all sides, so it reaches no microphone first: its coherence is real. Whatever delay it shows
is the channels' own. That delay is measured in every second, by a filter matched to the diffuse field, and a line is
laid through the seconds. Inside this module delays are in metres of path.
"""

from dataclasses import dataclass

import numpy as np

from audioloc.audio.alignment import aligned
from audioloc.audio.blocks import name_channels
from audioloc.audio.coherence import Coherence
from audioloc.calibration.cues import cells_of, coherence_of, interpolated_peaks, phasors
from audioloc.calibration.diagnosis import BandCoherence, diagnose, explained_share, informative_bands
from audioloc.geometry.array import Array
from audioloc.geometry.fit import STRETCH, wavenumbers
from audioloc.geometry.keys import MAX_DELAY_S, MAX_DRIFT_PPM
from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence
from audioloc.support.aliases import Bools, Floats
from audioloc.support.fourier import next_fast_length

LISTEN_S = 12.0  # in this time 10 ppm come to two samples at 16 kHz
SHORTEST_S = 1.5
BLOCK = 8  # segments: about a second
DRIFT_BLOCKS = 4  # through fewer, any line would pass
DELAYS = np.arange(-1.6, 1.6, 0.01)  # metres; a frame of the STFT can span these, and longer ones are found first
DIRECT_SHARE = 0.3  # of the onsets' coherence that lingers in the tails, and is taken out
LEAST_MATCH = 0.45  # of a channel's coherence with that of a diffuse field, once it is in step
GOOD_MATCH = 0.85  # below this, a delay may lie beyond DELAYS
LEAST_Z_SCORE = 4.5  # standard deviations
LEAST_SAMPLES, LEAST_M = 0.6, 0.005  # a smaller delay is the microphone's own phase
RESIDUAL_SLACK = 1.1  # the factor by which a cure may raise the unexplained coherence, which one sample hardly moves
OUTLIER_FACTOR = 2.0  # a channel that multiplies it by more than this is no microphone
TILT_WANDER = 0.07  # as talkers take turns, the echo's tilt wanders by this share of the array's extent


@dataclass(frozen=True)
class Timing:
    """For each signal, as the array keys of these names."""

    delay_s: Floats
    drift_ppm: Floats

    @classmethod
    def none(cls, signals: int) -> "Timing":
        return cls(np.zeros(signals), np.zeros(signals))

    def __bool__(self) -> bool:
        return bool(self.delay_s.any() or self.drift_ppm.any())

    def undo(self, samples: Floats, sample_rate: int, start: int = 0) -> Floats:
        """Return the samples in step. start: the number of the first."""
        return aligned(samples, self.delay_s, self.drift_ppm, sample_rate, start) if self else samples

    def clauses(self, channels: list[int], sample_rate: int) -> list[str]:
        """One for each group of channels with a fault. channels: the channel of each signal."""

        def groups(values: Floats) -> list[tuple[str, str, float]]:
            members = {value: sorted(np.array(channels)[values == value].tolist()) for value in values[values != 0]}
            return [(name_channels(some), "s" * (len(some) == 1), value) for value, some in members.items()]

        late = [
            f"{names} seem{s} to be late by {(count := round(delay * sample_rate, 1)):g} sample{'s' * int(count != 1)} "
            f"({1000 * delay:.3g} ms)"
            for names, s, delay in groups(self.delay_s)
        ]
        return late + [
            f"the clocks differ: {names} seem{s} to drift by {ppm:+.3g} ppm" for names, s, ppm in groups(self.drift_ppm)
        ]


@dataclass(frozen=True)
class _Lags:
    """Each channel's delay as a line in time, with the errors of the line."""

    at_s: float
    span_s: float
    middle: Floats
    """(mics,): metres at `at_s`."""
    change: Floats
    """(mics,): metres over `span_s`."""
    middle_error: tuple[float, float]
    """Of each channel, in metres; and of a tilt across the array, as a share of its extent."""
    change_error: tuple[float, float]
    match: Floats
    """(mics,): 1 for a channel whose coherence, once in step, is that of a diffuse field."""


def find_timing(array: Array, samples: Floats, sample_rate: int, start: int = 0, *, confirm: bool = True) -> Timing:
    """samples: (samples, mics), some seconds of them. start: the number of the first, within the recording.

    confirm: demand that the sound then fits the array, which it cannot if that is only roughly known.
    """
    timing = in_step = Timing.none(len(array))
    if (lags := _measure(array, samples, sample_rate, start)) is None:
        return in_step
    if lags.match.min() < GOOD_MATCH:
        timing = Timing(_gross_delays(samples, sample_rate), in_step.drift_ppm)
    if not timing:
        timing = _sparsest_timing(array, lags, in_step, sample_rate)
    for _ in range(2):  # a fault blurs its own measurement, so measure again with most of it undone
        if not timing:
            return in_step
        lags = _measure(array, timing.undo(samples, sample_rate, start), sample_rate, start)
        if lags is None:
            return in_step
        timing = _sparsest_timing(array, lags, timing, sample_rate)
    moved = (timing.delay_s != 0) | (timing.drift_ppm != 0)
    is_possible = abs(timing.drift_ppm).max() < MAX_DRIFT_PPM and timing.delay_s.max() < MAX_DELAY_S
    if not timing or not is_possible or lags.match[moved].min() < LEAST_MATCH:
        return in_step
    if not confirm:
        return timing
    shared = max(len(samples) - round(timing.delay_s.max() * sample_rate), 0)  # then the late channels have run out
    mended = timing.undo(samples, sample_rate, start)[:shared]
    return timing if _improves_fit(array, moved, samples, mended, sample_rate) else in_step


def _improves_fit(array: Array, moved: Bools, before: Floats, after: Floats, sample_rate: int) -> bool:
    """Check it against the geometry. A wrong order, scale or channel can pass for a delay, but outlasts its cure."""
    given, mended = Coherence(len(array), sample_rate), Coherence(len(array), sample_rate)
    given.push(before)
    mended.push(after)
    if (sound := informative_bands(mended)) is None or diagnose(array, sound):
        return False
    faulty = BandCoherence(given.matrix, given.frequencies).within(np.isin(given.frequencies, sound.frequencies))
    left, others = 1 - explained_share(array, sound), np.flatnonzero(~moved)
    if moved.sum() == 1 and len(others) > 2:  # one channel alone may be a device's late mix of its microphones
        without = 1 - explained_share(Array(array.positions[others]), sound.of(others))
        if (left - OUTLIER_FACTOR * without) * len(array) > 0.01:
            return False
    return left < RESIDUAL_SLACK * (1 - explained_share(array, faulty))


def follow_drift(array: Array, timing: Timing, samples: Floats, sample_rate: int, start: int) -> Timing:
    """Sharpen the drift by what is left of it in a later stretch of the recording."""
    lags = _measure(array, timing.undo(samples, sample_rate, start), sample_rate, start)
    if lags is None or lags.match.min() < LEAST_MATCH:
        return timing
    left = np.array([lags.middle[timing.drift_ppm == ppm].mean() for ppm in timing.drift_ppm])
    left -= left[np.argmin(abs(timing.drift_ppm))]
    return Timing(timing.delay_s, (timing.drift_ppm + 1e6 * left / SPEED_OF_SOUND / lags.at_s).round(4))


def _measure(array: Array, samples: Floats, sample_rate: int, start: int) -> _Lags | None:
    if len(samples) < SHORTEST_S * sample_rate:
        return None
    cells = cells_of(samples, sample_rate, every=2)
    sounding = np.flatnonzero(np.all(np.any(cells.spectra[:, :, 0], axis=2), axis=1))
    if len(sounding) < BLOCK:
        return None
    blocks = np.array_split(sounding, max(len(sounding) // BLOCK, 3))
    time_s = start / sample_rate + np.array([cells.time_s[block].mean() for block in blocks])
    diffuse = diffuse_coherence(STRETCH * array.distances, cells.frequencies) * (1 - np.eye(len(array)))
    per_metre, weight = wavenumbers(cells.frequencies), abs(diffuse)
    probes = phasors(np.outer(per_metre, DELAYS))

    delays, echo = np.zeros((len(blocks), len(array))), np.zeros(diffuse.shape, complex)
    order = np.argsort(array.distances[np.argmin(array.distances.sum(axis=1))])
    for delay, block in zip(delays, blocks, strict=True):
        tails, onsets = (coherence_of(cells.spectra[block], each[block]) for each in (cells.tail, cells.onset**2))
        matched = (tails + DIRECT_SHARE * (tails - onsets)) * diffuse
        aligners = np.zeros((len(per_metre), len(array)), np.complex64)
        aligners[:, order[0]] = 1
        for mic in [*order[1:], *order]:  # each against those placed so far, then against all
            curve = ((matched[:, mic] * aligners).sum(axis=1).astype(np.complex64) @ probes).real
            delay[mic] = np.interp(interpolated_peaks(curve[None])[0], np.arange(len(DELAYS)), DELAYS)
            aligners[:, mic] = phasors(-per_metre * delay[mic])
        echo += tails * aligners.conj()[:, :, None] * aligners[:, None] / len(blocks)

    # The Theil-Sen estimator of a line, which a few wrong seconds do not move.
    delays -= delays[:, [order[0]]]
    span_s, phase = np.ptp(time_s), (time_s - time_s.mean()) / np.ptp(time_s)
    early, late = np.triu_indices(len(blocks), 1)
    change = np.median((delays[late] - delays[early]) / (phase[late] - phase[early])[:, None], axis=0)
    change *= len(blocks) >= DRIFT_BLOCKS
    middle = np.median(delays - np.outer(phase, change), axis=0)

    # The scatter about the line has two parts: a tilt across the array, as talkers cause, and each channel's own.
    scatter = delays - middle - np.outer(phase, change)
    scatter -= scatter.mean(axis=1, keepdims=True)
    tilts = scatter @ np.linalg.pinv(array.centred, 0.02).T
    own = np.median(np.std(scatter - tilts @ array.centred.T, axis=1))
    tilt = np.percentile(np.linalg.norm(tilts, axis=1), 75)
    # Sound that is not diffuse comes more from one side, which looks like a tilt. Its misfit says how far to trust it.
    misfit = float((abs(echo - diffuse) ** 2 * weight).sum() / weight.sum())
    least, spread = 0.0005 + (0.005 + misfit**2) * array.distances.max(), np.sqrt(12 / (len(blocks) - 2))
    return _Lags(
        float(time_s.mean()),
        float(span_s),
        middle,
        change,
        middle_error=(np.hypot(least, own / 2), np.hypot(max(2.2 * misfit, 0.04), tilt / 2)),
        change_error=(np.hypot(least, own * spread), np.hypot(max(misfit, TILT_WANDER), tilt * spread)),
        match=(echo.real * diffuse).sum(axis=(0, 2)) / (diffuse**2).sum(axis=(0, 2)),
    )


def _sparsest_timing(array: Array, lags: _Lags, undone: Timing, sample_rate: int) -> Timing:
    """Explain the lags with the fewest groups of channels. undone: the timing applied before they were measured."""
    sample_m, per_ppm = SPEED_OF_SOUND / sample_rate, 1e-6 * SPEED_OF_SOUND
    least = max(LEAST_SAMPLES * sample_m, LEAST_M)
    change = lags.change + undone.drift_ppm * per_ppm * lags.span_s
    drift_ppm = _grouped(array, change, lags.change_error, least) / (per_ppm * lags.span_s)
    drift_ppm -= max(drift_ppm, key=drift_ppm.tolist().count)  # the clock of most channels is the right one
    first = lags.middle + undone.delay_s * SPEED_OF_SOUND + (undone.drift_ppm - drift_ppm) * per_ppm * lags.at_s
    error = np.hypot(lags.middle_error, np.multiply(lags.change_error, drift_ppm.any() * lags.at_s / lags.span_s))
    late = _grouped(array, first, (error[0], error[1]), least, sample_m) / sample_m
    return Timing((late - late.min()).round(2) / sample_rate, drift_ppm.round(2))


def _grouped(array: Array, lags: Floats, error: tuple[float, float], least: float, unit: float = 0.0) -> Floats:
    """Explain the lags by as few groups of channels as will do: generalised least squares with forward selection.

    A tilt across the array is what a talker would cause, so it counts for far less than any other pattern.
    least: the smallest lag of a group. unit: a lag that may well be a multiple of this is taken to be one.
    """
    mics = len(array)
    covariance = error[0] ** 2 * np.eye(mics) + error[1] ** 2 * array.centred @ array.centred.T
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    ranks, numbers = np.argsort(np.argsort(lags)), np.arange(mics)
    singles, latest = numbers == numbers[:, None], ranks > numbers[:-1, None]
    last_channels, odd_channels = numbers > numbers[:-1, None], [numbers % 2]
    groups = [singles, latest, last_channels, odd_channels]
    if mics <= 12:
        groups.append(np.arange(1, 2 ** (mics - 1))[:, None] >> numbers & 1)  # every subset
    candidates, chosen = np.vstack(groups).astype(float).T, np.ones((mics, 1))
    for _ in range(mics - 1):
        # Project out the groups chosen so far, and give each candidate the z-score of what remains.
        basis = np.linalg.qr(whiten @ chosen)[0]
        rest = whiten - basis @ basis.T @ whiten
        novel = rest @ candidates
        size = np.maximum(np.linalg.norm(novel, axis=0), 1e-3)
        signed = rest @ lags @ novel / size
        late = np.where(signed > 0, candidates, 1 - candidates).sum(axis=0)
        deviations = abs(signed)
        best = np.argmax(deviations**2 - np.minimum(late, 3))  # in doubt, the fewer channels are at fault
        if deviations[best] < LEAST_Z_SCORE or deviations[best] / size[best] < least:
            break
        chosen = np.column_stack([chosen, candidates[:, best]])
    solver = np.linalg.pinv(whiten @ chosen)[1:]
    amounts = solver @ whiten @ lags
    if unit:
        whole = unit * (amounts / unit).round()
        amounts = np.where(abs(amounts - whole) < 3 * np.linalg.norm(solver, axis=1), whole, amounts)
    return (chosen[:, 1:] @ amounts).round(9)


def _gross_delays(samples: Floats, sample_rate: int) -> Floats:
    """(mics,) seconds: delays too long for a frame, by GCC-PHAT of the whole against the first channel; else 0."""
    size = next_fast_length(len(samples) * 4 // 3)
    top = size * 2000 // sample_rate  # above 2 kHz, drift would smear the peak
    spectra = np.column_stack([np.fft.rfft(channel, size)[:top] for channel in samples.T])
    cross = spectra * spectra[:, :1].conj()
    curves = abs(np.fft.ifft(cross / (abs(cross) + 1e-30), 2 * top, axis=0))
    lags_s = np.fft.fftfreq(2 * top) * size / sample_rate
    delay_s = lags_s[curves.argmax(axis=0)]
    is_clear = curves.max(axis=0) > 6 * np.sqrt((curves**2).mean(axis=0))
    return np.where(is_clear & (abs(delay_s) * SPEED_OF_SOUND > DELAYS[-1] / 2), delay_s, 0)
