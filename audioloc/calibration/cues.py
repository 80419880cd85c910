"""Spatial cues that need no geometry: time differences of arrival (TDOAs), and the coherence of reverberation.

Onsets come straight from a source, so their cells give its TDOAs. Decaying tails come from all sides, so their
coherence gives distances. TDOAs are given as *leads* in metres of path, positive where a wave is heard early.
"""

from dataclasses import dataclass

import numpy as np

from audioloc.audio.stft import Stft
from audioloc.geometry.fit import wavenumbers
from audioloc.geometry.keys import MAX_WIDTH
from audioloc.support.aliases import Complexes, Floats

WINDOW_S, HOP_S = 0.032, 0.016
LOWEST_HZ, HIGHEST_HZ = 120.0, 7000.0
SEGMENT = 8  # frames in which one source is taken to prevail, and to stand still
LEAD_STEP = 0.004  # metres; a twelfth of the shortest wavelength
DECAY = 0.9  # per frame, of the memory of a peak: as in a room with an RT60 of 2 s


@dataclass(frozen=True)
class Cells:
    """An STFT cut into segments, (segments, frames, bins, channels), and two weights for each cell, from 0 to 1."""

    spectra: Complexes
    """Of one power in every cell, with the channels' gains evened out."""
    onset: Floats
    tail: Floats
    frequencies: Floats
    time_s: Floats
    """(segments,): their middles."""


@dataclass(frozen=True)
class Waves:
    """The source that prevails in each of some segments."""

    leads: Floats
    """(waves, channels), metres, with a mean of 0."""
    strength: Floats
    """(waves,): how much of the onsets' weight agrees with the leads."""
    time_s: Floats


def cells_of(samples: Floats, sample_rate: int, every: int = 1) -> Cells:
    """samples: (samples, channels), at least 0.25 s. every: 2 takes each second bin, which says nearly as much."""
    stft = Stft(sample_rate, WINDOW_S, HOP_S)
    low, high = stft.frequencies.searchsorted([LOWEST_HZ, min(HIGHEST_HZ, 0.45 * sample_rate)])
    band = slice(low, high, every)
    signals = samples.T.copy()  # NumPy is slow along so short an axis as that of the channels
    signals = (signals - signals.mean(axis=1, keepdims=True)) / max(signals.max(), -signals.min(), 1e-30)
    pieces = np.array_split(signals.T, len(samples) // sample_rate + 1)
    spectra = np.concatenate([stft.push(piece)[:, band].copy() for piece in pieces])[1:]
    spectra = spectra[: len(spectra) // SEGMENT * SEGMENT]
    power = _normalise(spectra, every)
    onset, tail = _onset_and_tail_weights(power, every)

    def cut(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, SEGMENT, *values.shape[1:])

    time_s = cut(np.arange(1, len(power) + 1) * stft.hop / sample_rate).mean(axis=1)
    return Cells(cut(spectra), cut(onset), cut(tail), stft.frequencies[band], time_s)


def _normalise(spectra: Complexes, every: int) -> Floats:
    """Equalise the channels' gains, and scale each cell to unit power, in place. Return the power, (frames, bins)."""
    channel_power = spectra.real**2 + spectra.imag**2
    level = channel_power.mean(axis=0).mean(axis=0) + 1e-20
    power = channel_power @ (1 / (len(level) * level)) + 1e-12
    # A channel's gain in a bin is its mean share of the cells' power, so that quiet frames count as loud ones do.
    shares = (1 / power.T[:, None] @ channel_power.swapaxes(0, 1))[:, 0]  # (bins, channels)
    gains = _smoothed(shares / (len(power) * level), 9 // every | 1)
    spectra *= 1 / np.sqrt((abs(gains) + 1e-9) * level)
    spectra *= (1 / np.sqrt(power))[..., None]
    return power


def _onset_and_tail_weights(power: Floats, every: int) -> tuple[Floats, Floats]:
    """Return soft masks, (frames, bins): for cells well above the recent power, and for those well below its peak."""
    noise_floor = 2 * np.percentile(_smoothed(power, 5)[::3], 5, axis=0)
    # A tail is chosen by its neighbours' power. Chosen by its own, it would be a cell where the channels cancel.
    local = np.maximum(_smoothed(_smoothed(power, 3).T, 7 // every).T, 1e-12)
    recent, peak = power.copy(), local.copy()
    for frame in range(1, len(power)):
        recent[frame] = 0.6 * recent[frame - 1] + 0.4 * power[frame - 1]
        peak[frame] = np.maximum(local[frame], DECAY * peak[frame - 1])

    above_noise = np.maximum(1 - 2 * noise_floor / power, 0)
    rising = np.maximum(1 - 1.5 * recent / power, 0)
    decayed = np.square(np.square(1 - local / peak))
    audible = np.maximum(1 - _smoothed(noise_floor, 7 // every) / local, 0.05)
    return above_noise * rising, decayed * audible + 1e-4


def _smoothed(values: Floats, size: int) -> Floats:
    """Return the moving mean along the first axis. size: odd."""
    padded = values.take(np.arange(len(values) + size - 1) - size // 2, axis=0, mode="clip")
    return sum((padded[shift : shift + len(values)] for shift in range(1, size)), padded[: len(values)]) / size


def coherence_of(spectra: Complexes, weights: Floats) -> Complexes:
    """(bins, channels, channels), from spectra (..., bins, channels) and their weights (..., bins)."""
    rows = (spectra * np.sqrt(weights, dtype=np.float32)[..., None]).reshape(-1, *spectra.shape[-2:]).swapaxes(0, 1)
    total = (rows.mT @ rows.conj()).astype(complex)
    level = np.sqrt(np.einsum("bii->bi", total).real + 1e-30)
    return total / level[:, :, None] / level[:, None]


def estimate_tdoas(cells: Cells, reach: Floats, most: int) -> Waves:
    """Find the leads in the `most` segments with the most onsets. reach: (channels, channels), bounds on their gaps.

    It is GCC-PHAT of each channel against the beam of those before it, nearest first. Cells count by how well they
    agree with that beam, so that all channels follow one source even while several sound.
    """
    chosen = np.sort(np.argsort(-cells.onset.sum(axis=(1, 2)))[:most])
    band = cells.frequencies > 300
    onset, per_metre = cells.onset[chosen][..., band], wavenumbers(cells.frequencies[band]).astype(np.float32)
    phases = np.ascontiguousarray(np.moveaxis(cells.spectra[chosen][:, :, band], 3, 0))
    phases /= abs(phases) + 1e-20
    steps = int(min(reach.max(), MAX_WIDTH) / LEAD_STEP) + 2
    grid = (np.arange(-steps, steps + 1) * LEAD_STEP).astype(np.float32)
    probes = phasors(-np.outer(per_metre, grid))

    # Start at the most central microphone, and always add the nearest one (Prim's order).
    order = [int(np.argmin(reach.sum(axis=1)))]
    while len(order) < len(reach):
        order.append(min(set(range(len(reach))) - set(order), key=lambda mic: reach[mic, order].min()))
    leads = np.zeros((len(chosen), len(reach)), np.float32)
    beam, placed = phases[order[0]].copy(), order[:1]
    for mic in order[1:] + order:  # each against those placed so far, then once more against all
        if mic in placed:
            beam -= phases[mic]
            placed.remove(mic)
        # Each channel is kept phase-aligned by its lead so far, so the search is for what remains.
        near = min(placed, key=lambda other: reach[mic, other])
        agreement = (beam.real**2 + beam.imag**2) / len(placed) ** 2
        cross = (phases[mic] * beam.conj() * (onset * agreement**2)).sum(axis=1)
        allowed = abs(grid + (leads[:, [mic]] - leads[:, [near]])) <= reach[mic, near] + LEAD_STEP
        step = grid[0] + LEAD_STEP * interpolated_peaks((cross @ probes).real, allowed).astype(np.float32)
        leads[:, mic] += step
        phases[mic] *= phasors(-np.outer(step, per_metre))[:, None]
        beam += phases[mic]
        placed.append(mic)
    agreement = (beam.real**2 + beam.imag**2) / len(reach) ** 2
    # Where the channels are alike from any side, agreement says nothing.
    resolution = np.minimum(per_metre * np.median(reach[reach > 0]) / 4, 1) ** 2
    strength = (onset * resolution * agreement**4).sum(axis=(1, 2))
    return Waves((leads - leads.mean(axis=1, keepdims=True)).astype(float), strength, cells.time_s[chosen])


def interpolated_peaks(curves: Floats, allowed: np.ndarray | bool = True) -> Floats:
    """(rows,): the index of each row's highest allowed value, refined by a parabola."""
    best = np.where(allowed, curves, -np.inf)[:, 1:-1].argmax(axis=1) + 1
    below, at, above = (curves[np.arange(len(curves)), best + step] for step in (-1, 0, 1))
    return best + np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-20), -1, 1)


def phasors(phase: Floats) -> Complexes:
    """exp(1j * phase), in single precision."""
    phase = phase.astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)
